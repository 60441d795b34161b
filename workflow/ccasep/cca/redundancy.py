"""Errors from the disagreement between overlapping patches (eqs. 30 and 31)."""

import numpy as np

from ccasep.base.arrays import Array
from ccasep.sphere.pixels import tangent_frame

LEAST_OVERLAP = 0.6  # of a patch's area: a fit that shares more is taken to measure the same parameters (eq. 30)
_PATCHES_AT_ONCE = 500  # whose overlaps with all others are held in memory


def overlaps(centres: Array, others: Array, size_deg: float) -> Array:
    """(centre, other): the share of its area that a square patch has in common with another.

    Both are (patch, 2), in degrees. The squares are taken to be flat, and to have parallel edges.
    """
    outward, east, north = tangent_frame(*centres.T.astype(float))
    other_outward, _, _ = tangent_frame(*others.T.astype(float))
    depth = outward @ other_outward.T
    shared = np.ones_like(depth)
    for direction in (east, north):
        offset = np.abs(np.arctan2(direction @ other_outward.T, depth))
        shared *= np.maximum(1 - offset / np.radians(size_deg), 0)
    return shared


def redundancy_errors(centres: Array, values: Array, converged: Array, size_deg: float) -> Array:
    """The size of eq. 31, (patch, parameter): each fit's distance from the mean of those that overlap it by over 60%.

    That mean includes the fit itself. NaN where a patch did not converge or has no such neighbour.
    """
    good = np.flatnonzero(converged)
    errors = np.full(values.shape, np.nan)
    for rows in np.array_split(good, len(good) // _PATCHES_AT_ONCE + 1):
        in_sample = overlaps(centres[rows], centres[good], size_deg) > LEAST_OVERLAP
        count = in_sample.sum(axis=1, keepdims=True)
        mean = (in_sample @ values[good]) / count
        errors[rows] = np.where(count > 1, np.abs(mean - values[rows]), np.nan)
    return errors
