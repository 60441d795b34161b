"""What the fit needs of a form of CCA: a function of the spectral parameters, to be minimised in each patch."""

from dataclasses import dataclass
from typing import Literal, Protocol

import numpy as np

from ccasep.base.arrays import Array
from ccasep.cca.search import Minimum

LEAST_FREEDOM = 1e-30  # stands for no degrees of freedom, so that a reduced chi-squared stays finite


@dataclass(frozen=True)
class Abscissa:
    """What tells a patch's statistics apart."""

    kind: Literal["ell", "shift"]
    values: Array  # (statistic,): mean multipoles, or lengths of shifts in degrees


class PatchObjective(Protocol):
    """The objective of some patches, on the scale of -2 ln L.

    A statistic is a bin of multipoles, whose moments are in uK^2 sr, or a shift, whose moments are in uK^2.
    `values` is (patch, parameter), for the patches in `rows` if those are given and otherwise for all.
    """

    signal: Array  # (patch, statistic, channel, channel): moments less noise
    noise: Array  # (patch, statistic, channel)
    abscissa: Abscissa

    @property
    def minimum(self) -> Minimum:
        """The best fit of each patch, searched for once from the model's starting values."""

    def gradient_covariance(self) -> Array:
        """(patch, parameter, parameter): how noise scatters the objective's gradient at the minimum."""

    def marginal(self, values: Array, rows: Array) -> Array:
        """(patch,): -2 ln p of the spectral parameters alone, up to a constant."""

    def fitted(self, values: Array) -> Array:
        """The model of `signal`, with the best source spectra. It is NaN for a channel that was left out."""

    def chi2_reduced(self, values: Array) -> Array:
        """(patch,): the power that no component can explain, over what noise should leave."""


def less_noise(moments: Array, noise: Array) -> Array:
    """C_x - C_n of eqs. 12 and 15, for moments (..., channel, channel) and independent noise (..., channel)."""
    return moments - noise[..., None] * np.eye(noise.shape[-1])


def inverse_rms(noise: Array, usable: Array) -> Array:
    """One over the root of the power `noise`. It is zero where that is not positive, or not `usable`."""
    return usable / np.sqrt(np.where(noise > 0, noise, np.inf))


def transposed(matrices: Array) -> Array:
    """With the last two axes swapped."""
    return matrices.swapaxes(-1, -2)
