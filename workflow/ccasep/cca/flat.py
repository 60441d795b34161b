"""Second moments of flat patches, and how noise scatters any linear function of them.

A statistic is a weighted sum of Re X X* over Fourier modes: an annulus gives a binned cross-spectrum.
"""

from collections.abc import Sequence
from functools import cached_property
from itertools import product

import numpy as np
from ducc0 import fft

from ccasep.arrays import Array
from ccasep.cca.cutouts import Cutouts, FlatGrid
from ccasep.cca.sky_weights import deconvolution, reach, sky_weights
from ccasep.channels.channel import Channel
from ccasep.config.sections import Estimator
from ccasep.sphere.harmonics import filtered
from ccasep.sphere.windows import ramp

_TAPER_SHARE = 0.3  # of the half width
_STOKES_ROWS = {"QU": [0, 1], "Q": [0], "U": [1]}


def _forward(maps: Array) -> Array:
    """Patch by patch: in one call, the rounding would depend on a patch's place in the batch."""
    return np.array([fft.r2c(own, axes=(own.ndim - 2, own.ndim - 1)) for own in maps])


def _backward(modes: Array) -> Array:
    """The unnormalised inverse of `_forward`."""
    axes = (modes.ndim - 3, modes.ndim - 2)
    return np.array([fft.c2r(own, axes=axes, lastsize=modes.shape[-2], forward=False) for own in modes])


def _flat_spectrum(grid: FlatGrid, taper: Array, spectrum: Array) -> Array:
    """An isotropic spectrum on the patch's modes, averaged over the projection's stretch."""
    secant, weight = grid.secant.ravel(), (taper**2 * grid.secant**3).ravel()
    secants = np.quantile(secant, (np.arange(8) + 0.5) / 8, weights=weight, method="inverted_cdf")
    along = np.cos((np.arange(4) + 0.5) * np.pi / 8)[:, None] ** 2
    stretch = np.sqrt(along * secants**4 + (1 - along) * secants**2).ravel()
    ell = np.hypot(*grid.wave_vectors)[..., None] * stretch
    return np.interp(ell, np.arange(len(spectrum)), spectrum, right=0).mean(-1)


