"""Cheap checks of every file that a config names, and an account of what was understood."""

from ccasep.base.errors import naming
from ccasep.channels.settings import MapFile
from ccasep.channels.sources import scalar_source, stokes_source
from ccasep.channels.survey import describe_channel, sampled_share, survey_channel
from ccasep.emission.bandpass import Band
from ccasep.pipeline.config.schema import Config

_ANY_BAND_GHZ = 100  # a template's header is only checked here, so no unit is converted at this frequency


def _check_spectra_masks(config: Config) -> None:
    """Open those of the run and of its variants."""
    sections = [config.spectra, *(variant.spectra for variant in config.variants.values())]
    for spectra in sections:
        if spectra.mask:
            with naming("spectra.mask"):
                scalar_source(spectra.mask)


def _check_sky_maps(config: Config) -> None:
    """Open the user's templates and parameter maps of a simulation."""
    for name, component in config.simulation.sky.items():
        if component is None:
            continue
        files = {key: value for key, value in component if isinstance(value, MapFile)}
        for key, file in files.items():
            with naming(f"simulation.sky.{name}.{key}"):
                if key == "template":
                    stokes_source(file, config.spin, Band.delta(_ANY_BAND_GHZ))
                else:
                    scalar_source(file)


def survey_files(config: Config) -> float:
    """Check headers and samples, and limit each channel's lmax to its pixels.

    Returns the least share of the sky that any map, hit map or mask covers.
    """
    shares = [1.0]
    for channel in config.channels:
        with naming(f"channels[{channel.name}]"):
            if channel.map:
                shares.append(survey_channel(channel, config.spin))
            if channel.noise.hits:
                shares.append(sampled_share(channel.noise.hits))
    if config.mask:
        with naming("mask"):
            shares.append(sampled_share(config.mask))
    _check_spectra_masks(config)
    _check_sky_maps(config)
    return min(shares)


def _describe_mask(key: str, mask: MapFile) -> list[str]:
    """A line on the column that is read, and one for each thing that had to be assumed."""
    table, column, frame, notes = scalar_source(mask, ["MASK"])
    return [f"{key}: {column} of {table.path}, nside {table.nside}, {frame}", *(f"  note: {note}" for note in notes)]


def describe_inputs(config: Config) -> str:
    """What was understood of every input of a resolved config."""
    lines = [f"Run '{config.run}': Stokes {config.stokes} at nside {config.nside}"]
    for channel in config.channels:
        lines.append(f"channel {channel.name}")
        lines.extend(f"  {line}" for line in describe_channel(channel, config.spin))
    if config.mask:
        lines.extend(_describe_mask("mask", config.mask))
    if config.spectra.mask:
        lines.extend(_describe_mask("spectra.mask", config.spectra.mask))
    for name, component in config.components.items():
        settings = ", ".join(f"{key} = {value}" for key, value in component.items())
        lines.append(f"component {name}: {settings}")
    return "\n".join(lines) + "\n"
