"""Covariances measured on a finite number of simulations."""

import numpy as np

from ccasep.base.arrays import Array
from ccasep.base.errors import InputError


def sample_covariance(samples: Array) -> Array:
    """Of (realisation, ...), over the other axes flattened."""
    return np.atleast_2d(np.cov(samples.reshape(len(samples), -1), rowvar=False))


def fewest_realisations(size: int) -> int:
    """With fewer, the correction to the inverse would pass a factor of two, and its scatter grow with it."""
    return 2 * size + 3


def corrected_inverse(covariance: Array, realisations: int) -> Array:
    """An unbiased inverse (Hartlap et al. 2007)."""
    size = len(covariance)
    if realisations < fewest_realisations(size):
        raise InputError(
            f"{realisations} realisations are too few to invert the covariance of {size} bandpowers. "
            f"Raise monte_carlo.noise_realisations to {fewest_realisations(size)} or more, or use fewer bins."
        )
    scale = np.sqrt(np.diag(covariance))
    inverse = np.linalg.inv(covariance / scale / scale[:, None]) / scale / scale[:, None]
    return inverse * (realisations - size - 2) / (realisations - 1)
