"""Spectra of masked maps."""

import numpy as np

from ccasep.base.arrays import Array
from ccasep.sphere.harmonics import analyse, cross_spectrum, filtered, synthesise
from ccasep.sphere.pixels import nside_of


def spectrum_names(spin: int) -> list[str]:
    return ["EE", "BB", "EB"] if spin else ["TT"]


def raising_factor(lmax: int, spin: int) -> Array:
    """sqrt((l + s)! / (l - s)!): what s derivatives do to a spherical harmonic."""
    ell = np.arange(lmax + 1.0)
    return np.sqrt(np.prod([(ell + 1 + k) * (ell - k) for k in range(spin)], axis=0).clip(0))


def _over(numerator: Array | float, denominator: Array) -> Array:
    return numerator / np.where(denominator > 0, denominator, np.inf)


class MaskedTransform:
    """Takes maps (stokes, pixel) to the coefficients of their product with a mask.

    With `pure_b`, terms in the mask's first and second derivatives cancel the E modes that the mask would
    leak into B (Smith 2006). The mask and its slope must then vanish at its edge.
    """

    def __init__(self, mask: Array, lmax: int, *, iterations: int = 0, pure_b: bool = False) -> None:
        self.mask, self.lmax, self._iterations, self._derivatives = mask, lmax, iterations, []
        if pure_b:
            nside = nside_of(mask)
            alm = analyse(mask[None].astype(float), 3 * nside - 1, iterations=3)
            for spin in (1, 2):
                gradient = filtered(alm, -raising_factor(3 * nside - 1, spin))
                parts = synthesise(np.vstack([gradient, 0 * gradient]), nside, spin=spin)
                self._derivatives.append(parts.astype(mask.dtype))

    def __call__(self, maps: Array) -> Array:
        def transform(fields: Array, spin: int | None = None) -> Array:
            return analyse(fields, self.lmax, iterations=self._iterations, spin=spin)

        alm = transform(maps * self.mask.astype(maps.dtype, copy=False))
        if self._derivatives:
            (q, u), second = maps, raising_factor(self.lmax, 2)
            once, twice = (np.array([a * q + b * u, a * u - b * q], maps.dtype) for a, b in self._derivatives)
            alm[1] += filtered(transform(once, 1)[1], _over(2 * raising_factor(self.lmax, 1), second))
            alm[1] -= filtered(transform(twice[1:])[0], _over(1, second))
        return alm


def pseudo_spectra(first: Array, second: Array) -> Array:
    """(spectrum, l) in the order of `spectrum_names`; EB is the mean of EB and BE."""
    spectra = [cross_spectrum(a, b) for a, b in zip(first, second, strict=True)]
    if len(first) == 2:
        spectra.append((cross_spectrum(first[0], second[1]) + cross_spectrum(first[1], second[0])) / 2)
    return np.array(spectra)
