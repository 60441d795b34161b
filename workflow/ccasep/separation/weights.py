"""A linear separation, whichever way its weights were chosen."""

from dataclasses import dataclass

import numpy as np

from ccasep.base.arrays import Array


@dataclass(frozen=True)
class Weights:
    """The reconstruction matrix W of each pixel, in each band of multipole. The CMB is component 0."""

    values: Array  # (band, component, stokes out, channel, stokes in, pixel)

    def components(self, smoothed: Array) -> Array:
        """s = W x (eq. 11): (component, stokes, pixel) from maps (band, channel, stokes, pixel)."""
        # b: band, c: component, s and t: Stokes out and in, i: channel, p: pixel
        return np.einsum("bcsitp,bitp->csp", self.values, smoothed)

    def cmb(self, smoothed: Array) -> Array:
        """The CMB alone, (stokes, pixel) in uK_CMB."""
        return Weights(self.values[:, :1]).components(smoothed)[0]

    def __sub__(self, other: "Weights") -> "Weights":
        """The weights that give the difference of two separations."""
        return Weights(self.values - other.values)
