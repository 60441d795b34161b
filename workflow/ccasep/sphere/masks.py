"""Masks: filling what they hide, growing them and softening their edges."""

import numpy as np

from ccasep.base.arrays import Array
from ccasep.base.units import ARCMIN
from ccasep.sphere.harmonics import smooth_scalars
from ccasep.sphere.pixels import base, nside_of, pixel_area, regrade
from ccasep.sphere.windows import beam_reach, gaussian_beam

_MOST_RELAXED_PIXELS = 4_000_000  # the neighbour table of more would cost gigabytes


def fill_gaps(maps: Array, valid: Array) -> Array:
    """Maps (n, pixel) with invalid pixels replaced by a smooth continuation of the valid ones.

    What the invalid pixels held is never read, and the gap leaves no sharp edge to ring in a transform.
    """
    if valid.all():
        return maps
    nside, gaps = nside_of(maps), np.flatnonzero(~valid)
    filled = np.where(valid, maps, 0)
    if nside == 1:
        filled[:, gaps] = filled[:, valid].mean(1, keepdims=True)
        return filled
    cover = regrade(valid, nside // 2)
    coarse = regrade(filled, nside // 2) / np.maximum(cover, 1e-9).astype(filled.dtype)
    filled[:, gaps] = regrade(fill_gaps(coarse, cover > 0), nside)[:, gaps]
    if gaps.size <= _MOST_RELAXED_PIXELS:
        sides = base(nside).neighbors(gaps)[:, ::2].T
        for _ in range(8):
            filled[:, gaps] = (filled[:, gaps] + sum(filled[:, side] for side in sides)) / 5
    return filled


def blur(field: Array, fwhm_arcmin: float) -> Array:
    """One map smoothed by a Gaussian, widened to 2.5 pixels if need be so that it does not ring."""
    nside = nside_of(field)
    fwhm_arcmin = max(fwhm_arcmin, 2.5 * np.sqrt(pixel_area(nside)) / ARCMIN)
    lmax = max(2, min(3 * nside - 1, beam_reach(fwhm_arcmin, 1e-4)))
    return smooth_scalars(field[None].astype(np.float32), gaussian_beam(fwhm_arcmin, lmax))[0]


def shrink(valid: Array, fwhm_arcmin: float) -> Array:
    """The pixels that draw under 2% of their value from invalid ones, once smoothed by this beam."""
    return valid if valid.all() else valid & (blur(~valid, fwhm_arcmin) < 0.02)


def apodise(valid: Array, width_deg: float, shape: str = "C2") -> Array:
    """A binary mask tapered over `width_deg` by the C1 or C2 function of Grain et al. (2009)."""
    weights = valid.astype(float)
    if width_deg == 0 or valid.all() or not valid.any():
        return weights
    from scipy.spatial import KDTree

    grid, hidden, kept = base(nside_of(valid)), np.flatnonzero(~valid), np.flatnonzero(valid)
    around = grid.neighbors(hidden)
    edge = hidden[(valid[around] & (around >= 0)).any(1)]
    reach = 2 * np.sin(np.radians(width_deg) / 2)
    chord = KDTree(grid.pix2vec(edge)).query(grid.pix2vec(kept), distance_upper_bound=reach)[0]
    x = np.minimum(chord / reach, 1)
    weights[kept] = x - np.sin(2 * np.pi * x) / (2 * np.pi) if shape == "C1" else (1 - np.cos(np.pi * x)) / 2
    return weights
