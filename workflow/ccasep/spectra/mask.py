"""The mask for power spectra."""

import numpy as np

from ccasep.base.arrays import Array
from ccasep.base.stokes import mean_variance
from ccasep.sphere.masks import blur


def low_variance_sky(separation_covariance: Array, threshold: float | None, smoothing_deg: float) -> Array:
    """(pixel,): true where the CMB is valid, and its separation variance at most `threshold` times the mean.

    The covariance is (packed, pixel), NaN where invalid. The paper's mask has a threshold of one; None keeps
    every valid pixel. The variance is first smoothed by a Gaussian whose FWHM is `smoothing_deg`.
    """
    variance = mean_variance(separation_covariance)
    valid = np.isfinite(variance)
    if threshold is None or not valid.any():
        return valid
    limit = threshold * variance[valid].mean()
    variance = np.nan_to_num(variance)
    if smoothing_deg:
        variance = blur(variance, 60 * smoothing_deg)
    return valid & (variance <= limit)


def effective_sky_fraction(mask: Array) -> float:
    """The share of each multipole's 2 l + 1 modes that survives a weighting: <w^2>^2 / <w^4> (Hivon et al. 2002)."""
    return float(np.mean(mask**2) ** 2 / np.mean(mask**4))
