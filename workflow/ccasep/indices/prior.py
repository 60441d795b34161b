"""The prior on each index field: a power law whose amplitude and slope maximise the data's evidence."""

import numpy as np

from ccasep.base.arrays import Array
from ccasep.indices.field import FieldPosterior
from ccasep.sphere.harmonics import degrees_and_orders
from ccasep.sphere.windows import mode_density

_PIVOT = 12
# Centres and widths of wide Gaussians on the two numbers, which matter only where the data are silent: the
# logarithm of the field's variance in units of the parameter's range, and the slope of C_l.
_CENTRE, _WIDTH = np.array([2 * np.log(0.04), -2.6]), np.array([3.0, 0.5])
_LARGEST_STEP = np.array([1.5, 0.4])


def _basis(ell: Array) -> Array:
    """(2, l): what the logarithm of C_l is linear in. The spectrum levels off below l = 2."""
    return np.array([np.ones(len(ell)), np.log((4 + ell**2) / (4 + _PIVOT**2)) / 2])


class FieldPrior:
    def __init__(self, spans: Array, nside: int) -> None:
        """`spans` is the range of each parameter."""
        self._spans, self._ell = spans, np.arange(3 * nside)
        self.shape = np.tile(_CENTRE, (len(spans), 1))

    @property
    def spectra(self) -> Array:
        """(parameter, l)."""
        reference = mode_density(200, 0)[1:] @ np.exp(_CENTRE[1] * _basis(np.arange(1, 201))[1])
        spectra = np.exp(self.shape @ _basis(self._ell)) / reference
        spectra[:, 0] = 4 * np.pi  # the mean is free to lie anywhere in the range
        return spectra * self._spans[:, None] ** 2

    def update(self, posterior: FieldPosterior, mean: Array, probes: list[Array], solved: list[Array]) -> float:
        """One step of Fisher scoring; returns its length in standard errors.

        `mean` is the posterior mean, and `solved` the posterior covariance times each white probe. What the
        data take from a probe measures the traces that the evidence's derivatives need.
        """
        degree, order = degrees_and_orders(posterior.lmax)
        basis, counts = _basis(degree), np.where(order > 0, 2, 1) * (degree > 0)
        taken = np.array(probes) - np.array(solved)
        expected, squared = (np.conj(probes) * taken).real.mean(0), (np.abs(taken) ** 2).mean(0)
        lengths = []
        for a, shape in enumerate(self.shape):
            gradient = basis @ (counts * (np.abs(mean[a]) ** 2 - expected[a])) / 2 - (shape - _CENTRE) / _WIDTH**2
            information = basis * counts * squared[a] @ basis.T / 2 + np.diag(_WIDTH**-2)
            step = np.linalg.solve(information, gradient)
            lengths.append(np.sqrt(step @ gradient))
            shape += step / max(1, np.abs(step / _LARGEST_STEP).max())
        return max(lengths)
