"""The data of spherical CCA: products of pairs of channels in multipole bands, as maps on a coarse HEALPix grid.

A patch's spectra are then a weighted sum over its pixels, at any size or latitude, with no flat-sky error.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ccasep.base.arrays import Array
from ccasep.base.stokes import mean_variance
from ccasep.cca.settings import PatchSettings
from ccasep.cca.sky_weights import deconvolution, last_exact_multipole, sky_weights
from ccasep.channels.channel import Channel, shared_pairs
from ccasep.noise.sharing import SharedPair
from ccasep.sphere.harmonics import filtered, smooth_scalars, synthesise
from ccasep.sphere.pixels import npix, nside_holding, nside_of, parents, regrade, square_weights
from ccasep.sphere.windows import geometric_nodes, mode_density, partition, ramp, squared_kernel, trimmed, wigner_d

_GRID_LMAX_DEG = 1500  # this over a patch's size is the multipole that the grid holds: 12 or more pixels an edge
_COARSEST_NSIDE = 8
_FINEST_NSIDE = 128  # bounds the memory that the products take
_BAND_RATIO = 1.6  # between the multipoles at which neighbouring bands peak
_FIRST_PEAK_RATIO = 1.5  # of the first band's peak to lmin: it rises smoothly, so that its kernel stays compact
_LOWEST_PEAK = 8  # a multipole: below it a band would hold too few modes


@dataclass(frozen=True)
class PatchSpectra:
    """The channels' cross-spectra in multipole bands in some patches (eq. 17), in uK_CMB^2 sr, with beams removed."""

    moments: Array  # (patch, band, channel, channel): noise included, and averaged over the Stokes parameters
    noise: Array  # (patch, band, channel): the noise bias on the diagonal of `moments`
    modes: Array  # (patch, band): their number in the patch's effective area, over all Stokes parameters


def band_powers(lmin: int, lmax: int) -> Array:
    """Return the squared windows (band, l), to `lmax`, of spherical CCA's smooth, log-spaced multipole bands.

    Their sum over bands is zero below `lmin`, and rises to one by 1.5 `lmin`.
    """
    first_peak = _FIRST_PEAK_RATIO * lmin
    powers = partition(geometric_nodes(max(first_peak, _LOWEST_PEAK), lmax, _BAND_RATIO), lmax)
    return powers * ramp(np.arange(lmax + 1), lmin - 1, max(lmin, first_peak - 1))


def band_variance_ratio(powers: Array, size_deg: float) -> Array:
    """Return the variance of a band's noise products summed over a patch, over what counting the patch's modes gives.

    The products are those of two channels' maps, filtered to one multipole band. A patch's edge scatters modes out of a
    band, and those no longer add noise. The covariance with the other bands is counted in. The patch is taken as a flat
    disc with the area of a square of side `size_deg`.

    Parameters
    ----------
    powers : (band, l) array
        The multipole bands' squared windows.

    Returns
    -------
    (band,) array
        The dimensionless ratios. A number of modes divided by one of them is the effective number.
    """
    lmax = powers.shape[1] - 1
    density = mode_density(lmax, 0)
    radius = np.radians(size_deg) / np.sqrt(np.pi)
    cosine, quadrature = np.polynomial.legendre.leggauss(2 * lmax)
    # The fraction of its area that the disc has in common with itself, once shifted by so many diameters.
    shift = np.minimum(np.arccos(cosine) / (2 * radius), 1)
    overlap = 2 / np.pi * (np.arccos(shift) - shift * np.sqrt(1 - shift**2))
    # (band, band, angle): the correlation function of white noise, seen through two bands
    correlation = (np.sqrt(powers[:, None] * powers) * density) @ wigner_d(0, 0, lmax, cosine)
    covariance = 2 * np.pi * (correlation**2 @ (overlap * quadrature))
    return covariance.sum(axis=1) / (powers @ density)


