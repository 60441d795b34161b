"""The stages that bring frequency maps, simulated or the user's, to the standard form of a `Channel`."""

import logging

import numpy as np

from ccasep.base.arrays import Array
from ccasep.base.assumptions import noting
from ccasep.base.errors import InputError, naming
from ccasep.channels.channel import Channel
from ccasep.channels.gaps import Footprint, GapRules
from ccasep.channels.prepare import standard_form
from ccasep.channels.storage import StoredChannel
from ccasep.channels.valid_pixels import has_value
from ccasep.files.store import read_arrays
from ccasep.inputs.instrument import band_of
from ccasep.inputs.maps.stokes import stokes_source
from ccasep.inputs.observation import Observation, read_observation
from ccasep.pipeline.config.derived import keeps_flaw_patterns, sky_filter
from ccasep.pipeline.config.repairs import footprint_channels, hole_diameter_deg, keeps_gaps_of_splits
from ccasep.pipeline.paths import Paths
from ccasep.pipeline.run import Run, stage
from ccasep.pipeline.stages.simulation import simulate_channel
from ccasep.sphere.grids import Grid, HealpixGrid

log = logging.getLogger(__name__)


def _observation(run: Run, name: str, dataset: str) -> Observation:
    """Return one channel's maps and noise in their own pixels, from the user's files or from the simulation.

    `dataset` is "data" or, for a simulation, "noiseless".
    """
    config = run.config
    with_intensity = keeps_flaw_patterns(config)["leakage"]
    if not config.simulated:
        return read_observation(config.channel(name), config.spin, with_intensity=with_intensity)
    maps = run.result(simulate_channel, name)
    if dataset == "noiseless":
        return Observation(config.spin, maps.noiseless, maps.covariance)
    return Observation(
        config.spin, maps.data, maps.covariance, maps.splits, intensity=maps.intensity if with_intensity else None
    )


def _sky_with_data(run: Run, name: str) -> tuple[Grid, str, Array]:
    """Return a channel's grid, its frame, and a boolean map (pixel,) of where its map has a value."""
    config = run.config
    if config.simulated:
        return HealpixGrid(config.nside), "galactic", has_value(run.result(simulate_channel, name).data)
    with naming(f"channels[{name}]"), noting():  # `prepare_channel` states the assumptions
        source = stokes_source(config.channel(name), config.spin, band_of(config.channel(name)))
        return source.grid, source.frame, has_value(source.read())


def _read_footprint(paths: Paths) -> Footprint:
    """Read the sky that the channels share from channels/footprint.npz."""
    arrays = read_arrays(paths.footprint())
    return Footprint(arrays["valid"], str(arrays["frame"]))


@stage(_read_footprint)
def find_footprint(run: Run) -> Footprint:
    """Return the sky that is covered, but for small holes, by all the channels that every stage uses."""
    config = run.config
    maps = (_sky_with_data(run, name) for name in footprint_channels(config))
    footprint = Footprint.shared_by(maps, config.nside, hole_diameter_deg(config))
    if not footprint.valid.any():
        raise InputError("channels: the maps have no sky in common. Check their `frame`, or leave some out.")
    return footprint


def _read_channel(paths: Paths, name: str, dataset: str) -> StoredChannel:
    """Open the file of a channel's Galactic a_lm in uK_CMB, beam and noise model, to be read on demand.

    `dataset` is "data" or, for a simulation, "noiseless". A noiseless channel takes its maps of the noise variance and
    of the sky coverage from the data's file.
    """
    return StoredChannel(paths.channel(name, dataset), paths.config.spin, maps_path=paths.channel(name))


@stage(_read_channel)
def prepare_channel(run: Run, name: str, dataset: str) -> Channel:
    """Convert the channel `name` to the form that later steps use: Galactic a_lm in uK_CMB, a beam and a noise model.

    `dataset` is "data" or, for a simulation, "noiseless". Any assumptions made in reading the files are logged.
    """
    config = run.config
    footprint = run.result(find_footprint) if footprint_channels(config) else None
    with naming(f"channels[{name}]"), noting() as notes:
        channel = standard_form(
            _observation(run, name, dataset),
            config.channel(name),
            nside=config.nside,
            lmax=config.lmax,
            mask=config.mask,
            mask_applied=config.mask_applied,
            galactic_cut_deg=config.galactic_cut_deg,
            sky_filter=np.array(sky_filter(config) or np.ones(config.lmax + 1)),
            gaps=GapRules(footprint, hole_diameter_deg(config), keeps_gaps_of_splits(config), dataset == "noiseless"),
            flaw_patterns=dataset == "data" and keeps_flaw_patterns(config)["offsets"],
        )
    for note in notes:
        log.warning("channel %s: %s", name, note)
    return channel
