"""Spectra of masked maps."""

import numpy as np

from ccasep.arrays import Array
from ccasep.sphere.harmonics import analyse, cross_spectrum


def spectrum_names(spin: int) -> list[str]:
    return ["EE", "BB", "EB"] if spin else ["TT"]


class MaskedTransform:
    """Takes maps (stokes, pixel) to the coefficients of their product with a mask."""

    def __init__(self, mask: Array, lmax: int, *, iterations: int = 0) -> None:
        self.mask, self.lmax, self._iterations = mask, lmax, iterations

    def __call__(self, maps: Array) -> Array:
        return analyse(maps * self.mask.astype(maps.dtype, copy=False), self.lmax, iterations=self._iterations)


def pseudo_spectra(first: Array, second: Array) -> Array:
    """(spectrum, l) in the order of `spectrum_names`; EB is the mean of EB and BE."""
    spectra = [cross_spectrum(a, b) for a, b in zip(first, second, strict=True)]
    if len(first) == 2:
        spectra.append((cross_spectrum(first[0], second[1]) + cross_spectrum(first[1], second[0])) / 2)
    return np.array(spectra)
