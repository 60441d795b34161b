"""Gaussian index fields on the sphere, given how much each pixel says about them.

A field is held as coefficients u of unit prior variance, with the map = synthesis of sqrt(C_l) u. Its
posterior precision is then 1 + sqrt(C) Y^T F Y sqrt(C), which conjugate gradients invert.
"""

import logging
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ccasep.base.arrays import Array
from ccasep.sphere.harmonics import analyse, degrees_and_orders, draw_alm, filtered, resize, synthesise
from ccasep.sphere.masks import blur
from ccasep.sphere.pixels import nside_holding, nside_of, pixel_area, regrade
from ccasep.sphere.windows import geometric_nodes, mode_density, partition, trimmed

log = logging.getLogger(__name__)

_MOST_ITERATIONS = 400


def _to_maps(alm: Array, nside: int) -> Array:
    return np.array([synthesise(row[None], nside)[0] for row in alm])


def _to_alm(maps: Array, lmax: int) -> Array:
    return np.array([analyse(row[None], lmax)[0] for row in maps])


def _dot(first: Array, second: Array, lmax: int) -> float:
    """Each coefficient with m > 0 stands for two."""
    return float(2 * np.vdot(first, second).real - np.vdot(first[:, : lmax + 1], second[:, : lmax + 1]).real)


def _times(matrices: Array, maps: Array) -> Array:
    return np.einsum("abp,bp->ap", matrices, maps)


@dataclass(frozen=True)
class FieldPosterior:
    """The prior runs beyond `lmax`, where the data say nothing, so that draws include unresolved structure."""

    spectra: Array  # (parameter, l): the prior
    fisher: Array  # (parameter, parameter, pixel): information per steradian
    response: Array  # (l,): how the beam of the data smooths a field

    @property
    def nside(self) -> int:
        return nside_of(self.fisher)

    @property
    def lmax(self) -> int:
        return 2 * self.nside

    @cached_property
    def _seen_spectra(self) -> Array:
        return self.spectra[:, : self.lmax + 1] * self.response**2

    @cached_property
    def _root(self) -> Array:
        return np.sqrt(self._seen_spectra)[:, degrees_and_orders(self.lmax)[0]]

    def to_maps(self, unit: Array) -> Array:
        """The fields as the data see them."""
        return _to_maps(unit * self._root, self.nside)

    def from_maps(self, density: Array) -> Array:
        """The adjoint of `to_maps`, for maps per steradian."""
        return _to_alm(density, self.lmax) * self._root

    @cached_property
    def _bands(self) -> list[tuple[Array, Array]]:
        """For each octave, a window and the inverse of the precision as it would be if F were locally even."""
        bands, count = [], len(self.spectra)
        spectra = self._seen_spectra
        for power in partition(geometric_nodes(2, self.lmax, 2.3), self.lmax):
            lmax, weights = len(trimmed(power)) - 1, power * mode_density(self.lmax, 0)
            nside = min(self.nside, nside_holding(lmax))
            local = np.array([blur(row, 60 * 200 / lmax) for row in regrade(self.fisher, nside).reshape(count**2, -1)])
            strengths, axes = np.linalg.eigh(local.T.reshape(-1, count, count).astype(float))
            local = axes * np.abs(strengths)[:, None] @ axes.swapaxes(1, 2)
            prior = np.exp(np.log(spectra) @ weights / weights.sum())
            inverse = np.linalg.inv(local + np.diag(1 / prior))
            # Within the band, follow the prior's slope as far as the prior, not the data, sets the precision.
            typical = np.median(np.einsum("paa->ap", local), axis=1)[:, None]
            window = np.sqrt(power * (1 / prior[:, None] + typical) / (1 + typical * spectra))
            bands.append((window[:, : lmax + 1], np.ascontiguousarray(inverse.transpose(1, 2, 0), np.float32)))
        return bands

    def _precondition(self, unit: Array) -> Array:
        total, unit = np.zeros_like(unit), unit.astype(np.complex64)
        for window, inverse in self._bands:
            maps = _times(inverse, _to_maps(filtered(unit, window), nside_of(inverse)))
            total += resize(filtered(_to_alm(maps, window.shape[1] - 1), window), self.lmax)
        return total

    def _precision(self, unit: Array) -> Array:
        return unit + self.from_maps(_times(self.fisher, self.to_maps(unit)))

    def solve(self, target: Array, start: Array | None = None, tolerance: float = 0.002) -> Array:
        """The precision's inverse times `target`, to `tolerance` of a posterior standard deviation per mode."""
        solution = np.zeros_like(target, complex) if start is None else start.copy()
        residual = target - self._precision(solution)
        direction, previous, enough = np.zeros_like(solution), 1.0, tolerance**2 * len(target) * self.lmax**2
        for _ in range(_MOST_ITERATIONS):
            step = self._precondition(residual)
            size = _dot(residual, step, self.lmax)
            if size <= enough:
                return solution
            direction, previous = step + size / previous * direction, size
            image = self._precision(direction)
            length = size / _dot(direction, image, self.lmax)
            solution, residual = solution + length * direction, residual - length * image
        log.warning("the index fields did not fully converge in %d iterations", _MOST_ITERATIONS)
        return solution

    def white(self, rng: np.random.Generator) -> Array:
        return draw_alm(np.ones((len(self.spectra), self.lmax + 1)), rng).astype(complex)

    @cached_property
    def _fisher_root(self) -> Array:
        strengths, axes = np.linalg.eigh(self.fisher.T)
        return (axes * np.sqrt(strengths.clip(0) / pixel_area(self.nside))[:, None]).transpose(1, 2, 0)

    def draw(self, rng: np.random.Generator, window: Array | None = None) -> Array:
        """(parameter, pixel): one draw of the fields' error, with all its correlations, smoothed by `window`."""
        noise = _times(self._fisher_root, rng.standard_normal(self.fisher.shape[1:]))
        unit, ell = (
            self.solve(self.white(rng) + self.from_maps(noise), tolerance=0.02),
            np.arange(self.spectra.shape[1]),
        )
        alm = filtered(unit, np.sqrt(self.spectra)) + draw_alm(self.spectra * (ell > self.lmax), rng)
        return _to_maps(alm if window is None else filtered(alm, window[: len(ell)]), self.nside)
