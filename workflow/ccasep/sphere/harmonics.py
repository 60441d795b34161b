"""Spherical harmonic transforms.

One row of maps is intensity (spin 0); two rows are Q and U (spin 2), whose coefficients are E and B.
Coefficients are in healpy's order. Single precision in gives single precision out.
"""

from functools import lru_cache
from math import isqrt

import numpy as np
from ducc0 import sht

from ccasep.base.arrays import Array
from ccasep.sphere.pixels import base, nside_of, pixel_area


def spin_of(fields: Array) -> int:
    return 0 if len(fields) == 1 else 2


def lmax_of(alm: Array) -> int:
    return (isqrt(8 * alm.shape[-1] + 1) - 3) // 2


@lru_cache(maxsize=16)
def degrees_and_orders(lmax: int) -> tuple[Array, Array]:
    """l and m of each coefficient."""
    order, degree = np.triu_indices(lmax + 1)
    return degree, order


def synthesise(alm: Array, nside: int, *, spin: int | None = None) -> Array:
    spin = spin_of(alm) if spin is None else spin
    return sht.synthesis(alm=alm, lmax=lmax_of(alm), spin=spin, **base(nside).sht_info())


def analyse(maps: Array, lmax: int, *, iterations: int = 0, spin: int | None = None) -> Array:
    """Coefficients by pixel quadrature, refined by Jacobi iterations as in HEALPix."""
    nside = nside_of(maps)
    spin = spin_of(maps) if spin is None else spin
    alm = sht.adjoint_synthesis(map=maps, lmax=lmax, spin=spin, **base(nside).sht_info())
    alm *= pixel_area(nside)
    for _ in range(iterations):
        alm += analyse(maps - synthesise(alm, nside, spin=spin), lmax, spin=spin)
    return alm


def analyse_precisely(maps: Array, lmax: int, *, spin: int | None = None) -> Array:
    """As `analyse`, with the iterations that bright signal needs; beyond 2 nside they converge slowly."""
    return analyse(maps, lmax, iterations=3 if lmax > 2 * nside_of(maps) else 1, spin=spin)


def resize(alm: Array, lmax: int) -> Array:
    """Coefficients cut, or padded with zeros, to `lmax`."""
    current = lmax_of(alm)
    if lmax == current:
        return alm
    degree, order = degrees_and_orders(min(lmax, current))
    if lmax < current:
        return alm[..., order * (2 * current + 1 - order) // 2 + degree]
    padded = np.zeros((*alm.shape[:-1], (lmax + 1) * (lmax + 2) // 2), alm.dtype)
    padded[..., order * (2 * lmax + 1 - order) // 2 + degree] = alm
    return padded


def filtered(alm: Array, window: Array) -> Array:
    """Coefficients times `window` (l,) or (field, l), whose length sets the new lmax."""
    lmax = window.shape[-1] - 1
    return resize(alm, lmax) * window.astype(alm.real.dtype)[..., degrees_and_orders(lmax)[0]]


def smooth_scalars(maps: Array, window: Array, nside: int | None = None) -> Array:
    """Each row of `maps` (n, pixel) filtered as a spin-0 field."""
    rows = []
    for row in maps:
        # Quadrature is poor for a constant near the poles, so the mean goes round the transform.
        mean = row.mean()
        alm = filtered(analyse((row - mean)[None], len(window) - 1), window)
        rows.append(synthesise(alm, nside or nside_of(maps))[0] + mean * float(window[0]))
    return np.array(rows)


def cross_spectrum(first: Array, second: Array) -> Array:
    """C_l between two single sets of coefficients."""
    lmax = lmax_of(first)
    product = first.real * second.real + first.imag * second.imag
    total = 2 * np.bincount(degrees_and_orders(lmax)[0], product) - product[: lmax + 1]
    return total / (2 * np.arange(lmax + 1) + 1)


def draw_alm(spectra: Array, rng: np.random.Generator) -> Array:
    """Independent Gaussian fields with the given C_l, (field, l).

    Numbers are drawn in order of l, so a larger lmax adds detail to the same sky.
    """
    degree, order = degrees_and_orders(spectra.shape[1] - 1)
    draws = rng.standard_normal((degree.size, len(spectra), 2), dtype=np.float32).view(np.complex64)[..., 0]
    alm = np.ascontiguousarray(draws[degree * (degree + 1) // 2 + order].T)
    alm[:, : spectra.shape[1]] = np.sqrt(2) * alm[:, : spectra.shape[1]].real
    return filtered(alm, np.sqrt(spectra / 2))
