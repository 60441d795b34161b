"""From a channel's maps to the standard form."""

import logging
from dataclasses import dataclass

import numpy as np

from ccasep.base.arrays import Array
from ccasep.base.errors import InputError
from ccasep.base.lazy import LazyArrays
from ccasep.base.stokes import mean_variance
from ccasep.channels.amplitude import check_amplitude
from ccasep.channels.channel import Channel
from ccasep.channels.instrument import band_of, pixel_transfer, transfer_of
from ccasep.channels.noise_model import GaussianNoise, SimulatedNoise
from ccasep.channels.observation import Observation
from ccasep.channels.offsets import remove_offsets
from ccasep.channels.settings import ChannelSettings, MapFile
from ccasep.channels.simulated_noise import measure_noise
from ccasep.channels.sources import read_user_mask
from ccasep.sphere.frames import alm_to_galactic, covariance_to_galactic, turn_scalar
from ccasep.sphere.harmonics import analyse_precisely, resize
from ccasep.sphere.masks import fill_gaps
from ccasep.sphere.pixels import latitudes_deg, nside_of, pixel_area, regrade
from ccasep.sphere.windows import gaussian_beam

log = logging.getLogger(__name__)

_SAMPLE_PIXELS = 50_000  # enough for a median
_MOST_SQUARED_CORRELATION = 0.9999  # of the noise in Q and U; beyond it single precision cannot invert it
# A map cannot scatter much less than its noise, nor is any known to a part in a hundred thousand.
_LEAST_OVER_NOISE = 0.02
_MOST_OVER_NOISE = 1e5


def _unmasked(nside: int, frame: str, mask: MapFile | None, galactic_cut_deg: float) -> Array:
    """(pixel,) in the map's own frame: true where neither the mask nor the Galactic cut hides the sky."""
    kept = np.ones(12 * nside**2, bool)
    if mask:
        kept &= read_user_mask(mask, nside, frame)
    if galactic_cut_deg:
        kept &= turn_scalar(np.abs(latitudes_deg(nside)) >= galactic_cut_deg, "galactic", frame)
    return kept


def _positive_definite(covariance: Array, spin: int) -> Array:
    """(pixel,): true where a packed covariance can be inverted."""
    with np.errstate(all="ignore"):
        good = np.asarray(np.isfinite(covariance).all(axis=0) & (covariance[::2] > 0).all(axis=0))
        if spin:
            qq, qu, uu = covariance
            good &= qu / qq * qu < _MOST_SQUARED_CORRELATION * uu
    return good


def _valid_pixels(name: str, observation: Observation, unmasked: Array) -> Array:
    """(pixel,): true where the channel has data to use. The log counts the other pixels, by cause."""
    missing = np.asarray(~np.isfinite(observation.maps).all(axis=0))
    for half in observation.halves:  # a gap in one half is a gap in the channel
        missing |= ~np.isfinite(half).all(axis=0) | ~half.any(axis=0)
    causes = {"UNSEEN or NaN": missing, "exactly zero": ~observation.maps.any(axis=0)}
    if observation.covariance is not None:
        causes["no positive variance"] = ~_positive_definite(observation.covariance, observation.spin)
    causes["under the mask"] = ~unmasked
    valid = np.ones_like(missing)
    for cause, hit in causes.items():
        log.info("channel %s: %d pixels masked as %s", name, np.count_nonzero(valid & hit), cause)
        valid &= ~hit
    if not valid.any():
        raise InputError("no pixel is valid. Check the map, its noise and the mask; the log counts each cause.")
    return valid


