"""A harmonic internal linear combination: the blind baseline, which assumes nothing about the foregrounds."""

import numpy as np

from ccasep.base.arrays import Array
from ccasep.sphere.harmonics import cross_spectrum, filtered, lmax_of

_MODES_PER_CHANNEL = 100  # in a bin; the ILC cancels about one part in this many of the CMB's power


def _equal_mode_bins(modes: Array, modes_per_bin: int) -> Array:
    """(l,): the bin of each multipole, given its number of `modes`. The last bin takes what is left over."""
    counted = np.minimum(np.cumsum(modes), modes.sum() - modes_per_bin)
    return np.unique(counted // modes_per_bin, return_inverse=True)[1]


def ilc_weights(alms: Array) -> Array:
    """w = C^-1 1 / (1^T C^-1 1), as (channel, field, l), for coefficients (channel, field, coefficient) at one beam.

    E and B have their own weights.
    """
    channels = len(alms)
    modes = 2 * np.arange(lmax_of(alms) + 1) + 1
    bins = _equal_mode_bins(modes, _MODES_PER_CHANNEL * channels)
    weights = []
    for field in alms.swapaxes(0, 1).astype(complex):
        spectra = [[np.bincount(bins, modes * cross_spectrum(first, second)) for first in field] for second in field]
        covariance = np.transpose(spectra)  # (bin, channel, channel)
        unnormalised = np.linalg.solve(covariance, np.ones((channels, 1)))[..., 0]
        binned = unnormalised / unnormalised.sum(axis=1, keepdims=True)
        weights.append(binned[bins].T)
    return np.stack(weights, axis=1)


def apply_ilc(weights: Array, alms: Array) -> Array:
    """The CMB's coefficients (field, coefficient), from `ilc_weights` and the channels' coefficients."""
    return np.sum([filtered(alm, window) for alm, window in zip(alms, weights, strict=True)], axis=0)
