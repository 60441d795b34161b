"""Spectra of masked maps."""

from abc import ABC, abstractmethod

import numpy as np

from ccasep.base.arrays import Array
from ccasep.sphere.harmonics import analyse, cross_spectrum, filtered, synthesise
from ccasep.sphere.pixels import nside_of


def raising_factor(lmax: int, spin: int) -> Array:
    """sqrt((l + s)! / (l - s)!), (l,): what s derivatives do to a spherical harmonic."""
    ell = np.arange(lmax + 1.0)
    factors = [(ell + 1 + k) * (ell - k) for k in range(spin)]
    return np.sqrt(np.prod(factors, axis=0).clip(0))


def reciprocal(values: Array) -> Array:
    """One over each positive value, and zero for the others."""
    return 1 / np.where(values > 0, values, np.inf)


def pseudo_spectra(first: Array, second: Array, spin: int) -> Array:
    """C_l (spectrum, l) between coefficients (field, coefficient), in the order of `spectrum_names`.

    EB is the mean of EB and BE.
    """
    if spin == 0:
        return cross_spectrum(first[0], second[0])[None]
    ee = cross_spectrum(first[0], second[0])
    bb = cross_spectrum(first[1], second[1])
    eb = (cross_spectrum(first[0], second[1]) + cross_spectrum(first[1], second[0])) / 2
    return np.array([ee, bb, eb])


class QuadraticEstimator(ABC):
    """The part of a bandpower estimator that sees maps: a linear filter, and the products of its output.

    The Monte Carlo needs no more than this, so it does not depend on the bins. `Decoupling` does the rest.
    """

    spin: int
    lmax: int
    mask: Array  # (pixel,): weights from 0 to 1

    @abstractmethod
    def modes(self, maps: Array) -> Array:
        """Coefficients (field, coefficient), linear in maps (stokes, pixel)."""

    def cross(self, first: Array, second: Array) -> Array:
        """Pseudo-spectra (spectrum, l) between two sets of `modes`."""
        return pseudo_spectra(first, second, self.spin)

    def power(self, maps: Array) -> Array:
        """Pseudo-spectra (spectrum, l) of maps (stokes, pixel) with themselves."""
        modes = self.modes(maps)
        return self.cross(modes, modes)


class MaskedTransform(QuadraticEstimator):
    """MASTER's filter (Hivon et al. 2002): the transform of a map times a mask."""

    def __init__(self, mask: Array, lmax: int, spin: int, *, iterations: int = 0) -> None:
        """`iterations` are Jacobi's, as in `analyse`."""
        self.mask = mask
        self.lmax = lmax
        self.spin = spin
        self._iterations = iterations

    def _analyse(self, maps: Array, spin: int) -> Array:
        """The transform of any field, to this band limit."""
        return analyse(maps, self.lmax, iterations=self._iterations, spin=spin)

    def modes(self, maps: Array) -> Array:
        """The coefficients of the masked maps."""
        return self._analyse(maps * self.mask.astype(maps.dtype, copy=False), self.spin)


class PureTransform(MaskedTransform):
    """Q and U to ordinary E and pure B (Smith 2006).

    Terms in the mask's first and second derivatives cancel the E modes that the mask would leak into B, so
    the mask and its slope must vanish at its edge. The derivatives are band-limited, and ring a little into
    what the mask hides. A map must therefore run smoothly through its gaps, and not be set to zero there.
    """

    def __init__(self, mask: Array, lmax: int, *, iterations: int = 0) -> None:
        """Take the mask's derivatives."""
        super().__init__(mask, lmax, 2, iterations=iterations)
        nside = nside_of(mask)
        mask_lmax = 3 * nside - 1
        mask_alm = analyse(mask[None].astype(float), mask_lmax, iterations=3, spin=0)
        self._derivatives = {}  # by their spin: the real and imaginary parts, (2, pixel)
        for spin in (1, 2):
            gradient = filtered(mask_alm, -raising_factor(mask_lmax, spin))
            with_no_curl = np.vstack([gradient, np.zeros_like(gradient)])
            self._derivatives[spin] = synthesise(with_no_curl, nside, spin=spin).astype(mask.dtype)

    def _times_derivative(self, maps: Array, spin: int) -> Array:
        """Q + iU times the conjugate of the mask's derivative of this spin, as (2, pixel)."""
        q, u = maps
        real, imaginary = self._derivatives[spin]
        return np.array([real * q + imaginary * u, real * u - imaginary * q], maps.dtype)

    def modes(self, maps: Array) -> Array:
        """The coefficients of the masked maps, with the two counter-terms added to B."""
        alm = super().modes(maps)
        normalisation = reciprocal(raising_factor(self.lmax, 2))
        spin_one_curl = self._analyse(self._times_derivative(maps, 1), spin=1)[1]
        alm[1] += filtered(spin_one_curl, 2 * raising_factor(self.lmax, 1) * normalisation)
        spin_zero_imaginary = self._analyse(self._times_derivative(maps, 2)[1:], spin=0)[0]
        alm[1] -= filtered(spin_zero_imaginary, normalisation)
        return alm