def _check_scales(observation: Observation, settings: ChannelSettings, valid: Array) -> None:
    """Refuse files whose values are absurd for their frequency, or beside their stated noise."""
    if observation.source is None:
        return
    sample = np.flatnonzero(valid)[:: 1 + valid.sum() // _SAMPLE_PIXELS]
    values = observation.maps[0, sample]
    check_amplitude(observation.source, values, settings.frequency_ghz)
    if observation.covariance is None:
        return
    noise_rms = np.sqrt(mean_variance(observation.covariance[:, sample]))
    ratio = np.median(np.abs(values) / noise_rms)
    least = 0 if settings.noise.smoothed_fwhm_arcmin else _LEAST_OVER_NOISE
    if not least < ratio < _MOST_OVER_NOISE:
        raise InputError(
            f"the map's values are typically {ratio:.2g} times its stated noise rms. "
            "Check `unit`, and the unit of the noise (noise.unit, noise.sigma0 or noise.depth_uk_arcmin)."
        )


@dataclass(frozen=True)
class _MapTransform:
    """The one way from a channel's pixels to Galactic coefficients, for its map, its halves and its noise maps."""

    spin: int
    frame: str
    valid: Array  # (pixel,)
    map_lmax: int  # as far as this map can be trusted
    lmax: int  # of the run, to which the coefficients are padded

    def __call__(self, maps: Array) -> Array:
        """(field, coefficient) from (stokes, pixel). Invalid pixels are replaced before a transform sees them."""
        if self.spin == 0:
            maps = maps.copy()
            monopole, *dipole = remove_offsets(maps[0], self.valid, self.frame)
            log.info("removed a monopole of %.4g uK and a dipole of %.4g uK", monopole, np.linalg.norm(dipole))
        alm = analyse_precisely(fill_gaps(maps, self.valid), self.map_lmax, spin=self.spin)
        return resize(alm_to_galactic(alm, self.frame), self.lmax)

    @property
    def band_limit(self) -> Array:
        """(l,): one up to `map_lmax`, and zero beyond."""
        return (np.arange(self.lmax + 1) <= self.map_lmax).astype(float)


def _stated_noise(covariance: Array, settings: ChannelSettings, transform: _MapTransform, nside: int) -> GaussianNoise:
    """From the packed covariance, in uK_CMB^2, of each of the map's pixels."""
    map_nside = nside_of(covariance)
    spin = transform.spin
    level = fill_gaps(covariance, transform.valid) * np.float32(pixel_area(map_nside))
    level = covariance_to_galactic(regrade(level, nside), transform.frame)
    transfer = transform.band_limit
    if kernel_arcmin := settings.noise.smoothed_fwhm_arcmin:
        transfer = gaussian_beam(kernel_arcmin, transform.lmax, spin)
        transfer *= pixel_transfer(settings, map_nside, transform.lmax, spin)
    return GaussianNoise(level, transfer, spin, settings.name, map_nside, transform.map_lmax)


def _simulated_noise(
    noise_maps: LazyArrays, settings: ChannelSettings, transform: _MapTransform, nside: int
) -> SimulatedNoise:
    """From the user's own noise maps."""
    valid = transform.valid

    def maps_and_coefficients(index: int) -> tuple[Array, Array]:
        """One noise map, zero in the gaps, and its coefficients."""
        maps = noise_maps.read(index)
        if not np.isfinite(maps[:, valid]).all():
            path = (settings.noise.simulations or [])[index]
            raise InputError(f"{path} has gaps where the map has data. Mask those pixels in the map too.")
        alm = transform(maps)
        if transform.spin == 0:
            remove_offsets(maps[0], valid, transform.frame)
        return np.where(valid, maps, 0), alm

    level, colour = measure_noise(map(maps_and_coefficients, range(noise_maps.count)), valid)
    level = covariance_to_galactic(regrade(level, nside), transform.frame)
    simulations = LazyArrays(noise_maps.count, lambda index: transform(noise_maps.read(index)))
    return SimulatedNoise(level, transform.band_limit * colour, simulations)


def standard_form(
    observation: Observation,
    settings: ChannelSettings,
    *,
    nside: int,
    lmax: int,
    mask: MapFile | None = None,
    galactic_cut_deg: float = 0,
) -> Channel:
    """The channel at the run's `nside` and `lmax`. It keeps its own beam and pixel window, so its map's may differ."""
    map_nside = nside_of(observation.maps)
    unmasked = _unmasked(map_nside, observation.frame, mask, galactic_cut_deg)
    valid = _valid_pixels(settings.name, observation, unmasked)
    _check_scales(observation, settings, valid)
    transform = _MapTransform(observation.spin, observation.frame, valid, min(lmax, settings.lmax), lmax)
    noise: GaussianNoise | SimulatedNoise
    if observation.covariance is None:
        noise = _simulated_noise(observation.noise_maps, settings, transform, nside)
    else:
        noise = _stated_noise(observation.covariance, settings, transform, nside)
    halves = observation.halves
    return Channel(
        name=settings.name,
        band=band_of(settings),
        spin=observation.spin,
        alm=transform(observation.maps),
        transfer=transfer_of(settings, map_nside, lmax, observation.spin),
        noise=noise,
        coverage=turn_scalar(regrade(valid.astype(np.float32), nside), observation.frame),
        splits=LazyArrays(len(halves), lambda index: transform(halves[index])),
    )
