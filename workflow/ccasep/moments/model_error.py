"""The error of the moment expansion itself: residual foregrounds that look exactly like the CMB.

The fit measures the moments where they differ from the CMB, and extrapolates to what they leave in it. No expansion is
exact, so the true residual differs from the predicted one. That difference has the CMB's SED, but it grows with the
foregrounds and the CMB does not. So the sky regions' differences measure it. See docs/methods/moment-fit.md.
"""

import numpy as np

from ccasep.base.arrays import Array
from ccasep.base.matrices import diagonals
from ccasep.emission.mixing import typical_response
from ccasep.moments.expansion import BEND_PER_UNIT
from ccasep.moments.wishart import WishartLikelihood

# The sigmas of the nuisance parameters' Gaussian priors. docs/methods/moment-fit.md says where they come from.
_PREDICTION_WIDTH = 0.08  # a fraction of the predicted residual
_UNSEEN_WIDTH = 0.01  # a fraction of the power in all of a foreground's moments


def _predicted_residual(region: WishartLikelihood, parameters: Array) -> Array:
    """Return what the moments leave in the minimum-variance combination of the channels, in one sky region.

    It is a BB pseudo-C_l (bin,) in uK_CMB^2 sr, at the region's `parameters` (parameter,).
    """
    weights = region.cmb_weights(parameters)
    # b: bin, x and y: directions
    return np.einsum("bx,bxy,by->b", weights, region.moment_power(parameters), weights)


def _unseen_moments(region: WishartLikelihood, parameters: Array) -> Array:
    """Return the one-sigma power of a moment with the CMB's SED, for each foreground: (foreground, bin).

    Magnetic dust would be one. It is a fraction of the power in that foreground's measured moments, at the frequencies
    that carry the CMB, as C_l in uK_CMB^2 sr. `parameters` (parameter,) are the sky region's.
    """
    spectra = region.spectra
    inverse_noise = np.median(1 / diagonals(spectra.source.noise), axis=0)
    typical = typical_response(spectra.seds.mixing[:, 1:], inverse_noise)
    powers = spectra.foreground_bandpowers()[0].clip(0) * typical**2
    variances = np.square(BEND_PER_UNIT * parameters[region.layout["cholesky"]]).sum(axis=1)
    fractions = np.bincount(region.moments.component_indices, variances, minlength=len(typical))
    return _UNSEEN_WIDTH * (powers * fractions).T


def model_error_templates(region: WishartLikelihood, parameters: Array, foregrounds: list[str]) -> dict[str, Array]:
    """Return the residuals with the CMB's SED that a fit of r must allow for in one sky region, by name.

    Each is a BB pseudo-C_l (bin,) in uK_CMB^2 sr, whose amplitude is common to the regions and has a unit Gaussian
    prior. `residual` is the error of the predicted residual, and each `<foreground>_like_cmb` is emission that mimics
    the CMB.

    Parameters
    ----------
    parameters : (parameter,) array
        The region's parameters, from a fit without these terms.
    foregrounds : list of str
        The foregrounds' names, in the order of the mixing matrix.
    """
    unseen = zip(foregrounds, _unseen_moments(region, parameters), strict=True)
    of_prediction = _PREDICTION_WIDTH * _predicted_residual(region, parameters)
    return {"residual": of_prediction} | {f"{name}_like_cmb": power for name, power in unseen}
