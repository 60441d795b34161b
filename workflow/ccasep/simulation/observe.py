"""A simulated sky, as one channel sees it (eq. 4)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ccasep.base.arrays import Array
from ccasep.base.seeds import stream
from ccasep.base.stokes import covariance_root, draw_correlated
from ccasep.emission.bandpass import Band
from ccasep.simulation.sky import Foreground
from ccasep.sphere.harmonics import analyse_precisely, filtered, lmax_of, synthesise


@dataclass(frozen=True)
class SimulatedMaps:
    """Maps are (stokes, pixel) in uK_CMB, with NaN where the channel has no hits."""

    data: Array
    noiseless: Array
    halves: Sequence[Array]  # none, or two that average to the data, each with twice its variance
    covariance: Array  # (packed, pixel) in uK_CMB^2, of the noise in `data`


def observe_sky(
    cmb: Array, foregrounds: Sequence[Foreground], band: Band, transfer: Array, *, nside: int, spin: int
) -> Array:
    """(stokes, pixel) in uK_CMB, from the CMB's coefficients and the beam times pixel window, `transfer` (l,)."""
    alm = cmb
    if foregrounds:
        galaxy = np.sum([foreground.in_band(band) for foreground in foregrounds], axis=0)
        alm = cmb + analyse_precisely(galaxy, lmax_of(cmb), spin=spin)
    return synthesise(filtered(alm, transfer), nside, spin=spin)


def add_noise(signal: Array, covariance: Array, *, seed: int, channel: str, splits: bool) -> SimulatedMaps:
    """The maps of `signal` (stokes, pixel) with white noise of this packed covariance, in single precision."""
    root = covariance_root(covariance)
    data = signal + draw_correlated(root, stream(seed, "observation", channel))
    halves = []
    if splits:
        half_difference = draw_correlated(root, stream(seed, "half difference", channel))
        halves = [data + half_difference, data - half_difference]
    return SimulatedMaps(
        data=data.astype(np.float32),
        noiseless=np.where(np.isfinite(data), signal, np.nan).astype(np.float32),
        halves=[half.astype(np.float32) for half in halves],
        covariance=covariance.astype(np.float32),
    )
