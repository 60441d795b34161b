"""Spherical harmonic transforms and power spectra of HEALPix maps in RING order.

Maps are (stokes, pixel): intensity for spin 0, or Q and U for spin 2. Their coefficients a_lm are complex arrays
(field, lm): T, or E and B. The `lm` axis is in healpy's order, which runs through l for each m >= 0 in turn. Single
precision in gives single precision out.
"""

from functools import lru_cache
from math import isqrt

import numpy as np
from ducc0 import sht

from ccasep.base.arrays import Array
from ccasep.sphere.pixels import base, nside_of, pixel_area
from ccasep.sphere.threads import threads

# Jacobi iterations for bright signal. They converge fast up to l = 2 nside, and slowly beyond it.
_ITERATIONS_WITHIN_2_NSIDE = 1
_ITERATIONS_BEYOND_2_NSIDE = 3
_NEGLIGIBLE_DEPARTURE = 1e-3  # from a white spectrum, as a relative change of amplitude


def _alm_size(lmax: int) -> int:
    """Return the number of coefficients a_lm with 0 <= m <= l <= lmax."""
    return (lmax + 1) * (lmax + 2) // 2


def _alm_index(degree: Array, order: Array, lmax: int) -> Array:
    """Return the index of each a_lm, with l = `degree` and m = `order`, in a healpy-ordered array up to `lmax`."""
    return order * (2 * lmax + 1 - order) // 2 + degree


def lmax_of(alm: Array) -> int:
    """Return the highest multipole of the coefficients `alm` (..., lm), which number (lmax + 1) (lmax + 2) / 2."""
    return (isqrt(8 * alm.shape[-1] + 1) - 3) // 2


@lru_cache(maxsize=16)
def degrees_and_orders(lmax: int) -> tuple[Array, Array]:
    """Return l and m of each a_lm in healpy's order up to `lmax`, as two integer arrays (lm,)."""
    order, degree = np.triu_indices(lmax + 1)
    return degree, order


def modes_per_coefficient(lmax: int) -> Array:
    """Return the number of modes (lm,) that each a_lm up to `lmax` stands for: two if m > 0, since -m is not stored."""
    return np.where(degrees_and_orders(lmax)[1] > 0, 2, 1)


def indices_by_degree(lmax: int) -> list[Array]:
    """Return, for each l from 0 to `lmax`, the indices (l + 1,) of its a_lm in healpy's order, with m rising."""
    return [_alm_index(np.array(ell), np.arange(ell + 1), lmax) for ell in range(lmax + 1)]


def synthesise(alm: Array, nside: int, *, spin: int) -> Array:
    """Return HEALPix maps from harmonic coefficients: the sum of a_lm Y_lm at each pixel's centre (alm2map).

    No pixel window is applied.

    Parameters
    ----------
    alm : (field, lm) complex array
        T for spin 0, or E and B for spin 2, in healpy's order.

    Returns
    -------
    (stokes, pixel) array
        I, or Q and U, in RING order at `nside`, in the unit and precision of `alm`.
    """
    return sht.synthesis(alm=alm, lmax=lmax_of(alm), spin=spin, nthreads=threads(), **base(nside).sht_info())


def analyse(maps: Array, lmax: int, *, spin: int, iterations: int = 0) -> Array:
    """Return the harmonic coefficients of HEALPix maps, by a sum over pixels times their area (map2alm).

    Parameters
    ----------
    maps : (stokes, pixel) array
        I for spin 0, or Q and U for spin 2, over the whole sky in RING order.
    iterations : int
        The number of Jacobi iterations that refine the quadrature, as in HEALPix.

    Returns
    -------
    (field, lm) complex array
        T, or E and B, up to `lmax` in healpy's order, in the unit and precision of `maps`.
    """
    nside = nside_of(maps)
    alm = sht.adjoint_synthesis(map=maps, lmax=lmax, spin=spin, nthreads=threads(), **base(nside).sht_info())
    alm *= pixel_area(nside)
    for _ in range(iterations):
        residual = maps - synthesise(alm, nside, spin=spin)
        alm += analyse(residual, lmax, spin=spin)
    return alm


