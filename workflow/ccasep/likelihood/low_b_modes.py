"""The exact Gaussian (pixel) likelihood of the largest B modes, and how it joins a fit of r at higher multipoles.

With so few modes, a negative r soon leaves one with no variance, and the likelihood has a false peak there. So below
zero, -2 ln L is continued as the parabola that has its slope and Fisher's curvature at r = 0. The peak is then the
quadratic estimate of r, and estimates still average to the truth. See docs/methods/moment-fit.md.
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

# Of a typical mode's Fisher information. A combination with less is masked or ambiguous between E and B, and is
# measured mostly through higher multipoles.
_MIN_INFORMATION = 0.2
_MIN_EIGENVALUE = 0.01  # in units of the configured sky's variance: a model with less in any direction is refused
_FOREGROUND_SIGMAS = np.linspace(-4, 4, 33)  # the values of ln (foreground power) that are tried, in prior sigmas
_POINTS = 2001  # of the grid in r
_NEGLIGIBLE = 1e-6  # L / L_max: the grid in r ends where the likelihood is less


@dataclass(frozen=True)
class LowBModes:
    """The low-resolution CMB map, compressed to the linear combinations that measure B modes below some multipole.

    The combinations are dimensionless, with unit covariance for the configured sky with r = 0. Their covariance in
    general is `fixed` + r x `tensor` + the sum of `foregrounds`. Every matrix is (combination, combination).
    """

    data: Array  # (combination,)
    fixed: Array  # the covariance of the noise, the marginalised templates and the scalar modes, lensing included
    tensor: Array  # the covariance of the tensor modes, for r = 1
    lensing: Array  # the lensing B modes' part of `fixed`
    foregrounds: Array  # (part, combination, combination): the residual foregrounds; with moments, a part is a region
    foreground_width: float  # the sigma of the Gaussian prior on ln of their power
    # These two are empty unless the map was made with the moment fit's weights.
    channel_weights: Array  # (region, channel): the weights that made the map
    bin_weights: Array  # (region, bin): take a region's residual C_l to the factor on its part of `foregrounds`

    @classmethod
    def of(cls, cmb: LowResolutionCmb, theory: Theory, stop: int) -> "LowBModes":
        """Compress the low-resolution map `cmb` to the combinations that measure its B modes with l < `stop`.

        The combinations are R^T C^-1 d, where d is the map, C its covariance under the `theory` with r = 0, and R its
        response to those B modes. That loses no information on them, and holds next to nothing else. The combinations
        are then made orthonormal, and those that the mask leaves poorly measured are dropped.
        """
        from scipy.linalg import solve  # slow to import

        scalar, tensor = theory.parts(2, cmb.inner_lmax)
        is_low_b = cmb.modes.spread(np.outer([0, 1], np.arange(cmb.inner_lmax + 1) < stop)) > 0
        response = cmb.response[:, is_low_b].astype(float)
        weights = solve(cmb.signal(scalar) + cmb.noise + cmb.separation, response, assume_a="pos").T
        information = weights @ response
        degrees = cmb.modes.degrees[is_low_b]
        typical = np.sqrt(np.bincount(degrees, information.diagonal())[degrees] / (2 * degrees + 1))
        eigenvalues, eigenvectors = np.linalg.eigh(information / np.outer(typical, typical))
        is_informative = eigenvalues > _MIN_INFORMATION
        combinations = (eigenvectors[:, is_informative] / np.sqrt(eigenvalues[is_informative])).T / typical @ weights
        to_sky = combinations @ cmb.response

        def signal(spectra: Array) -> Array:
            """Return the combinations' covariance for a CMB with these EE and BB, as C_l (field, l) in uK_CMB^2 sr."""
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
        """Return the low B modes' -2 ln L, (point,), at each value of `r` (point,), up to a constant.

        This is the exact Gaussian likelihood of the CMB map's largest B modes. It is minimised over one factor on the
        residual foregrounds' power, which has a log-normal prior. Below r = 0 it is continued as a parabola.
        """
        from scipy.linalg import eigh  # slow to import

        chi2 = []
        for sigmas in _FOREGROUND_SIGMAS:
            covariance = self.fixed + np.exp(sigmas * self.foreground_width) * self.foregrounds.sum(axis=0)
            eigenvalues, eigenvectors = eigh(self.tensor, covariance)
            squares = (self.data @ eigenvectors) ** 2
            variances = 1 + np.outer(r.clip(0), eigenvalues)
            at_this_power = np.sum(squares / variances + np.log(variances), axis=1)
            at_this_power += (r < 0) * (r * (eigenvalues @ (1 - squares)) + r**2 * (eigenvalues @ eigenvalues) / 2)
            chi2.append(at_this_power + np.linalg.slogdet(covariance).logabsdet + sigmas**2)
        return np.min(chi2, axis=0)

    def joined_with(self, high: LikelihoodCurve) -> LikelihoodCurve:
        """Return the likelihood of r from these low B modes, times `high`, an independent one from higher multipoles.

        The low modes are profiled over their residual foregrounds' power, apart from any foregrounds in `high`.
        """
        r = high.grid
        for _ in range(2):  # the second pass resolves the range of r that the first finds
            chi2 = self._profile(r) - 2 * np.log(np.maximum(high.at(r), 1e-300))
            likelihood = np.exp(-(chi2 - chi2.min()) / 2)
            curve = LikelihoodCurve(r, likelihood, high.level_68)
            significant = np.flatnonzero(likelihood > _NEGLIGIBLE)
            first, last = r[max(significant[0] - 1, 0)], r[min(significant[-1] + 1, len(r) - 1)]
            r = np.linspace(first, max(last, (last - first) / 4), _POINTS)  # the upper limit needs some positive r
        return curve


