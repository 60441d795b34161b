"""Smooth a noisy measurement of a departure from zero, with only as much freedom as the Bayesian evidence calls for.

The departure is a Gaussian process (Rasmussen and Williams 2006, chapters 2 and 5). The evidence chooses its kernel and
its amplitude.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ccasep.base.arrays import Array

_PRIOR_RMS = np.geomspace(1e-3, 10, 25)  # the amplitudes that are tried, for a dimensionless departure
_LENGTHS = (np.inf, 1.5, 0.7, 0.3)  # the kernels' correlation lengths in ln l; the first makes a constant


@dataclass(frozen=True)
class Departure:
    """A smooth estimate of a dimensionless quantity at some points, with its errors."""

    values: Array  # (point,): the posterior mean
    errors: Array  # (error, point): independent one-sigma errors of `values`, the largest first


def kernels_in_multipole(ell: Array) -> list[Array]:
    """Return correlation matrices (point, point) between the multipoles `ell` (point,), from constant to rough."""
    distances = np.log(ell[:, None] / ell)
    return [np.exp(-((distances / length) ** 2) / 2) for length in _LENGTHS]


def gain_for_tests(tests: int) -> float:
    """Return the gain in 2 ln evidence that chance gives any of so many `tests` a few times in a hundred at most."""
    return 6 + 2 * float(np.log(max(tests, 1)))


def smooth_departure(
    measured: Array, variances: Array, kernels: Sequence[Array], least_gain: float
) -> Departure | None:
    """Return the smooth departure from zero that a measurement shows, or None if it shows none.

    Parameters
    ----------
    measured, variances : (point,) arrays
        Independent dimensionless measurements, and their variances.
    kernels : sequence of (point, point) arrays
        The candidates for the departure's correlation between the points.
    least_gain
        The rise in 2 ln evidence, over that for no departure, below which the result is None.
    """
    sigmas = np.sqrt(variances)
    best_gain, best = least_gain, None
    for kernel in kernels:
        eigenvalues, axes = np.linalg.eigh(kernel / np.outer(sigmas, sigmas))
        signal_over_noise = np.outer(_PRIOR_RMS**2, eigenvalues.clip(0))  # (amplitude, axis)
        kept = signal_over_noise / (1 + signal_over_noise)
        along_axes = measured / sigmas @ axes
        gains = kept @ along_axes**2 - np.log1p(signal_over_noise).sum(axis=1)
        if gains.max() > best_gain:
            best_gain, wiener = gains.max(), kept[gains.argmax()]
            best = Departure(axes @ (wiener * along_axes) * sigmas, (axes * np.sqrt(wiener)).T[::-1] * sigmas)
    return best
