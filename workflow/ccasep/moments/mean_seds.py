"""The foregrounds' mean SEDs in one region of the sky, as its own cross-spectra show them."""

from dataclasses import dataclass

import numpy as np

from ccasep.base.arrays import Array
from ccasep.base.matrices import diagonals, sandwich, transposed
from ccasep.moments.expansion import MomentExpansion

_PIVOT_LIMIT = 2.0  # in the units of `MomentExpansion`: how far a parameter may go from the mean of its prior
_ON_LIMIT = 1e-3  # in the same units: a pivot this near to its limit has ended there
SED_WIDTH = 0.05  # of the Gaussian prior on an SED's relative error in one channel
_TINY = 1e-30  # stands for an SED that is zero in some channel
_LEAST_KEPT = 0.5  # the fraction of a bin's modes that the regression for the SEDs is taken to leave, at least


@dataclass(frozen=True)
class Pivots:
    """The parameters about which the SEDs are expanded. Each array is (parameter,), in `MomentExpansion`'s units."""

    offsets: Array
    errors: Array  # from the noise and the prior alone
    on_bound: Array  # true for one that the data would take further than it may go


@dataclass(frozen=True)
class MeanSeds:
    """The SEDs, and what measuring them has done to the spectra that they came from."""

    pivots: Pivots
    mixing: Array  # (channel, component): H, the CMB first
    moments: Array  # (channel, parameter): its derivatives, per unit of `MomentExpansion`
    kept: Array  # (bin,): the fraction of white noise's power, and of its modes, that projecting the SEDs out leaves
    cmb_window: Array  # (bin, bin): the same for a CMB of any spectrum, from its power in each bin


def _with_cmb(seds: Array) -> Array:
    """Return H (channel, component), given the foregrounds' columns."""
    return np.column_stack([np.ones(len(seds)), seds])


def _fit_pivots(expansion: MomentExpansion, data: Array, whitening: Array, modes: Array) -> Pivots:
    """Find the parameters that leave least power outside the SEDs and the CMB. `measure_seds` has the arguments."""
    from scipy.optimize import least_squares  # slow to import

    powers, axes = np.linalg.eigh(data)
    roots = axes * np.sqrt(powers.clip(0) * modes[:, None])[:, None]
    means, widths = expansion.prior_offsets()

    def residuals(offsets: Array) -> Array:
        """Return numbers whose squares sum to the chi-squared of all the modes, plus the prior's."""
        basis = np.linalg.qr(whitening @ _with_cmb(expansion.mixing(offsets)))[0]
        outside = roots - basis @ (transposed(basis) @ roots)
        return np.append(outside, (offsets - means) / widths)

    best = least_squares(residuals, means, bounds=(means - _PIVOT_LIMIT, means + _PIVOT_LIMIT))
    errors = np.sqrt(np.diag(np.linalg.inv(best.jac.T @ best.jac)))
    return Pivots(best.x, errors, on_bound=np.abs(best.x - means) > _PIVOT_LIMIT - _ON_LIMIT)


def measure_seds(expansion: MomentExpansion, data: Array, whitening: Array, modes: Array) -> MeanSeds:
    """Fit SEDs of the model's form, and correct them by regressing each channel's residual on their amplitudes.

    The correction takes up whatever follows a foreground's map exactly: a wrong gain or bandpass, or an SED of another
    form.

    Parameters
    ----------
    data : (bin, channel, channel)
        The cross-spectra, with noise, after `whitening`.
    whitening : (bin, channel, channel)
        The matrices that give the channels independent noise of unit power.
    modes : (bin,)
        How many modes each bin's spectra are the mean of.
    """
    pivots = _fit_pivots(expansion, data, whitening, modes)
    seds = expansion.mixing(pivots.offsets)
    gls = np.linalg.pinv(whitening @ _with_cmb(seds))[:, 1:]
    total = sandwich(gls, data)  # (bin, foreground, foreground)
    signal = total - gls @ transposed(gls)
    # (bin, channel, foreground): the residuals times the amplitudes, less the noise that the two share
    shared = np.linalg.solve(whitening, (data - np.eye(len(seds))) @ transposed(gls)) - seds @ signal
    # All channels weigh the bins alike. Otherwise the moments would enter with shapes that the model lacks.
    significance = diagonals(signal).clip(0) / diagonals(total)
    weights = modes[:, None] * significance
    information = weights[..., None] * signal  # per unit of a channel's precision
    precision = np.median(np.square(whitening).sum(axis=1), axis=0)  # (channel,): of the noise
    prior = 1 / (SED_WIDTH * np.maximum(np.abs(seds), _TINY)) ** 2 / precision[:, None]
    inverse = np.linalg.inv(information.sum(axis=0) + prior[..., None] * np.eye(seds.shape[1]))
    # b: bin, i: channel, f and g: foregrounds
    correction = np.einsum("ifg,bg,big->if", inverse, weights, shared)

    # The regression also fits the CMB's chance likeness to the foregrounds. That takes power from the bins that
    # carry most weight, and gives some to all in proportion to their foregrounds.
    typical = np.average(inverse, axis=0, weights=precision)
    taken = np.trace(typical @ information, axis1=1, axis2=2) / modes
    chance = sandwich(typical, weights[..., None] * total * significance[:, None])
    # b and c: the bins that receive and give, f and g: foregrounds
    window = np.diag(1 - 2 * taken) + np.einsum("bfg,cfg->bc", signal, chance)
    kept = np.maximum(1 - taken, _LEAST_KEPT)
    np.fill_diagonal(window, np.maximum(np.diag(window), _LEAST_KEPT**2))
    return MeanSeds(pivots, _with_cmb(seds + correction), expansion.moments(pivots.offsets), kept, window.clip(0))
