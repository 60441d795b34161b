"""Observation of a simulated sky by one channel: bandpass, beam and noise (eq. 4 of Ricciardi et al. 2010)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ccasep.base.arrays import Array
from ccasep.base.seeds import stream
from ccasep.base.splits import split_mixing
from ccasep.base.stokes import covariance_cholesky, draw_unit, times_cholesky
from ccasep.emission.bandpass import Band
from ccasep.simulation.flaws import PairedNoise
from ccasep.simulation.sky import Foreground
from ccasep.sphere.harmonics import analyse_precisely, filtered, lmax_of, synthesise, with_relative_power


@dataclass(frozen=True)
class SimulatedMaps:
    """One channel's simulated maps, each (stokes, pixel) in uK_CMB, with NaN where the channel has no hits."""

    data: Array
    noiseless: Array
    splits: Sequence[Array]  # maps with independent noise, whose inverse-variance mean is `data`; may be empty
    covariance: Array  # (packed, pixel) in uK_CMB^2, of the noise in `data`
    intensity: Array | None = None  # (pixel,): the I that leaks into Q and U, if any does


def observe_sky(
    cmb: Array, foregrounds: Sequence[Foreground], band: Band, transfer: Array, *, nside: int, spin: int
) -> Array:
    """Return the noiseless map that one channel sees: CMB plus foregrounds, through its bandpass and beam.

    Parameters
    ----------
    cmb : (field, lm) complex array
        The CMB's harmonic coefficients, T or E and B, in uK_CMB.
    transfer : (field, l) or (l,) array
        The channel's factor on a_lm: its beam, with any pixel window and filtering.

    Returns
    -------
    (stokes, pixel) array
        The HEALPix map at `nside`, in uK_CMB.
    """
    alm = cmb
    if foregrounds:
        galaxy = np.sum([foreground.in_band(band) for foreground in foregrounds], axis=0)
        alm = cmb + analyse_precisely(galaxy, lmax_of(cmb), spin=spin)
    return synthesise(filtered(alm, transfer), nside, spin=spin)


def add_noise(
    signal: Array,
    covariance: Array,
    relative_power: Array,
    *,
    seed: int,
    channel: str,
    split_variances: Sequence[float] = (),
    extra: Array | None = None,
    paired: PairedNoise | None = None,
) -> SimulatedMaps:
    """Add Gaussian noise to a channel's map, and return it with the noiseless map and any data splits.

    The noise is unit white noise, filtered to the spectrum `relative_power`, and then multiplied by the Cholesky factor
    of each pixel's covariance. The maps are returned in single precision.

    Parameters
    ----------
    signal : (stokes, pixel) array
        The noiseless HEALPix map, in uK_CMB.
    covariance : (packed, pixel) array
        The white noise's pixel covariance, (QQ, QU, UU) or (II,), in uK_CMB^2. It is NaN where there are no hits.
    relative_power : (field, l) array
        The noise power spectrum divided by that of the white noise.
    channel : str
        The channel's name, which with `seed` selects the random streams.
    split_variances : sequence of float
        Each split's noise variance divided by the full map's. Their inverses sum to one. If empty, no splits are made.
    extra : (stokes, pixel) array, optional
        What point sources and the instrument's flaws add to the `signal`, in uK_CMB. It joins the data and the splits,
        and not the noiseless map.
    paired
        The noise that the channel shares with another, if any.
    """
    cholesky_factor = covariance_cholesky(covariance)
    spin = 2 * (len(signal) - 1)

    shared_power = paired.power(relative_power) if paired else 0

    def isotropic(power: Array, *purpose: str | int) -> Array:
        """Draw a field (stokes, pixel) with this `power` (field, l) over white noise's, from the stream `purpose`."""
        return with_relative_power(draw_unit(cholesky_factor, stream(seed, *purpose)), power, spin=spin)

    def noise(purpose: str, *index: int) -> Array:
        """Draw the full map's noise, (stokes, pixel) in uK_CMB, from the random stream that the arguments name."""
        field = isotropic(relative_power - shared_power, purpose, channel, *index)
        if paired:
            field += isotropic(paired.power(relative_power), f"paired {purpose}", paired.pair, *index)
        return times_cholesky(cholesky_factor, field)

    data = signal + noise("observation")
    if extra is not None:
        data = data + extra
    splits = []
    if split_variances:
        differences = [noise("half difference")]
        differences += [noise("difference", index) for index in range(2, len(split_variances))]
        splits = [data + np.tensordot(row[1:], differences, 1) for row in split_mixing(np.array(split_variances))]
    return SimulatedMaps(
        data=data.astype(np.float32),
        noiseless=np.where(np.isfinite(data), signal, np.nan).astype(np.float32),
        splits=[split.astype(np.float32) for split in splits],
        covariance=covariance.astype(np.float32),
    )
