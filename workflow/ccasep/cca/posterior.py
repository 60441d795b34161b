"""Errors from the marginal posterior (eqs. 28 and 29), tempered to the estimator's real scatter."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ccasep.base.arrays import Array

Marginal = Callable[[Array, Array], Array]  # (values, rows) -> -2 ln p

_REACH_SIGMA = 4.5  # of the grid on either side: a Gaussian has 0.015% of its variance further out
_POINTS = 9  # one a sigma, at which the midpoint rule gives a Gaussian's width to 0.01%


def sandwich(hessian: Array, gradient_covariance: Array) -> Array:
    """The covariance J^-1 K J^-1 of the minimum of an objective. All are (patch, parameter, parameter)."""
    inverse = np.linalg.inv(hessian)
    return inverse @ gradient_covariance @ inverse


@dataclass(frozen=True)
class Distribution:
    """Of one parameter, in equal cells."""

    values: Array  # (patch, point): the middle of each cell
    probability: Array  # (patch, point): sums to one in each patch

    @property
    def density(self) -> Array:
        """(patch, point): the probability per unit of the parameter."""
        cell = self.values[:, 1] - self.values[:, 0]
        return self.probability / cell[:, None]


@dataclass(frozen=True)
class TemperedPosterior:
    """The posterior of some patches, with its exponent divided by a temperature.

    The temperature gives the peak the width of `covariance`. The tails and the bounds then shape the rest.
    """

    marginal: Marginal
    rows: Array  # (patch,): what `marginal` calls these patches
    best: Array  # (patch, parameter)
    hessian: Array  # (patch, parameter, parameter): of the objective at `best`
    covariance: Array  # the same shape: of `best`
    bounds: Array  # (2, parameter): lowest and highest

    def _grid(self, parameter: int, points: int) -> Array:
        """(patch, point): the middles of equal cells that cover the peak, as far as the bounds allow."""
        reach = _REACH_SIGMA * np.sqrt(self.covariance[:, parameter, parameter])
        low = np.maximum(self.best[:, parameter] - reach, self.bounds[0, parameter])
        high = np.minimum(self.best[:, parameter] + reach, self.bounds[1, parameter])
        return low[:, None] + (high - low)[:, None] * (np.arange(points) + 0.5) / points

    def distribution(self, parameter: int, points: int = _POINTS) -> Distribution:
        """Of the parameter with this index, while the others follow the floor of the valley."""
        inverse = np.linalg.inv(self.hessian)
        valley = inverse[:, parameter] / inverse[:, parameter, parameter, None]
        untempered_variance = 2 * inverse[:, parameter, parameter]  # since the objective is -2 ln p
        temperature = self.covariance[:, parameter, parameter] / untempered_variance

        grid = self._grid(parameter, points)
        exponent = np.empty_like(grid)
        for point in range(points):
            offset = grid[:, point] - self.best[:, parameter]
            values = np.clip(self.best + valley * offset[:, None], *self.bounds)
            exponent[:, point] = self.marginal(values, self.rows)
        exponent -= exponent.min(axis=1, keepdims=True)
        density = np.exp(-exponent / (2 * temperature[:, None]))
        return Distribution(grid, density / density.sum(axis=1, keepdims=True))

    def errors(self) -> Array:
        """(patch, parameter): the rms distance of each distribution from the best fit."""
        errors = np.empty_like(self.best)
        for parameter in range(self.best.shape[1]):
            distribution = self.distribution(parameter)
            offsets = distribution.values - self.best[:, parameter, None]
            errors[:, parameter] = np.sqrt((distribution.probability * offsets**2).sum(axis=1))
        return errors
