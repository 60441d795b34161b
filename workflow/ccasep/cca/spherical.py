"""Channel x channel products in bands of multipole, kept on a coarse grid of the sphere.

A patch's spectra are then a weighted sum over its pixels, at any size or latitude, with no flat-sky error.
"""

from collections.abc import Sequence

import numpy as np

from ccasep.base.arrays import Array
from ccasep.base.stokes import mean_variance
from ccasep.cca.settings import PatchSettings
from ccasep.cca.sky_weights import deconvolution, reach, sky_weights
from ccasep.channels.channel import Channel
from ccasep.sphere.harmonics import filtered, smooth_scalars, synthesise
from ccasep.sphere.pixels import npix, nside_holding, nside_of, parents, regrade, square_weights
from ccasep.sphere.windows import geometric_nodes, mode_density, partition, ramp, squared_kernel, trimmed, wigner_d


def _products(maps: Array, nside: int) -> Array:
    """(pixel, channel, channel) at `nside`, averaged over Stokes and finer pixels of (channel, stokes, pixel)."""
    children = np.argsort(parents(nside_of(maps), nside), kind="stable").reshape(npix(nside), -1)
    grouped = maps[..., children].transpose(2, 0, 1, 3).reshape(npix(nside), len(maps), -1).astype(float)
    return grouped @ grouped.swapaxes(1, 2) / grouped.shape[-1]


def _kept_in_band(powers: Array, size_deg: float) -> Array:
    """(band,): the variance of a band's product over a patch, over what counting the patch's modes gives.

    A patch's edge scatters modes out of a band, and those no longer add noise. The patch is taken as a cap.
    """
    lmax, radius = powers.shape[1] - 1, np.radians(size_deg) / np.sqrt(np.pi)
    cosine, weights = np.polynomial.legendre.leggauss(2 * lmax)
    apart = np.minimum(np.arccos(cosine) / (2 * radius), 1)
    overlap = 2 / np.pi * (np.arccos(apart) - apart * np.sqrt(1 - apart**2))
    shared = np.sqrt(powers[:, None] * powers) * mode_density(lmax, 0) @ wigner_d(0, 0, lmax, cosine)
    return 2 * np.pi * (shared**2 @ (overlap * weights)).sum(1) / (powers @ mode_density(lmax, 0))


def _cmb_power(moments: Array, noise: Array, modes: float) -> float:
    """From whole-sky moments, blind to the foregrounds: an ILC's variance, less its noise."""
    scale = np.sqrt(np.diag(moments))
    weights = np.linalg.pinv(moments / scale / scale[:, None], hermitian=True) @ (1 / scale) / scale
    # An ILC cancels one mode of the CMB for each channel but one.
    variance = modes / max(modes - len(noise) + 1, 1) / weights.sum()
    return max(variance - (weights / weights.sum()) ** 2 @ noise, 0)


class SphericalDesign:
    """What all the patches of one estimator share. Moments are spectra in uK^2 sr, with beams removed."""

    def __init__(self, channels: Sequence[Channel], estimator: PatchSettings) -> None:
        self.channels, self.size_deg, lmax, spin = (
            channels,
            estimator.patch_size_deg,
            estimator.lmax,
            channels[0].spin,
        )
        self.nside = int(np.clip(nside_holding(int(1500 / self.size_deg)), 8, 128))
        self.sky, ell = regrade(sky_weights(channels), self.nside), np.arange(lmax + 1)
        powers = partition(geometric_nodes(max(estimator.lmin * 1.5, 8), lmax, 1.6), lmax)
        powers *= ramp(ell, estimator.lmin - 1, max(estimator.lmin, 1.5 * estimator.lmin - 1))
        density = mode_density(lmax, spin)
        self.multipoles = powers @ (density * ell) / (powers @ density)
        self.modes_per_sr = len(channels[0].alm) * (powers @ density)
        self.kept = _kept_in_band(powers, self.size_deg)
        self.usable = np.array([[len(trimmed(p)) <= reach(c) + 1 for c in channels] for p in powers])
        pairs = [self._band(np.sqrt(trimmed(power) / (power @ density))) for power in powers]
        self._moments, self._noise = (np.stack(part, 1) for part in zip(*pairs, strict=True))

    def _band(self, window: Array) -> tuple[Array, Array]:
        lmax, nside = len(window) - 1, max(self.nside, nside_holding(len(window) - 1))
        filters = [window * deconvolution(channel)[: lmax + 1] for channel in self.channels]
        maps = np.array([synthesise(filtered(c.alm, f), nside) for c, f in zip(self.channels, filters, strict=True)])
        gains = [
            mode_density(lmax, c.spin) @ (f * c.noise.transfer[: lmax + 1]) ** 2
            for c, f in zip(self.channels, filters, strict=True)
        ]
        levels = np.array([regrade(mean_variance(channel.noise.level), self.nside) for channel in self.channels])
        if lmax < 2 * self.nside:  # the band's kernel is wider than a pixel
            kernel = squared_kernel(np.pad(window, (0, lmax)))[: 2 * self.nside]
            levels = np.maximum(smooth_scalars(levels, kernel), levels.min(1, keepdims=True))
        return _products(maps, self.nside), levels.T.astype(float) * gains

    def _weights(self, centres: Array) -> tuple[Array, Array]:
        squares = square_weights(centres, self.size_deg, self.nside)
        return squares.multiply(self.sky).tocsr(), squares.sum(1)

    def sky_fraction(self, centres: Array) -> Array:
        if self.sky.min() == 1:
            return np.ones(len(centres))
        weights, pixels = self._weights(centres)
        return weights.sum(1) / pixels

    def _averages(self, weights: Array) -> tuple[Array, Array, Array]:
        total = weights.sum(1)[:, None]
        moments, noise = (
            (weights @ values.reshape(len(values), -1) / total).reshape(-1, *values.shape[1:])
            for values in (self._moments, self._noise)
        )
        area = total**2 / (weights * weights).sum(1)[:, None] * 4 * np.pi / len(self.sky)
        return moments, noise, area * self.modes_per_sr

    def patches(self, centres: Array) -> tuple[Array, Array, Array]:
        """Moments (patch, band, channel, channel), their noise (patch, band, channel), and modes (patch, band)."""
        return self._averages(self._weights(centres)[0])

    def cmb_power(self) -> Array:
        """(band,), from the whole sky."""
        moments, noise, modes = (values[0] for values in self._averages(self.sky[None].astype(float)))
        parts = zip(moments, noise, modes, self.usable, strict=True)
        return np.array([_cmb_power(m[np.ix_(u, u)], n[u], count) if u.any() else 0 for m, n, count, u in parts])
