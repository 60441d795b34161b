"""The exact likelihood of the largest B modes, and the ways in which it joins a fit of r at higher multipoles.

With so few modes, a negative r soon leaves one with no variance, and the likelihood has a false peak there. So below
zero, -2 ln L is continued as the parabola that has its slope and Fisher's curvature at r = 0. The peak is then the
quadratic estimate of r, and estimates still average to the truth.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ccasep.base.arrays import Array
from ccasep.base.matrices import sandwich
from ccasep.cosmology.theory import Theory
from ccasep.likelihood.curve import LikelihoodCurve
from ccasep.low_resolution.cmb import LowResolutionCmb
from ccasep.moments.region import RegionLikelihood
from ccasep.moments.residuals import RegionResidual
from ccasep.moments.search import JointLikelihood
from ccasep.moments.wishart import WishartLikelihood

# Of a typical mode's information. A combination with less is hidden or ambiguous, and is made of higher multipoles.
_LEAST_INFORMATION = 0.2
_LEAST_POWER = 0.01  # over that of the configured sky: a model with less, in any direction, is refused
_FOREGROUND_SIGMAS = np.linspace(-4, 4, 33)  # at which the foregrounds' power is tried
_POINTS = 2001  # in r
_NEGLIGIBLE = 1e-6  # a likelihood, over its peak


@dataclass(frozen=True)
class LowBModes:
    """The combinations of the low-resolution map that tell of its B modes below some multipole.

    They have unit variance for the configured sky with r = 0. Every matrix is (combination, combination).
    """

    data: Array
    fixed: Array  # of the noise, the templates and the scalar modes
    tensor: Array  # for r = 1
    lensing: Array
    foregrounds: Array  # (part, combination, combination)
    foreground_width: float
    channel_weights: Array  # as in `LowResolutionCmb`
    bin_weights: Array

    @classmethod
    def of(cls, cmb: LowResolutionCmb, theory: Theory, stop: int) -> "LowBModes":
        """For the multipoles below `stop`. They lose nothing on those B modes, and hold next to nothing else."""
        from scipy.linalg import solve  # slow to import

        scalar, tensor = theory.parts(2, cmb.inner_lmax)
        wanted = cmb.modes.spread(np.outer([0, 1], np.arange(cmb.inner_lmax + 1) < stop)) > 0
        response = cmb.response[:, wanted].astype(float)
        weights = solve(cmb.signal(scalar) + cmb.noise + cmb.separation, response, assume_a="pos").T
        information = weights @ response
        degrees = cmb.modes.degrees[wanted]
        typical = np.sqrt(np.bincount(degrees, information.diagonal())[degrees] / (2 * degrees + 1))
        shares, axes = np.linalg.eigh(information / np.outer(typical, typical))
        kept = shares > _LEAST_INFORMATION
        combinations = (axes[:, kept] / np.sqrt(shares[kept])).T / typical @ weights
        to_sky = combinations @ cmb.response

        def signal(spectra: Array) -> Array:
            """The covariance of a sky with these C_l (field, l)."""
            return to_sky * cmb.modes.spread(spectra) @ to_sky.T

        return cls(
            data=combinations @ cmb.data,
            fixed=sandwich(combinations, cmb.known_covariance) + signal(scalar),
            tensor=signal(tensor),
            lensing=signal(scalar * [[0], [1]]),
            foregrounds=sandwich(combinations, cmb.foregrounds),
            foreground_width=cmb.foreground_width,
            channel_weights=cmb.channel_weights,
            bin_weights=cmb.bin_weights,
        )

    def _profile(self, r: Array) -> Array:
        """-2 ln L at each r, for the best power of the foregrounds under its own prior."""
        from scipy.linalg import eigh  # slow to import

        chi2 = []
        for sigmas in _FOREGROUND_SIGMAS:
            covariance = self.fixed + np.exp(sigmas * self.foreground_width) * self.foregrounds.sum(axis=0)
            tensors, axes = eigh(self.tensor, covariance)
            squares = (self.data @ axes) ** 2
            powers = 1 + np.outer(r.clip(0), tensors)
            own = np.sum(squares / powers + np.log(powers), axis=1)
            own += (r < 0) * (r * (tensors @ (1 - squares)) + r**2 * (tensors @ tensors) / 2)
            chi2.append(own + np.linalg.slogdet(covariance).logabsdet + sigmas**2)
        return np.min(chi2, axis=0)

    def joined_with(self, high: LikelihoodCurve) -> LikelihoodCurve:
        """The product with an independent likelihood of r."""
        r = high.grid
        for _ in range(2):  # the second look is at the range that the first finds
            chi2 = self._profile(r) - 2 * np.log(np.maximum(high.at(r), 1e-300))
            likelihood = np.exp(-(chi2 - chi2.min()) / 2)
            curve = LikelihoodCurve(r, likelihood, high.level_68)
            seen = np.flatnonzero(likelihood > _NEGLIGIBLE)
            first, last = r[max(seen[0] - 1, 0)], r[min(seen[-1] + 1, len(r) - 1)]
            r = np.linspace(first, max(last, (last - first) / 4), _POINTS)  # the upper limit needs some positive r
        return curve


class WithLowBModes(JointLikelihood):
    """The regions' likelihood, times that of the low B modes with the foreground power that the same moments imply."""

    def __init__(self, blind: Sequence[RegionLikelihood], whole: Sequence[WishartLikelihood], low: LowBModes) -> None:
        """The `blind` regions lack the CMB's direction in the multipoles of `low`. The `whole` ones have it."""
        super().__init__(blind)
        self._low = low
        self._residuals = list(map(RegionResidual, whole, low.channel_weights))
        # The covariance is linear in these, whose factors are the CMB's amplitudes and then each region's residual.
        of_cmb = {"r": low.tensor, "extra_lensing": low.lensing}
        self._matrices = np.array([*(of_cmb[name] for name in self.amplitudes), *low.foregrounds])
        self._r = self.row("r")

    def _covariance(self, parameters: Array) -> Array:
        """Return the covariance of the low B modes, with no tensors if r is negative."""
        parts = zip(self._residuals, self.rows, self._low.bin_weights, strict=True)
        powers = [residual.powers(parameters[rows]) @ weights for residual, rows, weights in parts]
        factors = np.append(parameters[: len(self.amplitudes)], powers)
        factors[self._r] = max(factors[self._r], 0)
        return self._low.fixed + np.tensordot(factors, self._matrices, 1)

    def __call__(self, parameters: Array) -> float:
        """-2 ln L, up to a constant. It is infinite where a covariance is not safely positive."""
        covariance = self._covariance(parameters)
        try:
            np.linalg.cholesky(covariance - _LEAST_POWER * np.eye(len(covariance)))
        except np.linalg.LinAlgError:
            return np.inf
        precision = np.linalg.inv(covariance)
        weighted = precision @ self._low.data
        chi2 = self._low.data @ weighted + np.linalg.slogdet(covariance).logabsdet
        if (r := parameters[self._r]) < 0:
            tensor = precision @ self._low.tensor
            slope = np.trace(tensor) - weighted @ self._low.tensor @ weighted
            chi2 += r * slope + r**2 * np.vdot(tensor, tensor.T) / 2
        return super().__call__(parameters) + chi2

    def derivatives(self, parameters: Array) -> tuple[Array, Array]:
        """Return the gradient (parameter,) of -2 ln L, and Fisher's approximation to its Hessian."""
        gradient, curvature = super().derivatives(parameters)
        precision = np.linalg.inv(self._covariance(parameters))
        weighted = precision @ self._low.data
        relative = precision @ self._matrices
        by_factor = np.trace(relative, axis1=1, axis2=2) - self._matrices @ weighted @ weighted
        fisher = np.tensordot(relative, relative, ((1, 2), (2, 1)))
        if (r := parameters[self._r]) < 0:
            # The parabola's slope and curvature change with every factor but r itself.
            tensor = relative[self._r]
            of_slope = 2 * self._matrices @ weighted @ (tensor @ weighted) - fisher[self._r]
            of_curvature = -2 * np.tensordot(relative, (tensor @ tensor).T)
            of_parabola = r * of_slope + r**2 * of_curvature / 2
            of_parabola[self._r] = r * fisher[self._r, self._r]
            by_factor += of_parabola

        jacobian = np.eye(len(self._matrices), len(parameters))  # of the matrices' factors
        parts = zip(self._residuals, self.rows, self._low.bin_weights, strict=True)
        for factor, (residual, rows, weights) in enumerate(parts, len(self.amplitudes)):
            jacobian[factor] = 0
            jacobian[factor, rows] = residual.gradients(parameters[rows]) @ weights
            # As in each region's own likelihood, this is all the curvature that is left where L goes to zero.
            cholesky = rows[residual.region.layout["cholesky"].ravel()]
            pressure = max(by_factor[factor], 0)
            curvature[np.ix_(cholesky, cholesky)] += pressure * residual.curvature_in_cholesky(
                parameters[rows], weights
            )
        return gradient + by_factor @ jacobian, curvature + jacobian.T @ fisher @ jacobian