def analyse_precisely(maps: Array, lmax: int, *, spin: int) -> Array:
    """Return the harmonic coefficients of HEALPix maps, with enough Jacobi iterations for bright signal.

    That is one iteration if `lmax` is at most 2 nside, and three otherwise.

    Parameters
    ----------
    maps : (stokes, pixel) array
        I for spin 0, or Q and U for spin 2, over the whole sky in RING order.

    Returns
    -------
    (field, lm) complex array
        T, or E and B, up to `lmax` in healpy's order, in the unit of `maps`.
    """
    iterations = _ITERATIONS_BEYOND_2_NSIDE if lmax > 2 * nside_of(maps) else _ITERATIONS_WITHIN_2_NSIDE
    return analyse(maps, lmax, iterations=iterations, spin=spin)


def resize(alm: Array, lmax: int) -> Array:
    """Return the harmonic coefficients `alm` (..., lm) truncated, or padded with zeros, to a new `lmax`.

    If they have that lmax already, the result is `alm` itself and not a copy.
    """
    current = lmax_of(alm)
    if lmax == current:
        return alm
    degree, order = degrees_and_orders(min(lmax, current))
    if lmax < current:
        return alm[..., _alm_index(degree, order, current)]
    padded = np.zeros((*alm.shape[:-1], _alm_size(lmax)), alm.dtype)
    padded[..., _alm_index(degree, order, lmax)] = alm
    return padded


def filtered(alm: Array, window: Array) -> Array:
    """Multiply harmonic coefficients by a function of multipole, such as a beam (healpy's almxfl).

    Parameters
    ----------
    alm : (field, lm) complex array
        The coefficients, of any lmax.
    window : (l,) or (field, l) array
        The factor at each multipole from l = 0. Its length sets the lmax of the result.

    Returns
    -------
    (field, lm) complex array
        a_lm times window_l, truncated or padded with zeros to that lmax.
    """
    lmax = window.shape[-1] - 1
    degree, _ = degrees_and_orders(lmax)
    window = window.astype(alm.real.dtype)
    return resize(alm, lmax) * window[..., degree]


def filtered_sum(alms: Array, windows: Array) -> Array:
    """Return the sum (field, lm) of coefficients `alms` (map, field, lm), each times its row of `windows` (map, l)."""
    return np.sum(list(map(filtered, alms, windows)), axis=0)


def quarter_turned(alm: Array) -> Array:
    """Return the coefficients of i (Q + iU), which are -B and E, given `alm` (field, lm), the E and B of Q + iU."""
    return np.array([-alm[1], alm[0]])


def rotate_polarization(alm: Array, angle: float) -> Array:
    """Return the E and B of (Q + iU) exp(2i `angle`), in radians, given `alm` (field, lm), those of Q + iU."""
    return float(np.cos(2 * angle)) * alm + float(np.sin(2 * angle)) * quarter_turned(alm)


def smooth_scalars(maps: Array, window: Array, nside: int | None = None) -> Array:
    """Smooth HEALPix maps with a window in multipole, treating each map as a separate spin-0 field.

    Parameters
    ----------
    maps : (n, pixel) array
        Whole-sky maps in RING order.
    window : (l,) array
        The factor on a_lm at each multipole from l = 0. Higher multipoles are dropped.
    nside : int, optional
        The resolution of the result. The default is that of `maps`.

    Returns
    -------
    (n, pixel) array
        The smoothed maps, in the same unit.
    """
    lmax = len(window) - 1
    nside = nside or nside_of(maps)
    rows = []
    for row in maps:
        # Quadrature is poor for a constant near the poles, so the mean is taken out and added back.
        mean = row.mean()
        alm = analyse((row - mean)[None], lmax, spin=0)
        (smoothed,) = synthesise(filtered(alm, window), nside, spin=0)
        rows.append(smoothed + mean * float(window[0]))
    return np.array(rows)


