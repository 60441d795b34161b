"""Errors from the disagreement between overlapping patches."""

import numpy as np

from ccasep.base.arrays import Array
from ccasep.sphere.pixels import tangent_frame

LEAST_OVERLAP = 0.6


def overlaps(centres: Array, others: Array, size_deg: float) -> Array:
    """(centre, other): the share of its area that a square patch has in common with another."""
    outward, east, north = tangent_frame(*centres.T.astype(float))
    points = tangent_frame(*others.T.astype(float))[0].T
    depth = outward @ points
    shares = [1 - np.abs(np.arctan2(axis @ points, depth)) / np.radians(size_deg) for axis in (east, north)]
    return np.maximum(shares[0], 0) * np.maximum(shares[1], 0)


def redundancy_errors(centres: Array, values: Array, converged: Array, size_deg: float) -> Array:
    """(patch, parameter): the distance of each fit from the mean of the fits that overlap it by over 60%.

    NaN where a patch did not converge or has no such neighbour.
    """
    good, errors = np.flatnonzero(converged), np.full(values.shape, np.nan)
    for rows in np.array_split(good, len(good) // 500 + 1):
        sample = overlaps(centres[rows], centres[good], size_deg) > LEAST_OVERLAP
        count = sample.sum(1, keepdims=True)
        errors[rows] = np.where(count > 1, np.abs(sample @ values[good] / count - values[rows]), np.nan)
    return errors
