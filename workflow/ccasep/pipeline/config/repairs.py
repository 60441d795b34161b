"""Which repairs a run's maps need: cutting to one footprint, filling holes, and removing point sources."""

from typing import Any

from ccasep.pipeline.config.release_defaults import has_defaults_before
from ccasep.pipeline.config.schema import Config

# Finer maps are repaired only on request. The time grows as nside^3, and would outweigh all the other stages'.
MAX_NSIDE_REPAIRED = 256


def wants_repairs(config: Config) -> bool:
    """Return whether the run is of a kind that is repaired by default: polarization, from release 1.2 on."""
    return bool(config.spin) and not has_defaults_before("1.2", config.defaults)


def may_have_sources(config: Config) -> bool:
    """Return whether the maps may hold point sources. The user's may, and simulated ones do only on request."""
    return not config.simulated or bool(config.simulation.point_sources)


def _may_have_gaps(config: Config) -> bool:
    """Return whether the maps may lack pixels. The user's may, and simulated ones do only where they have no hits."""
    return not config.simulated or any(channel.noise.hits for channel in config.channels)


def hole_diameter_deg(config: Config) -> float:
    """Return the diameter of the largest holes that are filled, in degrees, or zero if there can be none to fill.

    None are filled if a channel has a dense noise matrix, which says nothing of the noise in them.
    """
    if config.cross_spectra or any(channel.noise.matrix for channel in config.channels):
        return 0
    return config.fill_holes_deg if config.mask or _may_have_gaps(config) else 0


def removes_sources(config: Config) -> bool:
    """Return whether point sources are searched for in the maps, or read from a catalogue."""
    return not config.cross_spectra and bool(config.point_sources.find or config.point_sources.catalogue)


def needs_repairs(config: Config) -> bool:
    """Return whether the run has the stage that removes point sources and fills holes."""
    return removes_sources(config) or hole_diameter_deg(config) > 0


def notes_on_repairs(config: Config) -> list[str]:
    """Return a note for the fit of r if the maps are too fine to be repaired by default, and were not; or else none."""
    if config.cross_spectra or config.nside <= MAX_NSIDE_REPAIRED or not wants_repairs(config):
        return []
    if removes_sources(config) or not may_have_sources(config):
        return []
    return [
        f"Point sources can raise r, and none were removed: above nside {MAX_NSIDE_REPAIRED} the search and the "
        f"filling of holes are slow, and off by default. Set `nside: {MAX_NSIDE_REPAIRED}`, or ask for them with "
        "`point_sources: true` and `fill_holes_deg: 6`."
    ]


def footprint_channels(config: Config) -> list[str]:
    """Return the names of the channels to whose shared sky all are cut, or an empty list if none is cut.

    They are the channels that every stage uses, so no stage loses sky by it.
    """
    if config.cross_spectra or has_defaults_before("1.2", config.defaults) or not _may_have_gaps(config):
        return []
    users: list[Any] = [config.separation, config.likelihood, *config.cca.estimators]
    users += [variant.separation for variant in config.variants.values()]
    return [name for name in config.channel_names if all(name in user.channels for user in users)]


def footprint_settings(config: Config) -> list[dict[str, Any]]:
    """Return, as plain data, the settings of the maps whose shared sky all the channels are cut to."""
    return [config.channel(name).model_dump(exclude={"noise", "splits"}) for name in footprint_channels(config)]


def keeps_gaps_of_splits(config: Config) -> bool:
    """Return whether a pixel that one split lacks is lost to the channel, as it was before release 1.2."""
    return has_defaults_before("1.2", config.defaults)
