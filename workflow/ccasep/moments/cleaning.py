"""The CMB's pseudo-spectra with the foregrounds' moments fitted out, bin by bin, and the error of that subtraction.

A moment is the emission that a spatially varying SED parameter adds (see `moments.expansion`). These spectra come from
the channels' cross-spectra, and not from the CMB map. Unlike the foreground bias that perturbed index maps predict, the
subtraction holds when the Galaxy does not obey the fitted SEDs.
"""

import logging
from dataclasses import dataclass

import numpy as np

from ccasep.base.arrays import Array
from ccasep.base.matrices import diagonals
from ccasep.inputs.spectra.cross_spectra import CrossSpectra
from ccasep.moments.cmb_model import CmbModel
from ccasep.moments.expansion import MomentExpansion
from ccasep.moments.fit import fit_moments, off_the_boundary
from ccasep.moments.projection import ProjectedSpectra
from ccasep.moments.wishart import WishartLikelihood
from ccasep.spectra.cross_channel import ChannelSpectra
from ccasep.spectra.mask import effective_sky_fraction
from ccasep.spectra.mode_bins import ModeBins, widening_edges

log = logging.getLogger(__name__)

# The error of the expansion itself, as a fraction of the residual that it predicts. With the CMB free in every bin, no
# data can measure it. docs/methods/bandpowers.md says where it comes from.
_MODEL_ERROR = 0.25


@dataclass(frozen=True)
class CleanedSpectra:
    """The pseudo-spectra of the minimum-variance combination of the channels, split into CMB, noise and foregrounds.

    They are pseudo-C_l in uK_CMB^2 sr, with the beam and the mask's coupling still in. The spectra are EE, BB and EB.
    """

    cmb: Array  # (spectrum, l): with the noise bias and the residual foregrounds subtracted
    noise: Array  # (spectrum, l): the combination's noise bias
    foregrounds: Array  # (spectrum, l): the residual foreground power that was subtracted
    errors: Array  # (error, spectrum, l): independent one-sigma errors of `foregrounds`


@dataclass(frozen=True)
class _BinFit:
    """The fit of the moments to the binned BB. Its powers are C_l in uK_CMB^2 sr, with the beam divided out."""

    weights: Array  # (bin, channel): the minimum-variance combination of the channels; they sum to one
    foregrounds: Array  # (bin,): the power that the moments leave in that combination
    foreground_errors: Array  # (error, bin): independent one-sigma errors of `foregrounds`
    moved_cmb: Array  # (bin,): the net CMB power that the regression for the SEDs has moved into each bin
    retained_fraction: Array  # (bin,): the fraction of the power and of the modes that this regression leaves


def _quadratic(vectors: Array, matrices: Array) -> Array:
    """Return the quadratic forms v^T M v, (..., n), of n `vectors` (n, m) with as many `matrices` (..., n, m, m)."""
    return (vectors[..., None] * matrices * vectors[:, None]).sum(axis=(-2, -1))


def _power_without_cmb(spectra: Array, inverse_noise: Array) -> Array:
    """Return the noise-weighted power of the channels about their weighted mean, which holds no CMB.

    This is sum_i w_i C_ii - w^T C w / sum_i w_i. It traces the foregrounds, which the CMB's E modes would outweigh on a
    clean field.

    Parameters
    ----------
    spectra : (spectrum, l, channel, channel) array
        The cross-spectra C, in uK_CMB^2 sr.
    inverse_noise : (l, channel) array
        The weights w: one over each channel's noise power in uK_CMB^2 sr, or zero to leave it out.

    Returns
    -------
    (spectrum, l) array
        The power, which is dimensionless.
    """
    totals = inverse_noise.sum(axis=1)
    of_mean = _quadratic(inverse_noise, spectra) / np.where(totals > 0, totals, 1)
    return (diagonals(spectra) * inverse_noise).sum(axis=-1) - of_mean


