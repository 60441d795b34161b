"""The model of BICEP/Keck (2018, appendix G) and of BBPower: foregrounds whose D_l are power laws in l.

Between channels i and j,

    D_l = CMB + sum over f and g of  s_if s_jg e_fg sqrt(A_f A_g) (l / 80)^((alpha_f + alpha_g) / 2),

where s are the SEDs, A the amplitudes and alpha the slopes. e is one for f = g, the correlation for dust and
synchrotron, and otherwise zero. The likelihood is that of `moments.hamimeche_lewis`.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np

from ccasep.base.arrays import Array
from ccasep.base.errors import InputError
from ccasep.base.matrices import diagonals, symmetrised
from ccasep.likelihood.power_law_priors import CORRELATION, Prior
from ccasep.moments.cmb_model import CmbModel
from ccasep.moments.foregrounds import PIVOT_ELL, QuotedSeds, amplitude_name, rough_bandpowers, slope_name
from ccasep.moments.goodness import Misfit
from ccasep.moments.hamimeche_lewis import BandpowerLikelihood

_MEASURED_SIGMA = 3  # a default limit is raised only for a parameter that is this far above zero,
_NEAR_SIGMA = 4  # and within this much of the limit or beyond it;
_WIDENED_SIGMA = 10  # it is then put this far above the best value, and at no less than twice that
_INSIDE = 1e-3  # of a range: how far within its limits a search starts


@dataclass(frozen=True)
class PowerLawPosterior:
    """The posterior of the power-law model. Every `values` is (..., parameter), in the order of `names`."""

    data: BandpowerLikelihood
    cmb: CmbModel  # (bin, channel, channel)
    seds: QuotedSeds
    priors: Mapping[str, Prior]  # of the parameters that are fitted
    fixed: Mapping[str, float]  # the values of the others

    @property
    def names(self) -> list[str]:
        """The names of the fitted parameters."""
        return list(self.priors)

    @cached_property
    def limits(self) -> Array:
        """The least and the greatest value of each parameter, (2, parameter)."""
        return np.array([[prior.low, prior.high] for prior in self.priors.values()], float).T

    def _named(self, values: Array, names: list[str]) -> Array:
        """Pick the values (..., name) of some parameters, whether they are fitted or fixed."""
        picked = np.empty((*values.shape[:-1], len(names)))
        for place, name in enumerate(names):
            picked[..., place] = self.fixed[name] if name in self.fixed else values[..., self.names.index(name)]
        return picked

    def signal(self, values: Array) -> Array:
        """Return the model's bandpowers (..., bin, channel, channel), without noise."""
        foregrounds = self.seds.names
        rms = np.sqrt(self._named(values, list(map(amplitude_name, foregrounds))))
        slopes = self._named(values, list(map(slope_name, foregrounds)))
        seds = self.seds(self._named(values, self.seds.model.names)) * rms[..., None, :]
        signal = self.cmb(self._named(values, self.cmb.names))
        for one, other in combinations_with_replacement(range(len(foregrounds)), 2):
            products = seds[..., :, None, one] * seds[..., None, :, other]
            if {foregrounds[one], foregrounds[other]} == {"dust", "synchrotron"}:
                products = symmetrised(products) * self._named(values, [CORRELATION])[..., None]
            elif one != other:
                continue
            shape = self.data.spectra.windows.of_power_law((slopes[..., one] + slopes[..., other]) / 2, PIVOT_ELL)
            signal = signal + products[..., None, :, :] * shape
        return signal

    def residuals(self, values: Array) -> Array:
        """Return numbers (..., n) whose squares sum to -2 ln of the posterior, for values within the limits."""
        gaussians = {name: prior.gaussian for name, prior in self.priors.items() if prior.gaussian}
        means = [gaussian.mean for gaussian in gaussians.values()]
        of_priors = (self._named(values, list(gaussians)) - means) / [gaussian.sigma for gaussian in gaussians.values()]
        return np.concatenate([self.data.residuals(self.signal(values)), of_priors], axis=-1)

    def log_posterior(self, values: Array) -> Array:
        """Return ln of the posterior (sample,), up to a constant, for values (sample, parameter) anywhere."""
        allowed = ((values >= self.limits[0]) & (values <= self.limits[1])).all(axis=-1)
        logarithms = np.full(len(values), -np.inf)
        if allowed.any():
            logarithms[allowed] = -np.square(self.residuals(values[allowed])).sum(axis=-1) / 2
        return logarithms

    def first_guess(self) -> dict[str, float]:
        """Return values, by name, from which to search: r at zero, and amplitudes that roughly fit."""
        guess = {
            name: prior.gaussian.mean if prior.gaussian else (prior.low + prior.high) / 2
            for name, prior in self.priors.items()
        }
        guess |= dict.fromkeys(self.cmb.names, 0.0) | {"lensing_amplitude": 1.0}
        indices = self._named(np.array([guess[name] for name in self.names]), self.seds.model.names)
        powers, rms = rough_bandpowers(self.data.spectra, self.seds(indices))
        nearest = np.abs(self.data.spectra.ell - PIVOT_ELL).argmin()
        amplitudes = (diagonals(powers)[nearest] + rms[nearest] ** 2) / 2
        return guess | dict(zip(map(amplitude_name, self.seds.names), amplitudes, strict=True))

    def peak(self, start: Mapping[str, float]) -> "Peak":
        """Find the highest point of the posterior, from the values in `start`."""
        from scipy.optimize import least_squares  # slow to import

        low, high = self.limits
        ranges = high - low
        margins = _INSIDE * np.where(np.isfinite(ranges), ranges, 0)
        first = np.clip([start[name] for name in self.names], low + margins, high - margins)
        if not np.isfinite(self.residuals(first)).all():
            raise InputError(
                "likelihood.priors: they leave the model with negative power. Allow r and lensing of zero."
            )
        fit = least_squares(self.residuals, first, bounds=(low, high), x_scale="jac")
        # A flat prior counts as a Gaussian of the same variance.
        curvature = fit.jac.T @ fit.jac + np.diag(12 / ranges**2)
        scales = np.sqrt(np.maximum(np.diag(curvature), np.finfo(float).tiny))
        ridge = 1e-12 * np.eye(len(scales))  # for a parameter with no limit that the data leave open
        covariance = np.linalg.inv(curvature / np.outer(scales, scales) + ridge) / np.outer(scales, scales)
        return Peak(self, fit.x, covariance, 2 * fit.cost, fit.success)

    def with_priors(self, changes: Mapping[str, Prior]) -> "PowerLawPosterior":
        """Return the same posterior with other priors for some parameters."""
        return replace(self, priors={**self.priors, **changes})