class FlatDesign:
    """What all the patches of one estimator share."""

    def __init__(self, channels: Sequence[Channel], estimator: Estimator) -> None:
        self.channels, self.grid = channels, FlatGrid(estimator.patch_size_deg, estimator.lmax)
        self.rows = _STOKES_ROWS[estimator.stokes] if channels[0].spin else [0]
        edge = ramp(np.abs(self.grid.coordinates) / (self.grid.width / 2), 1, 1 - _TAPER_SHARE)
        self.taper, self.sky = edge[:, None] * edge, sky_weights(channels)
        # Beams are divided out on the sphere, mode by mode; at the centres of bins they would bias the fit.
        filters = [deconvolution(channel) for channel in channels]
        self.alms = [filtered(c.alm, f) for c, f in zip(channels, filters, strict=True)]
        shapes = [(f * c.noise_transfer) ** 2 for c, f in zip(channels, filters, strict=True)]
        for shape in shapes:
            shape[:2] = shape[2]  # the patch's mean takes the place of these multipoles
        self.noise_shapes = np.array([_flat_spectrum(self.grid, self.taper, shape) for shape in shapes])
        self.mode_weights, self.multipoles, self.usable = self._annuli()

    def _annuli(self) -> tuple[Array, Array, Array]:
        """Weights (bin, mode) that average, each bin's mean multipole, and (bin, channel) trust."""
        grid, ell = self.grid, np.hypot(*self.grid.wave_vectors).ravel()
        fundamental, stretch = 2 * np.pi / grid.width, grid.secant[grid.side // 2, 0] ** 2
        top = max(grid.lmax / stretch, 1.5 * fundamental)
        edges = [0.5 * fundamental, 1.5 * fundamental]
        while (following := edges[-1] + max(fundamental, 0.2 * edges[-1])) <= top:
            edges.append(following)
        inside = np.digitize(ell, edges) == np.arange(1, len(edges))[:, None]
        weights = inside * grid.multiplicity.ravel()
        weights /= weights.sum(1, keepdims=True)
        reaches = np.array([reach(channel) for channel in self.channels])
        usable = (reaches == grid.lmax) | (np.array(edges[1:])[:, None] * stretch + fundamental < reaches)
        return weights, weights @ ell, usable


class FlatPatches:
    """The statistics of some patches, in uK^2 sr."""

    def __init__(self, design: FlatDesign, centres: Array) -> None:
        self.design, grid, rows = design, design.grid, design.rows
        cutouts = Cutouts(grid, centres)
        pixels = cutouts.pixels(design.sky)
        weights = design.sky[pixels]
        self.sky_fraction = (weights * design.taper).sum((1, 2)) / design.taper.sum()
        # An empty patch keeps the bare taper so that its algebra stays finite; the caller flags it.
        self._taper = design.taper * np.where(self.sky_fraction[:, None, None] > 0.01, weights, 1)
        self._taper = (self._taper / np.sqrt((self._taper**2).sum((1, 2), keepdims=True))).astype(np.float32)
        cell = (grid.width / grid.side) ** 2
        maps = np.stack([cutouts.of_alm(alm)[rows].swapaxes(0, 1) for alm in design.alms], 2)
        modes = _forward(self._centred(maps) * (self._taper[:, None, None] * cell**0.5))
        self._modes = modes.reshape(*modes.shape[:3], -1)  # (patch, stokes, channel, mode)
        area = self._taper**2 * grid.secant.astype(np.float32) ** 3
        # (patch, stokes, stokes, channel, y, x), as the tapered flat patch sees it
        self._noise = np.empty((len(centres), len(rows), *maps.shape[1:]), np.float32)
        for i, channel in enumerate(design.channels):
            level = cutouts.of_covariance(channel.noise_level, pixels)
            for (s, first), (t, second) in product(enumerate(rows), repeat=2):
                np.multiply(level[first + second], area, out=self._noise[:, s, t, i])

    def _centred(self, maps: Array) -> Array:
        """Maps (patch, ..., y, x) less their tapered means."""
        taper = self._taper.reshape(len(maps), *[1] * (maps.ndim - 3), *maps.shape[-2:])
        means = np.einsum("...yx,...yx->...", maps, taper / taper.sum((-2, -1), keepdims=True))
        return maps - means[..., None, None]

    @cached_property
    def moments(self) -> Array:
        """(patch, statistic, channel, channel), with the noise still in."""
        patches, stokes, channels, _ = self._modes.shape
        result = np.empty((patches, len(self.design.mode_weights), channels, channels))
        for index, weights in enumerate(self.design.mode_weights):
            used = np.flatnonzero(weights)
            parts = np.ascontiguousarray(self._modes[..., used], complex).view(float)
            products = parts * np.repeat(weights[used], 2) @ parts.swapaxes(-1, -2)
            result[:, index] = products.sum(1) / stokes
        return result

    @cached_property
    def noise(self) -> Array:
        """(patch, statistic, channel): the noise in `moments`, after projection, taper and mean removal."""
        taper, shapes = self._taper, self.design.noise_shapes
        once, twice = _forward(taper), _forward(taper**2)
        total = taper.sum((1, 2), keepdims=True)
        kept = 1 - 2 * (once.conj() * twice).real / total + np.abs(once / total) ** 2
        overlap = _backward(once * once.conj())[:, None]
        correlation = np.fft.irfft2(shapes).astype(np.float32) / taper[0].size
        power = _forward(overlap * correlation).real - (1 - kept[:, None]) * shapes[:, :1, 1:2]
        level = np.einsum("pssc->pc", self._noise.sum((-2, -1)).astype(float)) / self._noise.shape[1]
        return self.design.mode_weights @ power.reshape(*level.shape, -1).swapaxes(1, 2) * level[:, None]

    @cached_property
    def counts(self) -> Array:
        """(patch, statistic): independent modes that survive the taper."""
        multiplicity = self.design.grid.multiplicity.ravel()
        modes = 1 / (self.design.mode_weights**2 / multiplicity).sum(1) * self._modes.shape[1]
        return modes / (self._taper**4).sum((1, 2))[:, None] / self._taper[0].size

    def scatter(self, left: Array, right: Array) -> Array:
        """The covariance (patch, a, a) of the sums over statistics of left . moments . right.

        Both are (patch, statistic, channel, a), and `left` must see only noise. The sums are then linear in
        that noise, so this holds for any sky, however uneven, and keeps the taper's coupling of bins.
        """
        design, grid = self.design, self.design.grid
        weights = np.repeat(design.mode_weights / grid.multiplicity.ravel(), 2, axis=1).astype(np.float32)
        colour = np.sqrt(design.noise_shapes).astype(np.float32)
        # The factors can pass the range of single precision, so their scales are set aside.
        scales = [np.abs(factor).max((1, 2), keepdims=True) + 1e-150 for factor in (left, right)]
        left, right = (left / scales[0]).astype(np.float32), (right / scales[1]).astype(np.float32)
        scale = (scales[0] * scales[1])[:, 0, 0] / self._modes.shape[1]
        kernels = []
        for a in range(left.shape[-1]):
            signal = right[:, None, ..., a] @ self._modes.view(np.float32) * weights
            modes = (left[:, None, ..., a].swapaxes(-1, -2) @ signal).view(np.complex64)
            kernel = _backward(modes.reshape(*modes.shape[:2], *colour.shape) * colour)
            kernels.append(self._centred(kernel))
        covariance = np.zeros((len(left), len(kernels), len(kernels)))
        for a, first in enumerate(kernels):
            weighted = sum(first[:, s, None] * self._noise[:, s] for s in range(first.shape[1]))
            for b, second in enumerate(kernels):
                covariance[:, a, b] = np.einsum("pscyx,pscyx->psc", weighted, second).sum((1, 2), dtype=float)
        return covariance * scale[:, None] * scale[..., None]
