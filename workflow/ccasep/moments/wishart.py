"""The likelihood of moment CCA for cross-spectra whose errors are set by a number of modes, as those of maps are.

With the mean SEDs projected out and the noise whitened, each bin's spectra are modelled as

    C = 1 + S c c^T + F L L^T F^T,

where S is the CMB's power and c the response to it. The last term is the moments' (see `moments.region`). The
likelihood is Wishart's. See docs/methods/moment-fit.md.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ccasep.base.arrays import Array
from ccasep.base.matrices import sandwich, transposed
from ccasep.moments.goodness import Misfit, wishart_misfit
from ccasep.moments.projection import ProjectedSpectra
from ccasep.moments.region import MomentResponses, RegionLikelihood

POINT_SOURCES = "point_sources"  # the name of the amplitude that is the fractional excess of unresolved sources' power
_MIN_EIGENVALUE = 0.01  # in units of the noise's power: a model with less power in any direction is refused


@dataclass(frozen=True)
class WishartLikelihood(RegionLikelihood):
    """The Wishart likelihood of one sky region's cross-spectra, with the foregrounds' mean SEDs projected out.

    A direction is a combination of the channels that nulls those SEDs and has noise of unit power. The bandpowers of
    `cmb` are C_l (bin,), in uK_CMB^2 sr.
    """

    spectra: ProjectedSpectra

    @property
    def moments(self) -> MomentResponses:
        """The projected directions' responses to the moments, of which there is one for each SED parameter.

        A moment is the emission that one SED parameter's variation over the sky adds to its foreground. A direction is
        a combination of the channels that nulls the foregrounds' mean SEDs and has unit noise power.
        """
        return self.spectra.moments

    def without_cmb_in(self, bins: int) -> "WishartLikelihood":
        """Return this likelihood with the CMB projected out of the lowest `bins` multipole bins.

        Those bins then measure only the SEDs' variation over the sky (the moments), so that a pixel likelihood can
        measure the CMB there without counting it twice.
        """
        return replace(self, spectra=self.spectra.without_cmb_in(bins))

    @cached_property
    def _data(self) -> Array:
        """The measured cross-spectra (bin, direction, direction), in the directions that the CMB or the moments reach.

        A direction is a combination of the channels that nulls the foregrounds' mean SEDs and has unit noise power. The
        moments are the SEDs' variations over the sky.
        """
        reached = self.spectra.reached
        return self.spectra.data[:, :reached, :reached]

    @cached_property
    def _unit_cmb(self) -> Array:
        """The whitened spectra c c^T, (bin, direction, direction), of a CMB whose C_l is 1 uK_CMB^2 sr.

        A direction is a combination of the channels that nulls the foregrounds' mean SEDs and has unit noise power. c
        is its response to the CMB.
        """
        return self.spectra.cmb[..., None] * self.spectra.cmb[:, None]

    @cached_property
    def _point_sources(self) -> Array:
        """The expected spectra (bin, direction, direction) of unresolved point sources, in units of the noise's power.

        A direction is a combination of the channels that nulls the foregrounds' mean SEDs and has unit noise power.
        """
        return self.spectra.point_sources @ transposed(self.spectra.point_sources)

    @cached_property
    def _amplitude_derivatives(self) -> Array:
        """The model spectra per unit of each amplitude, such as r: (amplitude, bin, direction, direction).

        They are in units of the noise's power. A direction is a combination of the channels that nulls the mean SEDs.
        """
        changes = (self.cmb.stacked @ self.spectra.cmb_window.T)[..., None, None] * self._unit_cmb
        changes[np.equal(self.cmb.names, POINT_SOURCES)] += self._point_sources
        return changes

    def model(self, parameters: Array) -> Array:
        """Return the expected spectra, noise + CMB + moments, at `parameters` (parameter,).

        They are C = 1 + S c c^T + F L L^T F^T, (bin, direction, direction), in units of the noise's power. A direction
        is a combination of the channels that nulls the foregrounds' mean SEDs and has unit noise power. S is the CMB's
        C_l and c the response to it. F holds the responses to the SEDs' derivatives, and L L^T is the covariance of the
        SED parameters over the sky. Any unresolved point sources are added.
        """
        fixed_cmb = (self.spectra.cmb_window @ self.cmb.fixed)[:, None, None] * self._unit_cmb
        fitted = np.tensordot(parameters[self.amplitude_rows], self._amplitude_derivatives, 1)
        return np.eye(self.spectra.reached) + fixed_cmb + self._point_sources + fitted + self.moment_power(parameters)

    def __call__(self, parameters: Array) -> float:
        """Return -2 ln L at `parameters` (parameter,): the sum over bins of modes x (tr C^-1 D + ln det C), and priors.

        C and D are the model and measured cross-spectra of whitened combinations of the channels. The result is
        infinite if C has under 1% of the noise's power in any direction.
        """
        eigenvalues, eigenvectors = np.linalg.eigh(self.model(parameters))
        if not eigenvalues.min() > _MIN_EIGENVALUE:
            return np.inf
        measured = (eigenvectors * (self._data @ eigenvectors)).sum(axis=1)
        per_mode = (measured / eigenvalues + np.log(eigenvalues)).sum(axis=1)
        return float(self.spectra.modes @ per_mode + self._prior(parameters))

    def _whitening(self, parameters: Array) -> Array:
        """Return the matrices M (bin, direction, direction) that whiten the model C at `parameters`: M C M^T = 1.

        C is the expected cross-spectra, with noise, of the directions: combinations of channels that null the mean
        SEDs.
        """
        eigenvalues, eigenvectors = np.linalg.eigh(self.model(parameters))
        return transposed(eigenvectors) / np.sqrt(eigenvalues)[..., None]

    def whitening_of_all(self, parameters: Array) -> Array:
        """Return the matrices (bin, direction, direction) that whiten the model at `parameters`, in all directions.

        A direction is a combination of the channels that nulls the mean SEDs. Those that hold only noise are included.
        """
        bins, directions, _ = self.spectra.data.shape
        whitening = np.tile(np.eye(directions), (bins, 1, 1))
        whitening[:, : self.spectra.reached, : self.spectra.reached] = self._whitening(parameters)
        return whitening

    def cmb_weights(self, parameters: Array) -> Array:
        """Return the minimum-variance weights (bin, direction) that have unit response to the CMB.

        They minimise the noise plus the power from the SEDs' variation over the sky (the moments) at `parameters`
        (parameter,). They apply to the whitened directions, and so are in (uK_CMB^2 sr)^1/2. A direction is a
        combination of the channels that nulls the foregrounds' mean SEDs and has unit noise power.
        """
        cmb = self.spectra.cmb
        weights = np.linalg.solve(np.eye(cmb.shape[1]) + self.moment_power(parameters), cmb[..., None])[..., 0]
        return weights / (weights * cmb).sum(axis=1, keepdims=True)

    def _model_derivatives(self, parameters: Array) -> Array:
        """Differentiate the whitened model spectra by each parameter: (parameter, bin, direction, direction).

        A direction is a combination of the channels that nulls the foregrounds' mean SEDs and has unit noise power.
        """
        changes = np.empty((self.layout.size, *self._unit_cmb.shape))
        changes[self.amplitude_rows] = self._amplitude_derivatives
        changes[self.moment_rows] = self.moment_power_derivatives(parameters)
        return changes

    def derivatives(self, parameters: Array) -> tuple[Array, Array]:
        """Return the gradient of -2 ln L with the priors, and Fisher's approximation to its Hessian.

        `parameters` and the gradient are (parameter,), and the Hessian is (parameter, parameter).
        """
        modes = self.spectra.modes[:, None, None]
        whitening = self._whitening(parameters)
        precision = transposed(whitening) @ whitening
        by_model = (precision - sandwich(precision, self._data)) * modes  # d(-2 ln L) / dC
        changes = self._model_derivatives(parameters)
        gradient = (changes * by_model).sum(axis=(1, 2, 3))
        whitened = (sandwich(whitening, changes) * np.sqrt(modes)).reshape(len(parameters), -1)
        by_covariance = sandwich(transposed(self.moment_factors(parameters)[0]), by_model).sum(axis=0)
        return self._with_prior(parameters, gradient, whitened @ whitened.T, by_covariance)

    def _shift_kernel(self, parameters: Array, covariances: Array) -> Array:
        """Return K (bin, direction, direction), such that a change dD of the data moves one parameter by tr(K dD).

        `parameters` (parameter,) are this region's best fit, and `covariances` (parameter,) those of the parameter in
        question with each. The data are the whitened cross-spectra of the combinations of channels that null the SEDs.
        """
        precision = np.linalg.inv(self.model(parameters))
        kernel = sandwich(precision, np.tensordot(covariances, self._model_derivatives(parameters), 1))
        return kernel * self.spectra.modes[:, None, None] / 2

    def shifts_from_cmb(self, parameters: Array, covariances: Array) -> Array:
        """Return the shift (bin,) in one fitted parameter, such as r, per uK_CMB^2 sr of BB with the CMB's SED.

        `parameters` (parameter,) are this region's best fit, and `covariances` (parameter,) those of the parameter in
        question with each of them.
        """
        return (self._shift_kernel(parameters, covariances) * self._unit_cmb).sum(axis=(1, 2))

    def shifts_from_channels(self, parameters: Array, covariances: Array) -> Array:
        """Return the linear response of one fitted parameter, such as r, to changes in the channels' cross-spectra.

        Parameters
        ----------
        parameters : (parameter,) array
            This region's best-fit parameters.
        covariances : (parameter,) array
            The covariance of the parameter in question with each of them.

        Returns
        -------
        (bin, channel, channel) array
            K, such that a change dC of the C_l, in uK_CMB^2 sr, moves its best-fit value by the sum of K_ij dC_ij.
        """
        channels = self.spectra.projection[:, : self.spectra.reached]
        return sandwich(transposed(channels), self._shift_kernel(parameters, covariances))

    def chi_squared(self, parameters: Array) -> Misfit:
        """Return the chi-squared of the spectra at `parameters`, and its degrees of freedom before any fitting.

        It covers every combination of the channels that nulls the mean SEDs, including those that hold only noise.
        """
        spectra = self.spectra
        source = spectra.source
        modes = spectra.modes if source.scatter_modes is None else source.scatter_modes / source.modes * spectra.modes
        # A relative variance v in the noise's power is that of a mean of 2 / (v modes) draws.
        noise_variance = np.sum(source.noise_errors**2, axis=1).mean(axis=0)
        per_draw = 1 / source.noise_draws + noise_variance * modes / 2
        whitening = self.whitening_of_all(parameters)
        return wishart_misfit(sandwich(whitening, spectra.data), spectra.directions, modes, per_draw)