@dataclass(frozen=True)
class Peak:
    """The highest point of a posterior."""

    posterior: PowerLawPosterior
    values: Array  # (parameter,)
    covariance: Array  # (parameter, parameter), from the curvature
    chi2: float  # -2 ln of the posterior
    converged: bool

    @property
    def named(self) -> dict[str, float]:
        """The values by name."""
        return dict(zip(self.posterior.names, self.values, strict=True))

    def sigma(self, name: str) -> float:
        """Return one parameter's standard error, from the curvature."""
        place = self.posterior.names.index(name)
        return float(np.sqrt(self.covariance[place, place]))

    def misfit(self) -> Misfit:
        """Return the goodness of fit here."""
        return self.posterior.data.misfit(self.posterior.signal(self.values)).after_fitting(len(self.values))


def peak_within_limits(posterior: PowerLawPosterior) -> Peak:
    """Find a posterior's peak, having raised any default limit that the data would press on.

    BICEP/Keck's limits suit their own field, and most of the sky has more dust. The result's posterior has the limits
    that were used.
    """
    start = posterior.first_guess()
    soft = {name: prior for name, prior in posterior.priors.items() if prior.may_widen}
    unlimited = posterior.with_priors({name: replace(prior, high=np.inf) for name, prior in soft.items()}).peak(start)
    raised = {}
    for name, prior in soft.items():
        value, sigma = unlimited.named[name], unlimited.sigma(name)
        if value > _MEASURED_SIGMA * sigma and value + _NEAR_SIGMA * sigma > prior.high:
            raised[name] = replace(prior, high=max(2 * value, value + _WIDENED_SIGMA * sigma))
    return posterior.with_priors(raised).peak(unlimited.named)
