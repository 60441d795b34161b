"""Moment CCA for spectra whose errors are a number of modes, as those of maps are.

With the mean SEDs projected out and the noise whitened, each bin's spectra are modelled as

    C = 1 + S c c^T + F L L^T F^T,

where S is the CMB's power and c its response. The last term is that of the moments (see `moments.region`). The
likelihood is Wishart's.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ccasep.base.arrays import Array
from ccasep.base.matrices import diagonals, sandwich, transposed
from ccasep.moments.goodness import Misfit, wishart_misfit
from ccasep.moments.projection import ProjectedSpectra
from ccasep.moments.region import MomentResponses, RegionLikelihood

_LEAST_POWER = 0.01  # over the noise: a model with less, in any direction, is refused


@dataclass(frozen=True)
class WishartLikelihood(RegionLikelihood):
    """The likelihood of one region's projected spectra. Its `cmb` has one bandpower for each bin."""

    spectra: ProjectedSpectra

    @property
    def moments(self) -> MomentResponses:
        """One moment for each parameter of the SEDs, in the directions that the model reaches."""
        return self.spectra.moments

    def without_cmb_in(self, bins: int) -> "WishartLikelihood":
        """Take the CMB's direction out of the first so many bins, which then measure only the moments."""
        return replace(self, spectra=self.spectra.without_cmb_in(bins))

    @cached_property
    def _data(self) -> Array:
        """The spectra (bin, direction, direction) in the directions that the model reaches."""
        reached = self.spectra.reached
        return self.spectra.data[:, :reached, :reached]

    @cached_property
    def _unit_cmb(self) -> Array:
        """c c^T, (bin, direction, direction)."""
        return self.spectra.cmb[..., None] * self.spectra.cmb[:, None]

    def model(self, parameters: Array) -> Array:
        """Return the expected spectra C, (bin, direction, direction)."""
        cmb_power = self.spectra.cmb_window @ self.cmb(parameters[self.amplitude_rows])
        return np.eye(self.spectra.reached) + cmb_power[:, None, None] * self._unit_cmb + self.moment_power(parameters)

    def __call__(self, parameters: Array) -> float:
        """Return the sum over bins of modes x (tr C^-1 data + ln det C), plus the priors' -2 ln p."""
        powers, axes = np.linalg.eigh(self.model(parameters))
        if not powers.min() > _LEAST_POWER:
            return np.inf
        measured = (axes * (self._data @ axes)).sum(axis=1)
        per_mode = (measured / powers + np.log(powers)).sum(axis=1)
        return float(self.spectra.modes @ per_mode + self._prior(parameters))

    def _whitening(self, parameters: Array) -> Array:
        """Return M (bin, direction, direction) such that M C M^T is the unit matrix."""
        powers, axes = np.linalg.eigh(self.model(parameters))
        return transposed(axes) / np.sqrt(powers)[..., None]

    def cmb_weights(self, parameters: Array) -> Array:
        """Return each bin's combination (bin, direction) with unit response to the CMB and least of all else."""
        cmb = self.spectra.cmb
        weights = np.linalg.solve(np.eye(cmb.shape[1]) + self.moment_power(parameters), cmb[..., None])[..., 0]
        return weights / (weights * cmb).sum(axis=1, keepdims=True)

    def _model_derivatives(self, parameters: Array) -> Array:
        """Differentiate C by every parameter: (parameter, bin, direction, direction)."""
        changes = np.empty((self.layout.size, *self._unit_cmb.shape))
        changes[self.amplitude_rows] = (self.cmb.stacked @ self.spectra.cmb_window.T)[..., None, None] * self._unit_cmb
        changes[self.moment_rows] = self.moment_power_derivatives(parameters)
        return changes

    def derivatives(self, parameters: Array) -> tuple[Array, Array]:
        """Return the gradient (parameter,) of -2 ln L, and Fisher's approximation to its Hessian."""
        modes = self.spectra.modes[:, None, None]
        whitening = self._whitening(parameters)
        precision = transposed(whitening) @ whitening
        by_model = (precision - sandwich(precision, self._data)) * modes  # d(-2 ln L) / dC
        changes = self._model_derivatives(parameters)
        gradient = (changes * by_model).sum(axis=(1, 2, 3))
        whitened = (sandwich(whitening, changes) * np.sqrt(modes)).reshape(len(parameters), -1)
        pressure = sandwich(transposed(self.moment_factors(parameters)[0]), by_model).sum(axis=0)
        return self._with_prior(parameters, gradient, whitened @ whitened.T, pressure)

    def shifts_from_noise(self, parameters: Array, covariances: Array) -> Array:
        """Return how far one best value moves if a channel's noise in one bin is twice that expected: (bin, channel).

        `covariances` (parameter,) are those of the parameter in question with each of this region's.
        """
        precision = np.linalg.inv(self.model(parameters))
        kernel = sandwich(precision, np.tensordot(covariances, self._model_derivatives(parameters), 1))
        channels = self.spectra.projection[:, : self.spectra.reached]
        per_power = self.spectra.modes[:, None] / 2 * (channels * (kernel @ channels)).sum(axis=1)
        return per_power * diagonals(self.spectra.source.noise)

    def chi_squared(self, parameters: Array) -> Misfit:
        """Return the misfit in every direction, those that should hold only noise included."""
        spectra = self.spectra
        source = spectra.source
        modes = spectra.modes if source.scatter_modes is None else source.scatter_modes / source.modes * spectra.modes
        # A relative variance v in the noise's power is that of a mean of 2 / (v modes) draws.
        noise_variance = np.sum(source.noise_errors**2, axis=1).mean(axis=0)
        per_draw = 1 / source.noise_draws + noise_variance * modes / 2
        whitening = np.tile(np.eye(spectra.data.shape[-1]), (len(modes), 1, 1))
        whitening[:, : spectra.reached, : spectra.reached] = self._whitening(parameters)
        return wishart_misfit(sandwich(whitening, spectra.data), spectra.directions, modes, per_draw)
