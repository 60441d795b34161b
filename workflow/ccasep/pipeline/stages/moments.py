"""The stages that measure cross-spectra between the channels, for the fits of the foregrounds' moments."""

from dataclasses import asdict

import numpy as np

from ccasep.base.errors import InputError
from ccasep.channels.channel import clear_sky
from ccasep.files.store import PathLike, read_arrays, write_arrays
from ccasep.pipeline.config.derived import allows_model_error, channel_draws, moment_resolution, resolution_of
from ccasep.pipeline.paths import Paths
from ccasep.pipeline.run import Run, stage
from ccasep.pipeline.stages.channels import channels_at
from ccasep.pipeline.stages.estimators import spectrum_estimator
from ccasep.pipeline.stages.expansion import moment_expansion
from ccasep.pipeline.stages.experiments import main_channels
from ccasep.pipeline.stages.mask import user_weights
from ccasep.pipeline.stages.repairs import theory_as_repaired
from ccasep.spectra.cross_channel import ChannelSpectra, measure_channel_spectra
from ccasep.spectra.mode_bins import widening_edges
from ccasep.spectra.region_spectra import RegionSpectra, measure_regions
from ccasep.spectra.regions import RegionSky


def write_spectra(path: PathLike, spectra: ChannelSpectra | RegionSpectra) -> None:
    """Write the channels' cross-spectra to an .npz file, with an entry for each field that is not None."""
    write_arrays(path, {name: values for name, values in asdict(spectra).items() if values is not None})


@stage(lambda paths: ChannelSpectra(**read_arrays(paths.channel_spectra("npz"))))
def cross_channels(run: Run) -> ChannelSpectra:
    """Measure the pseudo-C_l, in uK_CMB^2 sr, between the separation's channels, with the CMB spectra's mask."""
    config = run.config
    return measure_channel_spectra(
        main_channels(run),
        resolution_of(config).transfer(config.spin),
        spectrum_estimator(run),
        seed=config.seed,
        draws=channel_draws(config),
        cross=config.spectra.cross,
    )


def _read_regions(paths: Paths) -> RegionSpectra:
    """Read the channels' BB cross-spectra in each region of the sky, from the file that `write_spectra` made."""
    return RegionSpectra(**read_arrays(paths.region_spectra()))


@stage(_read_regions)
def cross_regions(run: Run) -> RegionSpectra:
    """Measure the BB cross-spectra between the channels of the fit of r, in regions of rising Galactic brightness."""
    config = run.config
    resolution = moment_resolution(config)
    channels = channels_at(
        run, config.likelihood.channels, resolution.nside, resolution.band_limit, exact_noise_to=resolution.lmax
    )
    valid = clear_sky(channels, resolution.fwhm_arcmin)
    taper = user_weights(run, resolution.nside)
    if not taper[valid].any():
        raise InputError("No sky is left for r. Check spectra.mask, and that the maps of likelihood.channels overlap.")
    expansion = moment_expansion(run, config.likelihood.channels)
    seds = expansion.mixing(np.zeros(len(expansion.units)))
    edges = widening_edges(resolution.lmin, resolution.lmax)
    sky = RegionSky(valid, taper, config.spectra.depth_weighting, e_modes_to_edge=allows_model_error(config))
    return measure_regions(
        channels,
        seds,
        sky,
        theory_as_repaired(run),
        edges,
        seed=config.seed,
        noise_from_splits=config.instrument.noise_from_splits,
    )
