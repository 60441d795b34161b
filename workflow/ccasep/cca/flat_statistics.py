"""The second-order statistics of a flat patch, each a weighted sum of Re X X* over its Fourier modes.

An annulus gives the binned cross-spectrum of harmonic CCA, and a plane wave gives pixel CCA's covariance at one shift.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ccasep.base.arrays import Array
from ccasep.cca.cutouts import FlatGrid
from ccasep.cca.objective import Abscissa


@dataclass(frozen=True)
class Statistics:
    """Which sums are taken, and of which channels."""

    mode_weights: Array  # (statistic, mode), over the flattened half plane
    abscissa: Abscissa
    usable: Array  # (statistic, channel): whether the channel's beam allows it


def shifts(grid: FlatGrid, count: int, step_deg: float, channel_count: int) -> Statistics:
    """The covariances of eq. 13, in uK^2, on a square of `count` by `count` shifts, shortest first.

    The step between them is the whole number of points that is nearest to `step_deg`, and at least one.
    """
    points_per_step = max(1, round(np.radians(step_deg) / grid.spacing))
    steps = np.indices((count, count)).reshape(2, -1).T
    offsets = steps * grid.spacing * points_per_step  # (statistic, 2): north and east
    lengths = np.hypot(*offsets.T)
    order = np.argsort(lengths, kind="stable")
    # A covariance is the Fourier transform of the spectrum.
    phases = offsets[order] @ grid.wave_vectors.reshape(2, -1)
    weights = np.cos(phases) * grid.multiplicity.ravel() / grid.width**2
    usable = np.ones((len(offsets), channel_count), bool)
    return Statistics(weights, Abscissa("shift", np.degrees(lengths[order])), usable)


def annuli(grid: FlatGrid, bin_width: int, reaches: Sequence[int]) -> Statistics:
    """The binned spectra of eq. 17, in uK^2 sr, in equal bins of about `bin_width` multipoles.

    `reaches` holds the last multipole at which each channel's beam is removed exactly.
    """
    fundamental = 2 * np.pi / grid.width
    # At the middle of a patch's edge, a mode of the plane is this many times finer on the sphere.
    stretch = grid.secant[grid.side // 2, 0] ** 2
    bottom = fundamental / 2  # leaves out the mean alone
    top = max(grid.lmax / stretch, bottom + fundamental)
    count = max(1, round((top - bottom) / max(bin_width, fundamental)))
    edges = np.linspace(bottom, top, count + 1)

    ell = np.hypot(*grid.wave_vectors).ravel()
    inside = np.digitize(ell, edges) == np.arange(1, count + 1)[:, None]
    weights = inside * grid.multiplicity.ravel()
    weights /= weights.sum(axis=1, keepdims=True)

    highest_seen = edges[1:, None] * stretch + fundamental  # the taper mixes in the neighbouring mode
    last_exact = np.array(reaches)
    usable = (last_exact == grid.lmax) | (highest_seen < last_exact)
    return Statistics(weights, Abscissa("ell", weights @ ell), usable)
