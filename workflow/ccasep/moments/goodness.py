"""How well a model and the stated noise describe the channels' cross-spectra."""

from dataclasses import dataclass

import numpy as np

from ccasep.base.arrays import Array


@dataclass(frozen=True)
class Misfit:
    """A statistic that is distributed about as chi-squared. Those of independent data add."""

    chi2: float
    degrees_of_freedom: float

    def __add__(self, other: "Misfit") -> "Misfit":
        """Return the misfit of both sets of data together."""
        return Misfit(self.chi2 + other.chi2, self.degrees_of_freedom + other.degrees_of_freedom)

    def after_fitting(self, parameters: float) -> "Misfit":
        """Allow for this many parameters that the data have determined."""
        return Misfit(self.chi2, self.degrees_of_freedom - parameters)

    @property
    def probability(self) -> float:
        """The probability of a larger chi-squared, if the model is right."""
        from scipy.special import chdtrc  # slow to import

        return float(chdtrc(max(self.degrees_of_freedom, 1), self.chi2))


def few_modes_scale(size: Array, modes: Array) -> Array:
    """Return the factor (bin,) that gives the chi-squared of spectra with few modes the variance of a true one.

    For n x n spectra, Nagao's (1973) statistic has a mean of n (n + 1) / 2 however few the modes, but its variance
    exceeds twice that by n (2 n^2 + 5 n + 5) / modes. Both the statistic and its mean are to be multiplied by the
    factor. `size` is n, and it and `modes` are (bin,).
    """
    return (size + 1) / (size + 1 + (2 * size**2 + 5 * size + 5) / modes)


def wishart_misfit(whitened: Array, directions: Array, modes: Array, per_draw: Array | float = 0.0) -> Misfit:
    """Return Nagao's statistic, the sum over bins of modes / 2 x tr (C - 1)^2.

    Parameters
    ----------
    whitened : (bin, n, n)
        Spectra C whose mean should be the unit matrix.
    directions, modes : (bin,)
        How many of the n directions are alive, and how many modes the spectra are the mean of.
    per_draw : (bin,) or float
        One over the number of simulations that gave each channel's expected noise. Its error adds n times this.
    """
    statistic = modes / 2 * np.square(whitened - np.eye(whitened.shape[-1])).sum(axis=(1, 2))
    n = np.maximum(directions, 0)
    scale = few_modes_scale(n, modes)
    return Misfit(float(scale @ statistic), float(scale @ (n * (n + 1) / 2 + n * per_draw)))
