"""A quick approximation to the index fields' posterior covariance, for conjugate gradients.

The prior is diagonal in multipole and the data's information F in pixels, and both span many decades. Within
an octave, though, the prior is nearly one number and F nearly even over a wavelength, so the precision can be
inverted pixel by pixel. Nothing here changes the solution, only how soon it is reached.
"""

from dataclasses import dataclass

import numpy as np

from ccasep.base.arrays import Array
from ccasep.indices.algebra import analyse_fields, from_eigensystem, synthesise_fields, times
from ccasep.sphere.harmonics import filtered, resize
from ccasep.sphere.masks import blur
from ccasep.sphere.pixels import nside_holding, nside_of, regrade
from ccasep.sphere.windows import geometric_nodes, mode_density, partition, trimmed

_FIRST_NODE = 2  # the multipole at which the lowest band peaks
_NODE_RATIO = 2.3  # between the peaks of neighbouring bands: a little over an octave
_BLUR_DEG_TIMES_ELL = 200  # F is averaged over about half of a band's shortest wavelength


@dataclass(frozen=True)
class _Octave:
    """One band's share of the covariance: window x covariance x window."""

    window: Array  # (parameter, l), as far as the band reaches
    covariance: Array  # (parameter, parameter, pixel): (F + 1 / C)^-1, at an nside that just holds the band


def _local_information(fisher: Array, lmax: int) -> Array:
    """(pixel, parameter, parameter): F (parameter, parameter, pixel) as waves up to `lmax` feel it."""
    count = len(fisher)
    nside = min(nside_of(fisher), nside_holding(lmax))
    elements = regrade(fisher, nside).reshape(count**2, -1)
    blurred = np.array([blur(element, 60 * _BLUR_DEG_TIMES_ELL / lmax) for element in elements])
    eigenvalues, eigenvectors = np.linalg.eigh(blurred.T.reshape(-1, count, count).astype(float))
    # Ringing beside a bright region can leave an eigenvalue negative.
    return from_eigensystem(np.abs(eigenvalues), eigenvectors)


def _octave(band: Array, spectra: Array, fisher: Array) -> _Octave:
    """For a `band` (l,) of a partition of unity."""
    lmax = len(trimmed(band)) - 1
    information = _local_information(fisher, lmax)
    modes = band * mode_density(len(band) - 1, 0)
    mean_prior = np.exp(np.log(spectra) @ modes / modes.sum())  # (parameter,): the geometric mean over modes
    covariance = np.linalg.inv(information + np.diag(1 / mean_prior))
    # Within the band, follow the prior's slope as far as the prior, not the data, sets the precision.
    typical = np.median(np.diagonal(information, axis1=1, axis2=2), axis=0)[:, None]
    window = np.sqrt(band * (1 / mean_prior[:, None] + typical) / (1 + typical * spectra))
    return _Octave(window[:, : lmax + 1], np.ascontiguousarray(covariance.transpose(1, 2, 0), np.float32))


class Preconditioner:
    """Roughly the inverse of 1 + sqrt(C) Y^T F Y sqrt(C). Like it, it is symmetric and positive."""

    def __init__(self, spectra: Array, fisher: Array) -> None:
        """`spectra` is C, (parameter, l), and `fisher` is F, (parameter, parameter, pixel) per steradian."""
        self._lmax = spectra.shape[1] - 1
        bands = partition(geometric_nodes(_FIRST_NODE, self._lmax, _NODE_RATIO), self._lmax)
        self._octaves = [_octave(band, spectra, fisher) for band in bands]

    def __call__(self, coefficients: Array) -> Array:
        """Its product with `coefficients` (parameter, coefficient). Single precision is ample for it."""
        total = np.zeros_like(coefficients)
        single = coefficients.astype(np.complex64)
        for octave in self._octaves:
            maps = synthesise_fields(filtered(single, octave.window), nside_of(octave.covariance))
            alm = analyse_fields(times(octave.covariance, maps), octave.window.shape[1] - 1)
            total += resize(filtered(alm, octave.window), self._lmax)
        return total
