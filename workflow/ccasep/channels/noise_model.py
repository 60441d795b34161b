"""What every stage knows of a channel's noise: its level over the sky, its spectrum, and how to draw it."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from ccasep.base.arrays import Array
from ccasep.base.lazy import LazyArrays
from ccasep.base.seeds import stream
from ccasep.base.stokes import covariance_root, draw_correlated
from ccasep.sphere.harmonics import analyse, analyse_precisely, filtered, resize
from ccasep.sphere.pixels import nside_of, pixel_area, regrade


@dataclass(frozen=True)
class NoiseModel(ABC):
    """Noise whose coefficients are `transfer` times those of white noise of the given `level`."""

    level: Array  # (packed, pixel) in uK_CMB^2 sr: a covariance times the pixel's area, so the same at any nside
    transfer: Array  # (l,): one for white noise

    @property
    def lmax(self) -> int:
        """The band limit of the draws."""
        return len(self.transfer) - 1

    @abstractmethod
    def draw(self, seed: int, index: int, *, difference: bool = False) -> Array:
        """The coefficients (field, coefficient), in uK_CMB, of realisation `index`.

        With `difference` they are those of the splits' half difference, which is as large and independent.
        """

    def accurate_to(self, lmax: int) -> Self:
        """This model, with draws that have the power of the data's own noise at least as far as `lmax`."""
        return self


@dataclass(frozen=True)
class GaussianNoise(NoiseModel):
    """Noise that is drawn independently in each pixel, and then filtered."""

    spin: int
    channel: str  # names the random streams
    map_nside: int  # of the channel's own map
    map_lmax: int  # to which that map was transformed
    draw_nside: int | None = None  # by default that of `level`
    iterate: bool = False  # whether draws are transformed with the iterations that the map was

    def accurate_to(self, lmax: int) -> Self:
        """Below 2 nside one quick transform, on any grid, gives noise its true power to 0.1%.

        Beyond it, the power depends on the grid and on the iterations, so the draws follow the map in both.
        """
        if lmax > 2 * self.map_nside:
            return replace(self, draw_nside=self.map_nside, iterate=True)
        if lmax > 2 * nside_of(self.level):
            return replace(self, draw_nside=2 * nside_of(self.level))
        return self

    @property
    def drawn_on_own_grid(self) -> bool:
        """Whether `draw_pixels` has the pixels of `level`."""
        return self.draw_nside in (None, nside_of(self.level))

    @cached_property
    def _root(self) -> Array:
        """The Cholesky factor (packed, pixel) of the covariance in each pixel of a draw."""
        nside = self.draw_nside or nside_of(self.level)
        return covariance_root(regrade(self.level, nside) / np.float32(pixel_area(nside)))

    def draw_pixels(self, seed: int, index: int, *, difference: bool = False) -> Array:
        """White noise of this level, (stokes, pixel) in uK_CMB."""
        purpose = "difference" if difference else "noise"
        return draw_correlated(self._root, stream(seed, purpose, self.channel, index))

    def coefficients(self, pixels: Array) -> Array:
        """What the noise from `draw_pixels` adds to the channel's coefficients."""
        if self.iterate:
            alm = analyse_precisely(pixels, self.map_lmax, spin=self.spin)
        else:
            alm = analyse(pixels, self.lmax, spin=self.spin)
        return filtered(alm, self.transfer)

    def draw(self, seed: int, index: int, *, difference: bool = False) -> Array:
        """A fresh Gaussian realisation."""
        return self.coefficients(self.draw_pixels(seed, index, difference=difference))


@dataclass(frozen=True)
class SimulatedNoise(NoiseModel):
    """The user's own noise maps. `level` and `transfer` were measured on them."""

    simulations: LazyArrays  # their coefficients, which were made as the data's were

    def draw(self, seed: int, index: int, *, difference: bool = False) -> Array:
        """The user's map of this index. The next one stands in for the half difference."""
        if difference:
            index += 1
        return resize(self.simulations.read(index % self.simulations.count), self.lmax)
