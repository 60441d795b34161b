"""The noise bias of the channels' cross-spectra in regions of the sky, from simulations, and its errors."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ccasep.base.arrays import Array
from ccasep.base.matrices import diagonals, with_limited_correlation
from ccasep.channels.channel import Channel, shared_pairs
from ccasep.spectra.mode_bins import ModeBins


@dataclass(frozen=True)
class PairErrors:
    """The errors of one element of the noise bias, which are independent of every other's."""

    channels: tuple[int, int]
    errors: Array  # (error, region, bin): independent one-sigma errors, as C_l in uK_CMB^2 sr


def noise_matrices(products: Array, combination: Array, shared: Array | None = None) -> Array:
    """Return the noise cross-spectra of the channels, after one estimate of the E modes is subtracted from them all.

    Where two channels' noises are independent, their simulated product is left out, and its scatter with it. The
    subtracted estimate, which keeps the CMB's E from leaking into B, is made from the channels and so holds their
    noise. The scatter of each channel's product with the E modes is avoided too: the sum over channels is divided among
    them in proportion to each one's weight times its noise power.

    Parameters
    ----------
    products : (..., channel + 1, channel + 1) array
        The mean BB cross-spectra of simulated noise: of each channel and, last, of the E modes estimated from them.
    combination : (channel,) array
        The channels' weights in the map from which the E modes are estimated.
    shared : (channel, channel) bool array, optional
        True on the diagonal and for pairs that share noise. By default none does.

    Returns
    -------
    (..., channel, channel) array
        The expected noise, in the unit of `products`.
    """
    channels = products[..., :-1, :-1]
    noise = with_limited_correlation(channels * (np.eye(len(combination)) if shared is None else shared))
    combined = channels @ combination @ combination
    with_e_modes = (products[..., :-1, -1] @ combination / combined)[..., None] * (noise @ combination)
    of_e_modes = products[..., -1, -1] / combined * (noise @ combination @ combination)
    return noise - with_e_modes[..., None] - with_e_modes[..., None, :] + of_e_modes[..., None, None]


def scatter_modes(products: Array, shared: Array | None = None) -> Array:
    """Return the effective number of modes that the scatter of cross-spectra between noise maps implies.

    It is (C_ii C_jj + C_ij^2) / var C_ij, with the inverse averaged over the pairs of different maps i and j.
    `products` (draw, ..., n, n) are the cross-spectra of n maps in each realisation. Their mean is zero except where
    the boolean `shared` (n, n) is true. The result has the shape (...).
    """
    autos = diagonals(products.mean(axis=0))
    means = products.mean(axis=0) * (0 if shared is None else shared)
    squared_correlations = np.mean((products - means) ** 2, axis=0) / (
        autos[..., None] * autos[..., None, :] + means**2
    )
    first, second = np.triu_indices(autos.shape[-1], 1)
    return 1 / squared_correlations[..., first, second].mean(axis=-1)


def spectrum_errors(channels: Sequence[Channel], edges: Array) -> Array:
    """Bin the relative errors of each channel's measured noise spectrum. Returns (channel, error, bin).

    The error axis lists independent one-sigma fractional changes of the spectrum. `edges` (bin + 1,) bound the bins in
    multipole. A channel with fewer errors than others, or with none, is padded with zeros.
    """
    bins = ModeBins(edges, np.ones(edges[-1]))
    errors = [channel.noise.spectrum.errors for channel in channels]
    binned = np.zeros((len(channels), max(map(len, errors)), len(edges) - 1))
    for row, channel_errors in zip(binned, errors, strict=True):
        if len(channel_errors):
            row[: len(channel_errors)] = bins(channel_errors.T).T
    return binned


def correlation_errors(channels: Sequence[Channel], noise: Array, edges: Array) -> list[PairErrors]:
    """Return the errors of the `noise` (region, bin, channel, channel) from those of the channels' correlations.

    `edges` (bin + 1,) bound the bins in multipole.
    """
    bins = ModeBins(edges, np.ones(edges[-1]))
    rms = np.sqrt(diagonals(noise))
    return [
        PairErrors(
            (pair.first, pair.second), bins(pair.errors.T).T[:, None] * rms[..., pair.first] * rms[..., pair.second]
        )
        for pair in shared_pairs(channels)
    ]
