"""From a channel's files to the standard form."""

import logging
from collections.abc import Sequence
from typing import Any

import numpy as np

from ccasep.base.arrays import Array
from ccasep.base.errors import InputError
from ccasep.base.stokes import mean_variance
from ccasep.channels.channel import Channel, LazyArrays
from ccasep.channels.instrument import band_of, pixel_transfer, transfer_of
from ccasep.channels.noise import noise_source
from ccasep.channels.offsets import remove_offsets
from ccasep.channels.settings import ChannelSettings, MapFile
from ccasep.channels.simulated_noise import measure_noise
from ccasep.channels.sources import StokesSource, check_amplitude, read_user_mask, stokes_source
from ccasep.sphere.frames import alm_to_galactic, covariance_to_galactic, turn_scalar
from ccasep.sphere.harmonics import analyse_precisely, resize
from ccasep.sphere.masks import fill_gaps
from ccasep.sphere.pixels import latitudes_deg, pixel_area, regrade
from ccasep.sphere.windows import gaussian_beam

log = logging.getLogger(__name__)


def companion(settings: ChannelSettings, paths: Sequence[str], source: StokesSource) -> StokesSource:
    """Another file in the form of the channel's map; what its header leaves out is as in the map."""
    spin, band = 2 * (len(source.columns) - 1), band_of(settings)
    other = stokes_source(settings.model_copy(update={"map": list(paths)}), spin, band, like=source)
    if (other.nside, other.frame) != (source.nside, source.frame):
        raise InputError(f"{paths[0]} must have the nside and frame of the channel's map.")
    return other


def _valid_pixels(name: str, maps: Array, covariance: Array | None, kept: Array | None) -> Array:
    """Counts what it masks, by cause."""
    causes = {"UNSEEN or NaN": ~np.isfinite(maps).all(0), "exactly zero": ~maps.any(0)}
    if covariance is not None:
        with np.errstate(all="ignore"):
            good = np.isfinite(covariance).all(0) & (covariance[::2] > 0).all(0)
            if len(covariance) == 3:
                good &= covariance[1] / covariance[0] * covariance[1] < 0.9999 * covariance[2]
        causes["no positive variance"] = ~good
    if kept is not None:
        causes["under the mask"] = ~kept
    valid = np.ones(maps.shape[1], bool)
    for cause, hit in causes.items():
        log.info("channel %s: %d pixels masked as %s", name, np.count_nonzero(valid & hit), cause)
        valid &= ~hit
    if not valid.any():
        raise InputError("no pixel is valid. Check the map, its noise and the mask; the log counts each cause.")
    return valid


def _check_noise_scale(settings: ChannelSettings, maps: Array, covariance: Array, sample: Array) -> None:
    """A map cannot scatter much less than its noise, nor is any known to a part in ten million."""
    ratio = np.median(np.abs(maps[0, sample]) / np.sqrt(mean_variance(covariance[:, sample])))
    if not (0 if settings.noise.smoothed_fwhm_arcmin else 0.02) < ratio < 1e5:
        raise InputError(
            f"the map's values are typically {ratio:.2g} times its stated noise rms. "
            "Check `unit`, and the unit of the noise (noise.unit, noise.sigma0 or noise.depth_uk_arcmin)."
        )


def _coefficients(maps: Array, valid: Array, frame: str, own_lmax: int, lmax: int) -> Array:
    """Invalid pixels are replaced before any transform sees them."""
    if len(maps) == 1:
        monopole, *dipole = remove_offsets(maps[0], valid, frame)
        log.info("removed a monopole of %.4g uK and a dipole of %.4g uK", monopole, np.linalg.norm(dipole))
    return resize(alm_to_galactic(analyse_precisely(fill_gaps(maps, valid), own_lmax), frame), lmax)


def prepare_channel(
    settings: ChannelSettings,
    *,
    nside: int,
    lmax: int,
    spin: int,
    mask: Any = None,
    galactic_cut_deg: float = 0,
    simulated: bool = False,
) -> Channel:
    """The map keeps its own beam and pixel window, so its nside need not be the run's.

    `mask` is a MapFile or its plain data. A `simulated` map is spared the checks on its scale.
    """
    band, noise = band_of(settings), settings.noise
    source = stokes_source(settings, spin, band)
    for note in source.notes:
        log.warning("channel %s: %s", settings.name, note)
    maps, covariance = (source.read(), None if noise.simulations else noise_source(source, settings, band).read())
    kept = read_user_mask(MapFile.model_validate(mask), source.nside, source.frame) if mask else None
    if galactic_cut_deg:
        high = turn_scalar(np.abs(latitudes_deg(source.nside)) >= galactic_cut_deg, "galactic", source.frame)
        kept = high if kept is None else kept & high
    halves = [companion(settings, paths, source).read() for paths in settings.splits or ()]
    for half in halves:  # a gap in one half is a gap in the channel
        maps[:, ~np.isfinite(half).all(0) | ~half.any(0)] = np.nan
    valid, own_lmax = _valid_pixels(settings.name, maps, covariance, kept), min(lmax, settings.lmax)
    if not simulated:
        sample = np.flatnonzero(valid)[:: 1 + valid.sum() // 50_000]
        check_amplitude(source, maps[0, sample], settings.frequency_ghz)
        if covariance is not None:
            _check_noise_scale(settings, maps, covariance, sample)

    def simulation(index: int) -> tuple[Array, Array]:
        path = (noise.simulations or [])[index]
        values = companion(settings, [path], source).read()
        if not np.isfinite(values[:, valid]).all():
            raise InputError(f"{path} has gaps where the map has data. Mask those pixels in the map too.")
        alm = _coefficients(values, valid, source.frame, own_lmax, lmax)
        return np.where(valid, values, 0), alm

    count, colour = len(noise.simulations or ()), (np.arange(lmax + 1) <= own_lmax) * 1.0
    if covariance is None:
        level, measured = measure_noise(map(simulation, range(count)), valid)
        colour *= measured
    else:
        level = fill_gaps(covariance, valid)
        level *= np.float32(pixel_area(source.nside))
        if noise.smoothed_fwhm_arcmin:
            colour = gaussian_beam(noise.smoothed_fwhm_arcmin, lmax, spin)
            colour *= pixel_transfer(settings, source.nside, lmax, spin)
    level = covariance_to_galactic(regrade(level, nside), source.frame)
    del covariance
    return Channel(
        name=settings.name,
        band=band,
        alm=_coefficients(maps, valid, source.frame, own_lmax, lmax),
        transfer=transfer_of(settings, source.nside, lmax, spin),
        noise_transfer=colour,
        noise_level=level,
        coverage=turn_scalar(regrade(valid.astype(np.float32), nside), source.frame),
        simulations=LazyArrays(count, lambda index: simulation(index)[1]),
        splits=LazyArrays(len(halves), lambda index: _coefficients(halves[index], valid, source.frame, own_lmax, lmax)),
    )