def ilc_power(moments: Array, noise: Array, modes: float) -> float:
    """Estimate the CMB's power in one multipole band: an internal linear combination's (ILC) variance, less noise.

    It needs no model of the foregrounds, and is corrected for the ILC's chance cancellation of the CMB.

    Parameters
    ----------
    moments : (channel, channel) array
        The cross-spectra in uK_CMB^2 sr, with beams removed and noise included.
    noise : (channel,) array
        The noise bias on their diagonal, in uK_CMB^2 sr.
    modes : float
        The number of modes on which they were measured.

    Returns
    -------
    float
        The power in uK_CMB^2 sr. It is never negative.
    """
    # The channels' powers differ by orders of magnitude, so it is their correlations that are inverted.
    rms = np.sqrt(np.diag(moments))
    inverse_correlation = np.linalg.pinv(moments / rms / rms[:, None], hermitian=True)
    unnormalised = (inverse_correlation @ (1 / rms)) / rms  # C^-1 1
    weights = unnormalised / unnormalised.sum()
    # An ILC cancels one mode of the CMB for each channel but one.
    surviving_modes = max(modes - len(noise) + 1, 1)
    variance = modes / surviving_modes / unnormalised.sum()
    return max(variance - weights**2 @ noise, 0)


def _products(maps: Array, nside: int) -> Array:
    """Return the products (pixel, channel, channel) of pairs of `maps` (channel, stokes, pixel), at a lower `nside`.

    They are averaged over the Stokes parameters and the finer pixels, and have the maps' unit squared.
    """
    children = np.argsort(parents(nside_of(maps), nside), kind="stable").reshape(npix(nside), -1)
    by_parent = maps[..., children].transpose(2, 0, 1, 3)
    samples = by_parent.reshape(npix(nside), len(maps), -1).astype(float)
    return samples @ samples.swapaxes(1, 2) / samples.shape[-1]


def _weighted_means(weights: Array, maps: Array) -> Array:
    """Return the means (patch, ...) of `maps` (pixel, ...) under `weights` (patch, pixel), which may be sparse."""
    means = (weights @ maps.reshape(len(maps), -1)) / weights.sum(axis=1)[:, None]
    return means.reshape(-1, *maps.shape[1:])


def _noise_response(channel: Channel, window: Array) -> Array:
    """Return the factor (l,) on a channel's white noise, with its beam removed and a band's `window` (l,) applied."""
    return window * deconvolution(channel)[: len(window)] * channel.noise.transfer[: len(window)]


