"""How the largest scales of polarization change with the optical depth, while A_s exp(-2 tau) stays as it is."""

from dataclasses import dataclass

import numpy as np

from ccasep.base.arrays import Array
from ccasep.cosmology.theory import Theory, camb_results

_NODES = (0.01, 0.025, 0.038, 0.05, 0.062, 0.075, 0.09, 0.107, 0.13, 0.16)
_LAST_OVER_CONFIGURED = 1.5  # a further node goes this far beyond the configured tau, if the others stop short of that
_TIME_STEPS = 0.5  # of CAMB's usual number, which saves 40% of its time and moves the ratios by 2e-4
_CAMB_LMAX = 200  # no lensing is needed, so CAMB can stop early


@dataclass(frozen=True)
class Reionisation:
    """CAMB's unlensed C_l at a few values of tau. Only their ratios are used, so their errors cancel."""

    configured: float  # the tau of the run's `Theory`
    nodes: Array  # (node,)
    scalar: Array  # (node, l): EE
    tensor: Array  # (node, field, l): EE and BB

    def _ratio(self, spectra: Array, tau: float) -> Array:
        """Of `spectra` (node, ..., l) at this tau to those at the configured one."""
        from scipy.interpolate import CubicSpline  # slow to import

        # The bump's power goes nearly as tau^2, so its root is nearly linear.
        spline = CubicSpline(self.nodes, np.sqrt(spectra[..., 2:]))
        ratio = np.ones(spectra.shape[1:])
        ratio[..., 2:] = (spline(tau) / spline(self.configured)) ** 2
        return ratio

    def parts(self, theory: Theory, tau: float, lmax: int) -> tuple[Array, Array]:
        """`Theory.parts` of polarization, at another tau."""
        scalar, tensor = theory.parts(2, lmax)
        # Lensing B modes go as the E modes, which stay, times the lenses' power, which goes as A_s.
        lensing = np.full(lmax + 1, np.exp(2 * (tau - self.configured)))
        e_modes = self._ratio(self.scalar, tau)[: lmax + 1]
        return scalar * [e_modes, lensing], tensor * self._ratio(self.tensor, tau)[:, : lmax + 1]


def camb_reionisation(*, tau: float, scalar_amplitude: float, **cosmology: float) -> Reionisation:
    """About the cosmology of `camb_spectra`, for reionisation in one step of CAMB's usual width."""
    nodes = list(_NODES)
    if _LAST_OVER_CONFIGURED * tau > 1.1 * nodes[-1]:
        nodes.append(_LAST_OVER_CONFIGURED * tau)
    scalars, tensors = [], []
    for node in nodes:
        results = camb_results(
            **cosmology,
            tau=node,
            scalar_amplitude=scalar_amplitude * np.exp(2 * (node - tau)),
            DoLensing=False,
            lens_potential_accuracy=0,
            max_l_tensor=_CAMB_LMAX,
            lmax=_CAMB_LMAX,
            **{"Accuracy.TimeStepBoost": _TIME_STEPS},
        )
        scalars.append(results.get_unlensed_scalar_cls(_CAMB_LMAX, CMB_unit="muK", raw_cl=True)[:, 1])
        tensors.append(results.get_tensor_cls(_CAMB_LMAX, CMB_unit="muK", raw_cl=True).T[1:3])
    return Reionisation(tau, np.array(nodes), np.array(scalars), np.array(tensors))
