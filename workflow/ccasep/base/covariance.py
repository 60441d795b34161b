"""Covariances measured on a finite number of simulations."""

import numpy as np

from ccasep.base.arrays import Array
from ccasep.base.errors import InputError


def sample_covariance(samples: Array) -> Array:
    """The unbiased covariance (size, size) of `samples` (realisation, ...), whose other axes are flattened."""
    vectors = samples.reshape(len(samples), -1)
    return np.atleast_2d(np.cov(vectors, rowvar=False))


def fewest_realisations(size: int) -> int:
    """How many realisations `corrected_inverse` needs for a covariance of `size` numbers.

    With fewer, the correction to the inverse would pass a factor of two, and its scatter grow with it.
    """
    return 2 * size + 3


def corrected_inverse(covariance: Array, realisations: int) -> Array:
    """An unbiased inverse of a sample covariance: (n - p - 2) / (n - 1) C^-1 (Hartlap et al. 2007).

    n is the number of `realisations` that C was measured on, and p its size.
    """
    size = len(covariance)
    if realisations < fewest_realisations(size):
        raise InputError(
            f"{realisations} realisations are too few to invert the covariance of {size} bandpowers. "
            f"Raise monte_carlo.noise_realisations to {fewest_realisations(size)} or more, or use fewer bins."
        )
    # Variances can span many decades, so it is the correlation matrix that is inverted.
    sigma = np.sqrt(np.diag(covariance))
    correlation = covariance / sigma / sigma[:, None]
    inverse = np.linalg.inv(correlation) / sigma / sigma[:, None]
    hartlap_factor = (realisations - size - 2) / (realisations - 1)
    return hartlap_factor * inverse
