"""Errors from the marginal posterior, tempered to the estimator's real scatter."""

from collections.abc import Callable

import numpy as np

from ccasep.base.arrays import Array

Marginal = Callable[[Array, Array], Array]  # (values, rows) -> -2 ln p


def sandwich(hessian: Array, gradient_covariance: Array) -> Array:
    """The covariance J^-1 K J^-1 of the minimum of an objective."""
    inverse = np.linalg.inv(hessian)
    return inverse @ gradient_covariance @ inverse


def tempered_marginal(
    marginal: Marginal,
    rows: Array,
    best: Array,
    hessian: Array,
    covariance: Array,
    bounds: Array,
    parameter: int,
    points: int = 9,
) -> tuple[Array, Array]:
    """One parameter's values and their probabilities, each (patch, point).

    The other parameters follow the floor of the valley. The exponent is divided by the temperature that
    gives the peak the width of `covariance`; the tails and the bounds then shape the rest.
    """
    inverse, variance = np.linalg.inv(hessian), covariance[:, parameter, parameter]
    valley = inverse[:, parameter] / inverse[:, parameter, parameter, None]
    temperature = variance / (2 * inverse[:, parameter, parameter])
    centre, reach = best[:, parameter], 4.5 * np.sqrt(variance)
    low, high = (np.maximum(centre - reach, bounds[0, parameter]), np.minimum(centre + reach, bounds[1, parameter]))
    grid = low[:, None] + (high - low)[:, None] * (np.arange(points) + 0.5) / points
    offsets = (grid - centre[:, None]).T[..., None]
    exponent = np.stack([marginal(np.clip(best + valley * step, *bounds), rows) for step in offsets], 1)
    density = np.exp(-(exponent - exponent.min(1, keepdims=True)) / (2 * temperature[:, None]))
    return grid, density / density.sum(1, keepdims=True)


def marginal_errors(
    marginal: Marginal, rows: Array, best: Array, hessian: Array, covariance: Array, bounds: Array
) -> Array:
    """(patch, parameter): the rms distance of each tempered marginal from the best fit."""
    errors = np.empty_like(best)
    for i in range(best.shape[1]):
        grid, probability = tempered_marginal(marginal, rows, best, hessian, covariance, bounds, i)
        errors[:, i] = np.sqrt((probability * (grid - best[:, i, None]) ** 2).sum(1))
    return errors
