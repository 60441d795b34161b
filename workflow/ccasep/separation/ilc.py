"""A harmonic internal linear combination: the blind baseline, which assumes nothing about the foregrounds."""

import numpy as np

from ccasep.base.arrays import Array
from ccasep.sphere.harmonics import cross_spectrum, filtered, lmax_of

_MODES_PER_CHANNEL = 100  # in a bin; the ILC cancels about one part in this many of the CMB's power


def ilc_weights(alms: Array) -> Array:
    """(channel, field, l) for coefficients (channel, field, coefficient) at one beam; E and B have their own."""
    modes = 2 * np.arange(lmax_of(alms) + 1) + 1
    bins = np.unique(
        np.minimum(np.cumsum(modes), modes.sum() - _MODES_PER_CHANNEL * len(alms)) // (_MODES_PER_CHANNEL * len(alms)),
        return_inverse=True,
    )[1]
    weights = []
    for field in alms.swapaxes(0, 1).astype(complex):
        covariance = np.array([[np.bincount(bins, modes * cross_spectrum(a, b)) for a in field] for b in field]).T
        inverse = np.linalg.solve(covariance, np.ones((len(alms), 1)))[..., 0]
        weights.append((inverse / inverse.sum(1, keepdims=True))[bins].T)
    return np.stack(weights, 1)


def apply_ilc(weights: Array, alms: Array) -> Array:
    return np.sum([filtered(alm, window) for alm, window in zip(alms, weights, strict=True)], axis=0)
