"""The foreground that one combination of the channels leaves in a region, as the fit of the moments has it."""

from dataclasses import dataclass

import numpy as np

from ccasep.base.arrays import Array
from ccasep.base.matrices import sandwich
from ccasep.moments.wishart import WishartLikelihood

_WEIGHT_ROUNDS = 3


@dataclass(frozen=True)
class RegionResidual:
    """The moments' power in one combination of the channels. Every `parameters` is the region's own vector."""

    region: WishartLikelihood  # with the CMB's direction in every bin
    channel_weights: Array  # (channel,): they null the mean SEDs

    @classmethod
    def best_for_r(cls, region: WishartLikelihood, parameters: Array, bins: int) -> "RegionResidual":
        """Choose the one combination that keeps most information on r in the first so many `bins`."""
        spectra = region.spectra
        covariances = np.tile(np.eye(spectra.projection.shape[1]), (bins, 1, 1))
        covariances[:, : spectra.reached, : spectra.reached] += region.moment_power(parameters)[:bins]
        # Every bin's projection spans the same combinations: those that null the mean SEDs.
        span = spectra.projection[0]
        covariances = sandwich(span @ np.linalg.pinv(spectra.projection[:bins]), covariances)
        response = span.sum(axis=1)
        totals = np.ones(bins)
        for _ in range(_WEIGHT_ROUNDS):
            # The information, modes (tensor / total)^2, falls by this much for each unit of power in a bin.
            importance = spectra.modes[:bins] * region.cmb.templates["r"][:bins] ** 2 / totals**3
            weights = np.linalg.solve(np.tensordot(importance, covariances, 1), response)
            weights /= weights @ response
            totals = region.cmb.fixed[:bins] + covariances @ weights @ weights
        return cls(region, weights @ span)

    @property
    def _directions(self) -> Array:
        """The `channel_weights`, as weights on the directions that moments reach, (bin, direction)."""
        spectra = self.region.spectra
        return (self.channel_weights @ np.linalg.pinv(spectra.projection))[:, : spectra.reached]

    def powers(self, parameters: Array) -> Array:
        """Return the residual's pseudo-C_l of B, (bin,), in uK_CMB^2 sr."""
        # b: bin, x and y: directions
        return np.einsum("bx,bxy,by->b", self._directions, self.region.moment_power(parameters), self._directions)

    def gradients(self, parameters: Array) -> Array:
        """Differentiate `powers` by every parameter: (parameter, bin), with zeros for the CMB's amplitudes."""
        changes = self.region.moment_power_derivatives(parameters)
        gradients = np.zeros((len(parameters), changes.shape[1]))
        # a: parameter, b: bin, x and y: directions
        gradients[self.region.moment_rows] = np.einsum("bx,abxy,by->ab", self._directions, changes, self._directions)
        return gradients

    def curvature_in_cholesky(self, parameters: Array, bin_weights: Array) -> Array:
        """Return the Hessian of the sum of `bin_weights` (bin,) times `powers`, between the elements of L."""
        scaled, cholesky = self.region.moment_factors(parameters)
        responses = np.einsum("bx,bxi->bi", self._directions, scaled)
        return 2 * np.kron(responses.T * bin_weights @ responses, np.eye(len(cholesky)))