class WithLowBModes(JointLikelihood):
    """The sky regions' joint likelihood, times the pixel likelihood of the largest B modes.

    The regions' moments also set the residual foreground power in the pixels, so the pixels add no parameter.
    """

    def __init__(
        self, regions: Sequence[RegionLikelihood], regions_with_cmb: Sequence[WishartLikelihood], low: LowBModes
    ) -> None:
        """Join the likelihoods of the sky `regions` to the pixel likelihood of the B modes in `low`.

        The `regions` must have the CMB projected out of the multipoles that `low` covers, so that no mode counts twice.
        `regions_with_cmb` are the same regions without that projection, which give the residual foregrounds' power.
        """
        super().__init__(regions)
        self._low = low
        self._residuals = list(map(RegionResidual, regions_with_cmb, low.channel_weights))
        # The covariance is linear in these matrices, with factors that are the CMB's amplitudes and regions' residuals.
        # The nuisance amplitudes, which come last, act through those residuals.
        by_name = {"r": low.tensor, "extra_lensing": low.lensing}
        of_cmb = [by_name[name] for name in self.amplitudes if name in by_name]
        self._cmb_count = len(of_cmb)
        self._matrices = np.array([*of_cmb, *low.foregrounds])
        self._r = self.row("r")

    def _covariance(self, parameters: Array) -> Array:
        """Return the low B modes' covariance (combination, combination) at the joint `parameters` (parameter,).

        A combination is one of the linear combinations of the low-resolution CMB map that measure its largest B modes.
        The covariance is dimensionless, and holds noise, CMB and residual foregrounds. A negative r counts as zero.
        """
        parts = zip(self._residuals, self.rows, self._low.bin_weights, strict=True)
        powers = [residual.powers(parameters[rows]) @ weights for residual, rows, weights in parts]
        factors = np.append(parameters[: self._cmb_count], powers)
        factors[self._r] = max(factors[self._r], 0)
        return self._low.fixed + np.tensordot(factors, self._matrices, 1)

    def __call__(self, parameters: Array) -> float:
        """Return -2 ln L of the regions and the low B modes at `parameters` (parameter,), up to a constant.

        The sky regions contribute their cross-spectra. The CMB map's largest B modes d, of covariance C, add
        d^T C^-1 d + ln det C, continued as a parabola below r = 0. The result is infinite where a covariance is not
        safely positive definite.
        """
        covariance = self._covariance(parameters)
        try:
            np.linalg.cholesky(covariance - _MIN_EIGENVALUE * np.eye(len(covariance)))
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
        """Return the gradient of -2 ln L of the regions and low B modes, and Fisher's approximation to its Hessian.

        The likelihood is that of the sky regions' cross-spectra times that of the CMB map's largest B modes.
        `parameters` and the gradient are (parameter,), and the Hessian is (parameter, parameter).
        """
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
        for factor, (residual, rows, weights) in enumerate(parts, self._cmb_count):
            jacobian[factor] = 0
            jacobian[factor, rows] = residual.gradients(parameters[rows]) @ weights
            # Power is quadratic in the Cholesky factor L, so this is all the curvature that is left as L goes to zero.
            cholesky = rows[residual.region.layout["cholesky"].ravel()]
            chi2_slope = max(by_factor[factor], 0)
            curvature[np.ix_(cholesky, cholesky)] += chi2_slope * residual.curvature_in_cholesky(
                parameters[rows], weights
            )
        return gradient + by_factor @ jacobian, curvature + jacobian.T @ fisher @ jacobian