def cross_spectrum(first: Array, second: Array) -> Array:
    """Return the angular cross-spectrum C_l of two fields: the mean of a_lm b_lm^* over m from -l to l.

    Parameters
    ----------
    first, second : (lm,) complex arrays
        The coefficients a_lm and b_lm, in healpy's order and of the same lmax.

    Returns
    -------
    (l,) array
        C_l from l = 0, in the product of their units. It is not corrected for a mask or a beam.
    """
    lmax = lmax_of(first)
    degree, _ = degrees_and_orders(lmax)
    product = first.real * second.real + first.imag * second.imag
    # Each stored coefficient stands for -m too, except those with m = 0, which come first.
    sum_over_m = 2 * np.bincount(degree, weights=product) - product[: lmax + 1]
    modes = 2 * np.arange(lmax + 1) + 1
    return sum_over_m / modes


def spectra_between(first: Array, second: Array) -> Array:
    """Return the angular cross-spectra C_l between each field of one set and each field of another.

    Parameters
    ----------
    first : (i, lm) complex array
        The harmonic coefficients of the first set, in healpy's order.
    second : (j, lm) complex array
        The harmonic coefficients of the second set, of the same lmax.

    Returns
    -------
    (l, i, j) array
        The mean over m of Re(a_lm b_lm^*), from l = 0, in the product of their units.
    """
    lmax = lmax_of(first)
    mode_weights = modes_per_coefficient(lmax) / (2 * degrees_and_orders(lmax)[0] + 1)
    spectra = []
    for at_ell in indices_by_degree(lmax):
        spectra.append((first[:, at_ell].astype(complex) * mode_weights[at_ell] @ second[:, at_ell].conj().T).real)
    return np.array(spectra)


def draw_alm(spectra: Array, rng: np.random.Generator) -> Array:
    """Draw the harmonic coefficients of independent Gaussian fields with given power spectra.

    Numbers are drawn in order of l, so a larger lmax adds detail to the same sky.

    Parameters
    ----------
    spectra : (field, l) array
        C_l of each field, from l = 0. Its length sets lmax.

    Returns
    -------
    (field, lm) complex array
        The a_lm in healpy's order and single precision, in the square root of the unit of C_l.
    """
    fields, multipoles = spectra.shape
    degree, order = degrees_and_orders(multipoles - 1)
    real_and_imaginary = rng.standard_normal((degree.size, fields, 2), dtype=np.float32)
    draws = real_and_imaginary.view(np.complex64)[..., 0]
    place_in_order_of_l = degree * (degree + 1) // 2 + order
    alm = np.ascontiguousarray(draws[place_in_order_of_l].T)
    # Real and imaginary parts have half of C_l each. Coefficients with m = 0 are real, and have all of it.
    alm[:, :multipoles] = np.sqrt(2) * alm[:, :multipoles].real
    return filtered(alm, np.sqrt(spectra / 2))


def with_relative_power(white: Array, relative_power: Array, *, spin: int) -> Array:
    """Filter white-noise maps so that their power spectrum is multiplied by `relative_power`.

    Parameters
    ----------
    white : (stokes, pixel) array
        HEALPix maps of white noise: I for spin 0, or Q and U for spin 2.
    relative_power : (field, l) array
        The dimensionless factor on C_l of T, or of E and B, from l = 0. Beyond its end the last value holds, with the
        amplitudes of E and B averaged.

    Returns
    -------
    (stokes, pixel) array
        The filtered maps, in the unit of `white`.
    """
    amplitude = np.sqrt(relative_power)
    last = float(amplitude[:, -1].mean())
    # Only the departure from a white spectrum is transformed, and only as far as it matters.
    departure = amplitude - last
    departing = np.flatnonzero((np.abs(departure) > _NEGLIGIBLE_DEPARTURE * last).any(axis=0))
    if not departing.size:
        return last * white
    lmax = max(int(departing[-1]), spin)
    alm = filtered(analyse(white, lmax, spin=spin), departure[:, : lmax + 1])
    return last * white + synthesise(alm, nside_of(white), spin=spin)
