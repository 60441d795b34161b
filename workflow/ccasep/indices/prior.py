"""The prior on each index field: a power law whose amplitude and slope maximise the data's evidence."""

from collections.abc import Sequence

import numpy as np

from ccasep.base.arrays import Array
from ccasep.indices.field import FieldPosterior
from ccasep.sphere.harmonics import degrees_and_orders
from ccasep.sphere.windows import mode_density

_PIVOT = 12  # the multipole whose power does not depend on the slope
_KNEE = 2  # the multipole below which the spectrum levels off
_VARIANCE_LMAX = 200  # the amplitude is the variance of multipoles 1 to this, if the slope is the typical one
_TYPICAL_RMS = 0.04  # of a field, as a share of its parameter's range
_TYPICAL_SLOPE = -2.6
# Each of these is (ln amplitude, slope). The two have wide Gaussian priors of their own, which matter only where
# the data are silent, and a step is cut short where the evidence may no longer be quadratic.
_CENTRE = np.array([2 * np.log(_TYPICAL_RMS), _TYPICAL_SLOPE])
_WIDTH = np.array([3.0, 0.5])
_LARGEST_STEP = np.array([1.5, 0.4])


def _basis(ell: Array) -> Array:
    """(2, l): the derivatives of ln C_l by ln amplitude and by the slope, in both of which it is linear."""
    log_ell = np.log((_KNEE**2 + ell**2) / (_KNEE**2 + _PIVOT**2)) / 2
    return np.array([np.ones(len(ell)), log_ell])


def _typical_variance() -> float:
    """That of a field with the typical slope and with C_l = 1 at the pivot."""
    _, log_ell = _basis(np.arange(1, _VARIANCE_LMAX + 1))
    return mode_density(_VARIANCE_LMAX, 0)[1:] @ np.exp(_TYPICAL_SLOPE * log_ell)


class FieldPrior:
    """C_l is proportional to amplitude x (knee^2 + l^2)^(slope / 2), for each parameter on its own."""

    def __init__(self, spans: Array, nside: int) -> None:
        """Start from a typical field. `spans` (parameter,) is the width of each parameter's range."""
        self._spans = spans
        self._ell = np.arange(3 * nside)
        self.power_laws = np.tile(_CENTRE, (len(spans), 1))  # (parameter, 2): ln amplitude and slope

    @property
    def slopes(self) -> Array:
        """(parameter,): d ln C_l / d ln l, well above the knee."""
        return self.power_laws[:, 1]

    @property
    def spectra(self) -> Array:
        """C_l, (parameter, l) to 3 nside - 1, in the parameter's unit squared times steradians."""
        spectra = np.exp(self.power_laws @ _basis(self._ell)) / _typical_variance()
        spectra[:, 0] = 4 * np.pi  # the mean is free to lie anywhere in the range
        return spectra * self._spans[:, None] ** 2

    def update(self, posterior: FieldPosterior, mean: Array, probes: Sequence[Array], solved: Sequence[Array]) -> float:
        """Take one step of Fisher scoring; return the longest that any field called for, in standard errors.

        `mean` is the posterior mean u, and `solved` the posterior covariance S times each white probe; all are
        (parameter, coefficient). With b = d ln C / d theta and M = 1 - S, the share of the prior's variance that
        the data remove, ln evidence has the gradient (u^T b u - tr b M) / 2, and an information of about
        tr(b M^2 b) / 2. The probes measure both traces.
        """
        degree, order = degrees_and_orders(posterior.lmax)
        basis = _basis(degree)
        # A coefficient with m > 0 stands for two, and the monopole is no part of the power law.
        counts = np.where(order > 0, 2, 1) * (degree > 0)
        removed = np.array(probes) - np.array(solved)  # M times each probe
        expected_power = (np.conj(probes) * removed).real.mean(axis=0)  # the diagonal of M
        sensitivity = (np.abs(removed) ** 2).mean(axis=0)  # that of M^2
        lengths = []
        for parameter, power_law in enumerate(self.power_laws):
            excess_power = np.abs(mean[parameter]) ** 2 - expected_power[parameter]
            gradient = basis @ (counts * excess_power) / 2 - (power_law - _CENTRE) / _WIDTH**2
            information = (basis * counts * sensitivity[parameter]) @ basis.T / 2 + np.diag(_WIDTH**-2)
            step = np.linalg.solve(information, gradient)
            lengths.append(np.sqrt(step @ gradient))
            overshoot = max(1, np.abs(step / _LARGEST_STEP).max())
            self.power_laws[parameter] += step / overshoot
        return max(lengths)
