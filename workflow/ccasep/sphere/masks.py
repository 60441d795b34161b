"""Masks: filling what they hide, growing them and softening their edges."""

import numpy as np

from ccasep.base.arrays import Array
from ccasep.base.units import ARCMIN
from ccasep.sphere.harmonics import smooth_scalars
from ccasep.sphere.pixels import base, nside_of, pixel_area, regrade
from ccasep.sphere.windows import beam_reach, gaussian_beam

_MOST_RELAXED_PIXELS = 4_000_000  # the neighbour table of more would cost gigabytes

_RELAXATION_SWEEPS = 8  # at each resolution: enough to smooth the blocks that the coarser one leaves
_LEAST_COVER = 1e-9  # stands in for zero where a coarse pixel has no valid child
_LEAST_FWHM_PIXELS = 2.5  # a narrower Gaussian rings when it is cut at l = 3 nside
_NEGLIGIBLE_BEAM = 1e-4  # multipoles where a beam is below this are not transformed
_MOST_LEAKAGE = 0.02  # the share of a smoothed pixel that may come from invalid ones
_SHARP_STEP = 0.2  # in weight, from one pixel to the next
_DEPTH_ARCMIN = 240  # weights with finer detail would mix more multipoles, and more E into B
_EVEN_DEPTH = 0.01  # weights that would stay this close to one are left at one
_LEAST_BLURRED = 0.05  # of the valid sky's share in a smoothed pixel: less is not divided by


def _relax(maps: Array, gaps: Array) -> None:
    """Smooth the pixels `gaps` of maps (n, pixel) in place, by Jacobi sweeps towards Laplace's equation."""
    # Every second one of a pixel's eight neighbours shares a side with it, and those four always exist.
    sides = base(nside_of(maps)).neighbors(gaps)[:, ::2].T
    for _ in range(_RELAXATION_SWEEPS):
        around = sum(maps[:, side] for side in sides)
        maps[:, gaps] = (maps[:, gaps] + around) / (1 + len(sides))


def fill_gaps(maps: Array, valid: Array) -> Array:
    """Maps (n, pixel) with invalid pixels replaced by a smooth continuation of the `valid` (pixel,) ones.

    What the invalid pixels held is never read, and the gap leaves no sharp edge to ring in a transform.
    The first guess is the same map at half the nside, where the gaps are fewer pixels wide, filled in the same way.
    """
    if valid.all():
        return maps
    nside = nside_of(maps)
    gaps = np.flatnonzero(~valid)
    filled = np.where(valid, maps, 0)
    if nside == 1:
        filled[:, gaps] = filled[:, valid].mean(axis=1, keepdims=True)
        return filled
    cover = regrade(valid, nside // 2)
    mean_of_valid = regrade(filled, nside // 2) / np.maximum(cover, _LEAST_COVER).astype(filled.dtype)
    coarse = fill_gaps(mean_of_valid, cover > 0)
    filled[:, gaps] = regrade(coarse, nside)[:, gaps]
    if gaps.size <= _MOST_RELAXED_PIXELS:
        _relax(filled, gaps)
    return filled


def blur(field: Array, fwhm_arcmin: float) -> Array:
    """A map (pixel,) smoothed by a Gaussian, which is widened if need be so that it does not ring."""
    nside = nside_of(field)
    pixel_arcmin = np.sqrt(pixel_area(nside)) / ARCMIN
    fwhm_arcmin = max(fwhm_arcmin, _LEAST_FWHM_PIXELS * pixel_arcmin)
    lmax = min(3 * nside - 1, beam_reach(fwhm_arcmin, _NEGLIGIBLE_BEAM))
    beam = gaussian_beam(fwhm_arcmin, max(lmax, 2))
    return smooth_scalars(field[None].astype(np.float32), beam)[0]


def shrink(valid: Array, fwhm_arcmin: float) -> Array:
    """The `valid` pixels that draw under 2% of their value from invalid ones, once smoothed by this beam."""
    if valid.all():
        return valid
    leakage = blur(~valid, fwhm_arcmin)
    return valid & (leakage < _MOST_LEAKAGE)


def _edge_pixels(valid: Array) -> Array:
    """The indices of the invalid pixels that touch a valid one."""
    hidden = np.flatnonzero(~valid)
    neighbours = base(nside_of(valid)).neighbors(hidden)
    exists = neighbours >= 0  # a few pixels have only seven, and -1 for the eighth
    return hidden[(valid[neighbours] & exists).any(axis=1)]


def apodise(valid: Array, width_deg: float, shape: str = "C2") -> Array:
    """A binary mask (pixel,) tapered inwards over `width_deg` by NaMaster's C1 or C2 function.

    With x the chord to the nearest invalid pixel over that of the width, C1 is x - sin(2 pi x) / 2 pi and
    C2 is (1 - cos(pi x)) / 2. Grain et al. (2009), who gave them, use the two names the other way round.
    """
    weights = valid.astype(float)
    if width_deg == 0 or valid.all() or not valid.any():
        return weights
    from scipy.spatial import KDTree

    grid = base(nside_of(valid))
    kept = np.flatnonzero(valid)
    width_chord = 2 * np.sin(np.radians(width_deg) / 2)
    edge = KDTree(grid.pix2vec(_edge_pixels(valid)))
    chord, _ = edge.query(grid.pix2vec(kept), distance_upper_bound=width_chord)
    x = np.minimum(chord / width_chord, 1)
    if shape == "C1":
        weights[kept] = x - np.sin(2 * np.pi * x) / (2 * np.pi)
    else:
        weights[kept] = (1 - np.cos(np.pi * x)) / 2
    return weights


def sharp_edge(weights: Array) -> Array:
    """(pixel,): true in the pixels of no weight that touch one of much, so that the weights step there."""
    edge = _edge_pixels(weights > 0)
    neighbours = base(nside_of(weights)).neighbors(edge)
    sharp = np.zeros(len(weights), bool)
    sharp[edge] = (weights[neighbours] * (neighbours >= 0) > _SHARP_STEP).any(axis=1)
    return sharp


def apodise_with(taper: Array, valid: Array, width_deg: float, shape: str = "C2") -> Array:
    """As `apodise`, times the weights `taper` (pixel,). Their soft edges stay, and sharp ones are tapered."""
    return taper * apodise(valid & ~sharp_edge(taper), width_deg, shape)


def depth_weights(variance: Array, valid: Array, tolerance: float = 1) -> Array:
    """(pixel,): smooth weights that go as 1 / `variance` over the `valid` sky, and stop rising at one.

    That is at `tolerance` times the variance below which half of the weight lies. A few deep spots would
    otherwise leave few modes.
    """
    precision = 1 / variance[valid].astype(float)
    typical = np.quantile(precision, 0.5, weights=precision, method="inverted_cdf")
    shortfall = np.zeros(len(valid), np.float32)
    shortfall[valid] = 1 - np.minimum(tolerance * precision / typical, 1)
    if shortfall.max() < _EVEN_DEPTH:
        return np.ones(len(valid), np.float32)
    return (1 - blur(shortfall, _DEPTH_ARCMIN) / np.maximum(blur(valid, _DEPTH_ARCMIN), _LEAST_BLURRED)).clip(0, 1)
