"""The search for the instrument's flaws, and their covariance. The likelihood is in `instrument.linearisation`."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ccasep.base.arrays import Array
from ccasep.base.matrices import sandwich, scaled_inverse
from ccasep.channels.channel import Channel
from ccasep.channels.flaw_patterns import FLAWS
from ccasep.cosmology.theory import Theory
from ccasep.instrument.linearisation import FlawedMaps, Linearisation, is_flaw

# The sigmas of priors that matter only where the data are silent, in the order and the units of `FLAWS`
_WIDE_PRIORS = np.array([np.radians(10), 1e4, 1e4, 0.3, 0.3])
_MAX_ROUNDS = 30
_TOLERANCE = 0.05  # the search ends with a step whose squared length, in sigmas, is below this for each parameter
_STAGE_TOLERANCE = 3  # the same, to free the next parameters
_DAMPING_GROWTH = 3  # the damping of the rotations is in units of their wide prior
_MAX_ROTATION = np.radians(10)  # in one step


@dataclass(frozen=True)
class MeasuredFlaws:
    """The flaws as the maps alone measure them, with wide priors.

    The parameters are those of `layout`, in the units of `FLAWS`, and then the CMB's further angle in radians. So a
    channel's angle here is the one by which it sees the foregrounds rotated.
    """

    layout: Array  # (parameter but the last, 2): the index of its channel, and of its flaw in `FLAWS`
    values: Array  # (parameter,)
    covariance: Array  # (parameter, parameter)
    converged: bool


def foreground_rotation(layout: Array) -> Array:
    """Return the change (parameter,) in the measured flaws that rotating the foregrounds alone by a radian would make.

    Every channel's angle rises, and the CMB's further angle, which follows those of the `layout`, falls.
    """
    return np.append(is_flaw(layout, "angle")[:-1], -1.0)


def _positive_part(matrix: Array, scales: Array) -> Array:
    """Return a symmetric `matrix` (n, n) without the negative eigenvalues that it has in units of `scales` (n,)."""
    units = np.outer(scales, scales)
    eigenvalues, axes = np.linalg.eigh(matrix / units)
    return matrix - axes * eigenvalues.clip(max=0) @ axes.T * units


def _prior_widths(layout: Array) -> Array:
    """Return the sigmas (parameter,) of the wide priors on the parameters of a `layout`, and on the CMB's angle."""
    return _WIDE_PRIORS[np.append(layout[:, 1], FLAWS.index("angle"))]


def _curvature(linear: Linearisation, layout: Array) -> Array:
    """Return the Hessian (parameter, parameter) of -ln L with the wide priors, which it is nowhere flatter than."""
    widths = _prior_widths(layout)
    return _positive_part(linear.information, 1 / widths) + np.diag(widths**-2)


def _search(maps: FlawedMaps) -> tuple[Array, Linearisation, bool]:
    """Return the best parameters for the `maps`, the likelihood's derivatives there, and whether the search converged.

    After each Newton step the channels' covariance is measured afresh. So scipy's minimisers, which need one function
    throughout, do not serve. Offsets and leakage are freed first, since their EB would mislead the angles.
    The CMB's angle is freed last, since the CMB cannot be told from the foregrounds until the others are right.
    """
    layout = maps.layout
    is_angle = is_flaw(layout, "angle")
    is_cmb = np.arange(len(is_angle)) == len(layout)
    is_rotation = is_angle | is_cmb
    stages = [(~is_rotation, _STAGE_TOLERANCE), (~is_cmb, _STAGE_TOLERANCE), (np.ones_like(is_cmb), _TOLERANCE)]
    precisions = _prior_widths(layout) ** -2
    point = step = np.zeros(len(precisions))
    damping = gain = 0.0
    for _ in range(_MAX_ROUNDS):
        linear = Linearisation(maps, point)
        gradient = linear.score - precisions * point
        if gradient @ step < -gain / 2:  # the last step overshot by half, as a poorly measured rotation's can
            damping = _DAMPING_GROWTH * (damping + 1)
        curvature = _curvature(linear, layout) + np.diag(damping * precisions * is_rotation)
        while stages:
            free, tolerance = stages[0]
            step = np.zeros_like(point)
            step[free] = scaled_inverse(curvature[np.ix_(free, free)]) @ gradient[free]
            if step @ gradient > tolerance * free.sum():
                break
            stages.pop(0)
        else:
            return point + step, linear, True
        step /= max(1, np.abs(step[is_rotation]).max() / _MAX_ROTATION)
        gain = step @ gradient
        point = point + step
    return point, linear, False


def _widening(covariance: Array, further_scatter: Array) -> Array:
    """Return what a further covariance of the scores adds to the `covariance` of their parameters, if that is positive.

    All are (n, n). No combination of the parameters gets a smaller error.
    """
    sigmas = np.sqrt(np.diag(covariance))
    variances, axes = np.linalg.eigh(covariance / np.outer(sigmas, sigmas))
    square_root = sigmas[:, None] * axes * np.sqrt(variances.clip(0))
    return sandwich(square_root, _positive_part(sandwich(square_root.T, further_scatter), np.ones(len(sigmas))))


def _covariance(linear: Linearisation, layout: Array) -> Array:
    """Return the flaws' covariance (parameter, parameter): the inverse Hessian, widened where that is too hopeful.

    The rotations' scores may scatter more than the Hessian implies, and so may those of offsets and leakage on the
    largest scales. The foregrounds' own EB, as far as it varies over the sky, acts as an error in their rotation.
    """
    inverse = scaled_inverse(_curvature(linear, layout))
    covariance = inverse.copy()
    is_rotation = np.append(is_flaw(layout, "angle")[:-1], True)
    block = np.ix_(is_rotation, is_rotation)
    scatter = linear.information.copy()
    scatter[block] = linear.rotation_covariance(np.flatnonzero(is_rotation))
    covariance[block] += _widening(inverse[block], (scatter - linear.information)[block])
    if not is_rotation.all():
        block = np.ix_(~is_rotation, ~is_rotation)
        covariance[block] += _widening(inverse[block], linear.coupling_covariance(np.flatnonzero(~is_rotation)))
    beyond_modes = linear.variance_between_blocks(inverse[-1]) - inverse[-1] @ scatter @ inverse[-1]
    rotation = foreground_rotation(layout)
    return covariance + max(beyond_modes, 0) * np.outer(rotation, rotation)


def fit_flaws(channels: Sequence[Channel], layout: Array, theory: Theory) -> MeasuredFlaws:
    """Return the flaws that fit the channels best, with their covariance.

    Newton steps alternate with measuring the channels' covariance, which the flaws enter until they are corrected.

    Parameters
    ----------
    channels
        Polarized channels at one nside and lmax, with some sky in common.
    layout : (parameter, 2) int array
        The index of each parameter's channel, and of its flaw in `FLAWS`.
    theory
        The CMB's spectra, which only set weights.
    """
    point, linear, converged = _search(FlawedMaps.of(channels, layout, theory))
    return MeasuredFlaws(layout, point, _covariance(linear, layout), converged)