def _fit_bins(spectra: CrossSpectra, expansion: MomentExpansion, *, extended: bool) -> _BinFit:
    """Fit the foreground SEDs' moments to the channels' binned BB `spectra`, with the CMB's power free in every bin.

    Returns each bin's minimum-variance weights on the channels, and the foreground power that is left under them.
    Powers are C_l in uK_CMB^2 sr. A moment is the emission that one SED parameter's variation over the sky adds to its
    foreground. `extended` is as for `ProjectedSpectra.of`.
    """
    projected = ProjectedSpectra.of(spectra, expansion, extended=extended)
    reached = projected.reached
    # Each bin's CMB amplitude is in units of the GLS's noise power, and starts from the GLS's power less that noise.
    gls_noise = 1 / np.square(projected.cmb).sum(axis=1)
    start = _quadratic(projected.cmb, projected.data[:, :reached, :reached]) * gls_noise - 1
    region = WishartLikelihood(CmbModel.free_in_each_bin(gls_noise), projected)
    best = off_the_boundary(fit_moments([region], start.clip(0)))
    if not best.converged:
        log.warning("the fit of the foregrounds' moments did not converge, so the bandpowers may be biased")

    parameters = best.in_region(0)
    direction_weights = region.cmb_weights(parameters)
    moment_errors = np.linalg.cholesky(best.covariance_in_region(0)[np.ix_(region.moment_rows, region.moment_rows)])
    cmb = region.cmb(parameters[region.amplitude_rows])
    return _BinFit(
        weights=(direction_weights[:, None] @ projected.projection[:, :reached])[:, 0],
        foregrounds=_quadratic(direction_weights, region.moment_power(parameters)),
        foreground_errors=moment_errors.T @ _quadratic(direction_weights, region.moment_power_derivatives(parameters)),
        moved_cmb=projected.cmb_window @ cmb - cmb,
        retained_fraction=projected.seds.kept,
    )


def clean_spectra(
    spectra: ChannelSpectra, expansion: MomentExpansion, transfer: Array, mask: Array, *, model_error: bool = True
) -> CleanedSpectra:
    """Combine the channels' pseudo-spectra into the CMB's, and subtract the noise and the residual foregrounds.

    The residual comes from the foreground SEDs' moments (their variation over the sky), fitted to BB alone. In EE, the
    CMB's chance correlation with them would swamp their true residual. The residual in EE is that of BB times the
    foregrounds' E/B ratio, and in EB it is taken as zero.

    Parameters
    ----------
    spectra : ChannelSpectra
        The pseudo-C_l (EE, BB and EB) between every two channels, in uK_CMB^2 sr, at one common beam.
    expansion : MomentExpansion
        The foregrounds' SEDs and their derivatives, in the same channels.
    transfer : (l,) array
        The transfer function B_l of that common beam, from l = 0.
    mask : (pixel,) array
        The weights under which the `spectra` were measured. Their effective f_sky sets the number of modes.
    model_error : bool
        Whether the fit and its errors allow for a Galaxy that the model's SEDs do not describe. Release 1.1's did not.

    Returns
    -------
    CleanedSpectra
        Pseudo-C_l (spectrum, l) in uK_CMB^2 sr, at the same beam.
    """
    bins = ModeBins(widening_edges(2, len(transfer) - 1), transfer)
    noise = bins(spectra.noise[1])
    modes = bins.modes * effective_sky_fraction(mask)
    noise_matrices = spectra.noise_matrices
    b_modes = bins.cross_spectra(
        expansion.bands, bins(spectra.auto[1]), bins(noise_matrices[1]), bins.throughout(spectra.exact), modes
    )
    fit = _fit_bins(b_modes, expansion, extended=model_error)
    weights = bins.inside.T @ fit.weights  # (l, channel)

    # The residual is taken to follow the foregrounds' total power, both from B to E and across a bin's multipoles.
    whitened_power = _power_without_cmb(spectra.auto, bins.inside.T @ (b_modes.usable / noise))
    whitened_power[2] = 0  # EB has no mean
    unbinning = (bins.inside / bins(whitened_power[1])[:, None])[:, None] * whitened_power  # (bin, spectrum, l)
    foregrounds = np.tensordot(fit.foregrounds, unbinning, 1)
    cmb = _quadratic(weights, spectra.signal) - foregrounds
    # The regression for the SEDs was made on these B modes. Restore the power that it removed or moved between bins.
    cmb[1] += (
        _quadratic(weights, spectra.auto[1]) * ((1 / fit.retained_fraction - 1) @ bins.inside)
        - fit.moved_cmb @ unbinning[:, 1]
    )
    errors = np.tensordot(fit.foreground_errors, unbinning, 1)
    return CleanedSpectra(
        cmb=cmb,
        noise=_quadratic(weights, noise_matrices),
        foregrounds=foregrounds,
        errors=np.concatenate([errors, [_MODEL_ERROR * foregrounds]]) if model_error else errors,
    )