class SphericalDesign:
    """The set-up of spherical CCA: full-sky maps of the channels' products by multipole band, and their noise bias."""

    def __init__(self, channels: Sequence[Channel], settings: PatchSettings) -> None:
        """Filter every channel through every multipole band and store maps of the products of each pair.

        Summed over a patch, those give its cross-spectra. This is nearly all the cost of spherical CCA.
        """
        self.channels = channels
        self.size_deg = settings.patch_size_deg
        wanted_nside = nside_holding(int(_GRID_LMAX_DEG / self.size_deg))
        self.nside = int(np.clip(wanted_nside, _COARSEST_NSIDE, _FINEST_NSIDE))
        self.sky = regrade(sky_weights(channels), self.nside)

        powers = band_powers(settings.lmin, settings.lmax)
        density = mode_density(settings.lmax, channels[0].spin)
        modes_per_field = powers @ density  # (band,), in a steradian
        self.multipoles = powers @ (density * np.arange(settings.lmax + 1)) / modes_per_field
        self.band_variance_ratio = band_variance_ratio(powers, self.size_deg)
        self._modes_per_sr = len(channels[0].alm) * modes_per_field
        last_multipoles = np.array([len(trimmed(power)) - 1 for power in powers])
        self.usable = last_multipoles[:, None] <= [
            last_exact_multipole(channel) for channel in channels
        ]  # (band, channel)

        # So scaled, a band's map has for its variance the mean of C_l over the band.
        windows = [np.sqrt(trimmed(power) / (power @ density)) for power in powers]
        self._moments = np.stack([self._band_moments(window) for window in windows], axis=1)
        self._noise = np.stack([self._band_noise(window) for window in windows], axis=1)
        # The fits take the noise as independent, so the bias of any that is shared comes off the products here.
        for pair in shared_pairs(channels):
            for band, window in enumerate(windows):
                bias = self._shared_noise(pair, window, self._noise[:, band])
                self._moments[:, band, pair.first, pair.second] -= bias
                self._moments[:, band, pair.second, pair.first] -= bias

    def _shared_noise(self, pair: SharedPair, window: Array, noise: Array) -> Array:
        """Return a coarse map (pixel,) of the noise bias in the product of a `pair` of channels, in one multipole band.

        `window` (l,) is the band's, and `noise` (pixel, channel) is each channel's own bias in it, in uK_CMB^2 sr.
        """
        first, second = (_noise_response(self.channels[index], window) for index in (pair.first, pair.second))
        density = mode_density(len(window) - 1, self.channels[0].spin)
        scale = np.sqrt((density @ first**2) * (density @ second**2))
        correlation = density @ (first * second * pair.correlation[: len(window)]) / scale if scale else 0
        return correlation * np.sqrt(noise[:, pair.first] * noise[:, pair.second])

    def _band_moments(self, window: Array) -> Array:
        """Return coarse maps (pixel, channel, channel) of the products of the channels, filtered by one multipole band.

        Beams are removed first. `window` (l,) is the band's, normalised so that a product's mean is the band's mean
        cross-spectrum, in uK_CMB^2 sr.
        """
        lmax = len(window) - 1
        nside = max(self.nside, nside_holding(lmax))
        maps = []
        for channel in self.channels:
            alm = filtered(channel.alm, window * deconvolution(channel)[: lmax + 1])
            maps.append(synthesise(alm, nside, spin=channel.spin))
        return _products(np.array(maps), self.nside)

    def _band_noise(self, window: Array) -> Array:
        """Return coarse maps (pixel, channel) of the noise bias in each channel's square, in one multipole band.

        Beams are removed first. `window` (l,) is the band's, normalised so that the result is the band's mean noise
        power, in uK_CMB^2 sr.
        """
        lmax = len(window) - 1
        gains = [mode_density(lmax, c.spin) @ _noise_response(c, window) ** 2 for c in self.channels]
        levels = np.array([regrade(mean_variance(channel.noise.level), self.nside) for channel in self.channels])
        if lmax < 2 * self.nside:  # the band's kernel is wider than a pixel, and brings in noise from around it
            kernel = squared_kernel(np.pad(window, (0, lmax)))[: 2 * self.nside]
            # Ringing could take a level below the least that there is.
            levels = np.maximum(smooth_scalars(levels, kernel), levels.min(axis=1, keepdims=True))
        return levels.T.astype(float) * gains

    def _weighted_spectra(self, weights: Array) -> PatchSpectra:
        """Return the channels' cross-spectra in multipole bands, with noise bias and mode counts, in some patches.

        `weights` (patch, pixel), which may be sparse, gives each patch's weight in each pixel of the coarse HEALPix
        grid. The spectra are in uK_CMB^2 sr.
        """
        effective_pixels = weights.sum(axis=1) ** 2 / (weights * weights).sum(axis=1)
        area = effective_pixels * 4 * np.pi / npix(self.nside)
        return PatchSpectra(
            moments=_weighted_means(weights, self._moments),
            noise=_weighted_means(weights, self._noise),
            modes=area[:, None] * self._modes_per_sr,
        )

    def sky_fraction(self, centres: Array) -> Array:
        """Return the fraction (patch,) of each square patch that holds valid data, with noisier sky counting less.

        `centres` is (patch, 2): longitude and latitude in degrees.
        """
        if self.sky.min() == 1:
            return np.ones(len(centres))
        squares = square_weights(centres, self.size_deg, self.nside)
        return squares.multiply(self.sky).tocsr().sum(axis=1) / squares.sum(axis=1)

    def patches(self, centres: Array) -> PatchSpectra:
        """Return the channels' cross-spectra in multipole bands, in uK_CMB^2 sr, over each square patch's valid sky.

        `centres` is (patch, 2): longitude and latitude in degrees. The result also holds the noise bias and the numbers
        of modes.
        """
        squares = square_weights(centres, self.size_deg, self.nside)
        return self._weighted_spectra(squares.multiply(self.sky).tocsr())

    def cmb_power(self) -> Array:
        """Return the CMB's power (band,) in uK_CMB^2 sr, from an internal linear combination over all the valid sky.

        It is zero in a multipole band in which no channel's beam can be removed.
        """
        whole_sky = self._weighted_spectra(self.sky[None].astype(float))
        power = np.zeros(len(self.usable))
        for band, usable in enumerate(self.usable):
            if usable.any():
                moments = whole_sky.moments[0, band][np.ix_(usable, usable)]
                power[band] = ilc_power(moments, whole_sky.noise[0, band, usable], whole_sky.modes[0, band])
        return power
