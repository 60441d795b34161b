"""Second moments of flat patches, and how noise scatters any linear function of them."""

from functools import cached_property
from itertools import product

import numpy as np
from ducc0 import fft

from ccasep.base.arrays import Array
from ccasep.cca.cutouts import Cutouts
from ccasep.cca.flat_design import FlatDesign


def _forward(maps: Array) -> Array:
    """Patch by patch: in one call, the rounding would depend on a patch's place in the batch."""
    return np.array([fft.r2c(own, axes=(own.ndim - 2, own.ndim - 1)) for own in maps])


def _backward(modes: Array) -> Array:
    """The unnormalised inverse of `_forward`."""
    axes = (modes.ndim - 3, modes.ndim - 2)
    return np.array([fft.c2r(own, axes=axes, lastsize=modes.shape[-2], forward=False) for own in modes])


class FlatPatches:
    """The statistics of some patches."""

    def __init__(self, design: FlatDesign, centres: Array) -> None:
        self.design, grid, rows = design, design.grid, design.rows
        cutouts = Cutouts(grid, centres)
        pixels = cutouts.pixels(design.sky)
        self._taper = design.taper * design.sky[pixels]
        self._taper = (self._taper / np.sqrt((self._taper**2).sum((1, 2), keepdims=True))).astype(np.float32)
        cell = (grid.width / grid.side) ** 2
        maps = np.stack([cutouts.of_alm(alm)[rows].swapaxes(0, 1) for alm in design.alms], 2)
        modes = _forward(self._centred(maps) * (self._taper[:, None, None] * cell**0.5))
        self._modes = modes.reshape(*modes.shape[:3], -1)  # (patch, stokes, channel, mode)
        area = self._taper**2 * grid.secant.astype(np.float32) ** 3
        # (patch, stokes, stokes, channel, y, x), as the tapered flat patch sees it
        self._noise = np.empty((len(centres), len(rows), *maps.shape[1:]), np.float32)
        for i, channel in enumerate(design.channels):
            level = cutouts.of_covariance(channel.noise.level, pixels)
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
        power = shapes - (1 - kept[:, None]) * shapes[:, :1, 1:2]
        level = np.einsum("pssc->pc", self._noise.sum((-2, -1)).astype(float)) / self._noise.shape[1]
        return self.design.mode_weights @ power.reshape(*level.shape, -1).swapaxes(1, 2) * level[:, None]

    @cached_property
    def counts(self) -> Array:
        """(patch, statistic): independent modes that survive the taper."""
        multiplicity = self.design.grid.multiplicity.ravel()
        weights = self.design.mode_weights
        modes = np.abs(weights).sum(1) ** 2 / (weights**2 / multiplicity).sum(1) * self._modes.shape[1]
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
