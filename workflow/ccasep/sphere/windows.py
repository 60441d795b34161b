"""Functions of multipole: beams, pixel windows and bands."""

from collections.abc import Sequence
from functools import lru_cache
from itertools import pairwise
from math import comb

import numpy as np
from ducc0.healpix import Healpix_Base

from ccasep.base.arrays import Array
from ccasep.base.units import ARCMIN
from ccasep.sphere.pixels import npix

FWHM_PER_SIGMA = np.sqrt(8 * np.log(2))


def wigner_d(m: int, n: int, lmax: int, cosine: Array) -> Array:
    """d^l_mn at each cosine, (l, angle), by upward recursion in l."""
    start, apart, together = max(abs(m), abs(n)), abs(m - n), abs(m + n)
    d = np.zeros((max(lmax, start) + 1, len(cosine)))
    sign = (-1) ** (m - n) if m > n else 1
    d[start] = sign * np.sqrt(comb(2 * start, apart))
    d[start] *= ((1 - cosine) / 2) ** (apart / 2) * ((1 + cosine) / 2) ** (together / 2)
    below = 0.0
    for ell in range(start, lmax):
        above = np.sqrt(((ell + 1) ** 2 - m * m) * ((ell + 1) ** 2 - n * n)) / (ell + 1)
        shift = m * n / (ell * (ell + 1)) if ell else 0.0
        d[ell + 1] = ((2 * ell + 1) * (cosine - shift) * d[ell] - below * d[ell - 1]) / above
        below = above
    return d[: lmax + 1]


def gaussian_beam(fwhm_arcmin: float, lmax: int, spin: int = 0) -> Array:
    ell = np.arange(lmax + 1)
    sigma = fwhm_arcmin * ARCMIN / FWHM_PER_SIGMA
    return np.exp(-np.maximum(ell * (ell + 1) - spin**2, 0) * sigma**2 / 2)


def beam_reach(fwhm_arcmin: float, level: float) -> int:
    """The multipole at which a Gaussian beam has fallen to `level`."""
    return int(np.sqrt(-2 * np.log(level)) * FWHM_PER_SIGMA / (max(fwhm_arcmin, 0.01) * ARCMIN))


@lru_cache(maxsize=16)
def pixel_window(nside: int, lmax: int, spin: int = 0) -> Array:
    """The HEALPix pixel window: the root of d^l_ss averaged over pairs of points within a pixel."""
    side, samples = 8, min(npix(nside) // 4, 600)
    # Equal steps through the RING order sample latitude evenly; the golden ratio scatters the longitudes.
    steps = np.arange(samples)
    rings = ((steps + steps * 0.6180339887 % 1) / samples * npix(nside) / 2).astype(np.int64)
    nested = Healpix_Base(nside, "RING").ring2nest(np.arange(npix(nside)) if nside <= 8 else rings)
    points = Healpix_Base(nside * side, "NEST").pix2vec(nested[:, None] * side**2 + np.arange(side**2))
    # Midpoints of a side x side grid fall short of the pixel's second moment by exactly this factor.
    gap = np.maximum(1 - points @ points.transpose(0, 2, 1), 0).ravel() / (1 - side**-2)
    cell = (gap / gap.max() * 255).astype(np.int64)
    counts = np.bincount(cell)
    mean_gap = np.bincount(cell, gap) / np.maximum(counts, 1)
    power = wigner_d(spin, spin, lmax, 1 - mean_gap) @ counts / counts.sum()
    power[:spin] = 1
    return np.sqrt(np.maximum(power, 0))


def ramp(x: Array, zero: float, one: float) -> Array:
    """A smooth step from 0 at `zero` to 1 at `one`, in either direction."""
    return np.sin(np.pi / 2 * np.clip((x - zero) / (one - zero), 0, 1)) ** 2


def mode_density(lmax: int, spin: int) -> Array:
    """(2 l + 1) / 4 pi: its product with C_l sums to the variance of one Stokes parameter."""
    ell = np.arange(lmax + 1)
    return np.where(ell >= spin, 2 * ell + 1, 0) / (4 * np.pi)


def squared_kernel(window: Array) -> Array:
    """The window, 1 at l = 0, of the square of a smoothing kernel: it smooths variance maps."""
    from ducc0.misc import GL_thetas, GL_weights

    lmax = len(window) - 1
    nodes = 3 * lmax // 2 + 2
    legendre = wigner_d(0, 0, lmax, np.cos(GL_thetas(nodes)))
    kernel = (mode_density(lmax, 0) * window) @ legendre
    result = legendre @ (kernel**2 * GL_weights(nodes, 1))
    return result / result[0]


def partition(nodes: Sequence[float], lmax: int) -> Array:
    """(band, l): smooth bands that peak at the nodes and sum to one. The outer two stay level beyond theirs."""
    ell = np.arange(lmax + 1)
    rises = np.array([np.ones(lmax + 1), *(ramp(ell, a, b) for a, b in pairwise(nodes)), np.zeros(lmax + 1)])
    return rises[:-1] - rises[1:]


def geometric_nodes(first: float, lmax: int, ratio: float) -> list[float]:
    """From `first` to `lmax`, each about `ratio` times the last."""
    return np.geomspace(first, lmax, max(1, round(np.log(lmax / first) / np.log(ratio))) + 1).tolist()


def trimmed(window: Array) -> Array:
    """Without its trailing zeros, so that a transform does no more work than it must."""
    return window[: max(3, np.flatnonzero(window)[-1] + 1)]
