"""The channels' cross-spectra as bandpowers with a Gaussian covariance, on the mask of the CMB's bandpowers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ccasep.base.arrays import Array
from ccasep.base.matrices import sandwich
from ccasep.emission.bandpass import Band
from ccasep.inputs.spectra.spectra_file import PairTables
from ccasep.spectra.cross_channel import ChannelSpectra
from ccasep.spectra.decoupling import Decoupling

_DEAD_NOISE = 1e6  # the noise given to a channel in a bin where its beam has died, over the bin's greatest power


def denoised(power: Array, noise: Array, modes: float) -> Array:
    """Return a measured covariance between channels, reset to the expected noise in the directions with no signal.

    After whitening by the noise, eigenvalues up to the edge of the Marchenko-Pastur distribution, (1 + sqrt(channels /
    modes))^2, are set to one. Their measured power is mere scatter, which would make an inverse favour whichever
    happened to come out low.

    Parameters
    ----------
    power : (channel, channel) array
        The measured cross-spectra in one bin, noise included.
    noise : (channel, channel) array
        The expected noise power, in the unit of `power`.
    modes : float
        The number of independent modes behind the measurement.

    Returns
    -------
    (channel, channel) array
        The signal plus noise, in the unit of `power`.
    """
    cholesky = np.linalg.cholesky(noise)
    eigenvalues, eigenvectors = np.linalg.eigh(sandwich(np.linalg.inv(cholesky), power))
    edge = (1 + np.sqrt(len(noise) / modes)) ** 2
    return sandwich(cholesky @ eigenvectors, np.diag(np.where(eigenvalues > edge, eigenvalues, 1)))


def _sky_fractions(mask: Array, variance: Array) -> Array:
    """Return the effective f_sky (2, 2) for the variance of products of the sky (index 0) and the noise (index 1).

    For two fields whose local powers are p and q, under the `mask` w (pixel,), it is <w^2 p> <w^2 q> / <w^4 p q>. The
    sky's power is taken as uniform, and the noise's as `variance` (pixel,), in any unit. Weights that follow the depth
    flatten the noise, which therefore has more modes than the sky.
    """
    seen = mask > 0
    squares = mask[seen].astype(float) ** 2
    powers = np.array([squares, squares * variance[seen]])
    return np.outer(powers.sum(axis=1), powers.sum(axis=1)) / (powers @ powers.T) / len(mask)


@dataclass(frozen=True)
class ChannelBandpowers:
    """The bandpowers between every two channels, as C_l in uK_CMB^2 sr with the beams removed.

    The spectra are EE, BB and EB, whose E is the first channel's. A channel whose beam has died in a bin (is under 3%
    of the common beam) has bandpowers of zero there, and so much noise that they carry no weight.
    """

    edges: Array  # (bin + 1,): the first multipole of each bin, then one past the last
    windows: Array  # (spectrum, bin, l): each sums to one
    signal: Array  # (spectrum, bin, channel, channel): measured, without noise bias
    noise: Array  # (spectrum, bin, channel, channel): the expected noise power
    fiducial: Array  # (spectrum, bin, channel, channel): the signal for which, with `noise`, the covariance holds
    alive: Array  # (bin, channel): false where a channel's beam has died
    modes: Array  # (bin,): the effective number of modes in each bin, on the whole sky
    sky_fractions: Array  # (2, 2): the effective f_sky of the products of the sky (index 0) and the noise (index 1)
    noise_scatter: float  # the variance that removing the noise bias adds, over that of the noise's own power

    @classmethod
    def of(
        cls, spectra: ChannelSpectra, decoupling: Decoupling, *, response: Array, mask: Array, variance: Array
    ) -> "ChannelBandpowers":
        """Turn the pseudo-spectra between the channels into bandpowers, with their noise and a fiducial model.

        Parameters
        ----------
        spectra : ChannelSpectra
            The channels' masked cross-spectra, at a common beam.
        decoupling : Decoupling
            The MASTER operator for that mask and beam.
        response : (l,) array
            The common beam times the pixel window and any filter, as an amplitude.
        mask : (pixel,) array
            The weights, from 0 to 1, with which the spectra were measured.
        variance : (pixel,) array
            The pattern of the noise variance over the sky, in any unit.
        """
        sky_fractions = _sky_fractions(mask, variance)
        windows = np.array([decoupling.windows[row, :, row] for row in range(len(decoupling.names))])
        sums = windows.sum(axis=-1, keepdims=True)
        signal = np.tensordot(decoupling.operator, spectra.signal, 2) / sums[..., None]
        noise = np.zeros_like(signal)
        totals = np.zeros_like(signal)
        noise_matrices = spectra.noise_matrices
        alive, modes = [], []
        for index, ell in enumerate(map(np.arange, decoupling.edges[:-1], decoupling.edges[1:])):
            # A bandpower is a mean of D_l, so the same weights give the C_l that its variance goes with.
            weights = ell * (ell + 1.0) / np.sum(ell * (ell + 1.0))
            modes.append(1 / np.sum(weights**2 / (2 * ell + 1)))
            alive.append(spectra.exact[:, ell].all(axis=1))
            weights /= response[ell] ** 2 * np.mean(mask**2)
            live = np.ix_(alive[-1], alive[-1])
            for field in range(2):
                power = np.tensordot(weights, spectra.auto[field, ell], 1)
                mean_noise = np.tensordot(weights, noise_matrices[field, ell], 1)
                totals[field, index][live] = denoised(power[live], mean_noise[live], modes[-1] * sky_fractions[0, 0])
                dead_noise = _DEAD_NOISE * power.max() * np.diag(~alive[-1])
                totals[field, index] += dead_noise
                noise[field, index] = mean_noise * np.outer(alive[-1], alive[-1]) + dead_noise
            signal[:, index] *= np.outer(alive[-1], alive[-1])
        return cls(
            edges=decoupling.edges,
            windows=windows / sums,
            signal=signal,
            noise=noise,
            fiducial=totals - noise,
            alive=np.array(alive),
            modes=np.array(modes),
            sky_fractions=sky_fractions,
            noise_scatter=spectra.noise_scatter,
        )

    @property
    def ell(self) -> Array:
        """The middle multipole of each bin, (bin,)."""
        return (self.edges[1:] + self.edges[:-1] - 1) / 2

    def covariance(self, name: str, index: int, first: Array, second: Array) -> Array:
        """Return the covariance between pairs of channels of one spectrum in one bin, for Gaussian fields.

        For EE and BB it is Cov(C_ij, C_km) = (C_ik C_jm + C_im C_jk) / (f_sky modes) (Knox 1995), where C is the
        fiducial signal plus the noise, and each product of the two has its own f_sky. EB has only the first term.

        Parameters
        ----------
        name : str
            EE, BB or EB.
        index : int
            The bin, counted from 0.
        first, second : (pair,) int arrays
            The indices of the two channels of each pair.

        Returns
        -------
        (pair, pair) array
            The covariance of the C_l, in (uK_CMB^2 sr)^2.
        """
        # Removing the noise bias adds to the scatter of the noise's product with itself.
        weights = np.array([[1, 1], [1, 1 + self.noise_scatter]]) / self.sky_fractions / self.modes[index]
        parts = np.array([self.fiducial[:, index], self.noise[:, index]])
        one, other = (parts[:, "EB".index(field)] for field in name)
        # p and q: the sky or the noise, x and y: pairs
        covariance = np.einsum("pq,pxy,qxy->xy", weights, one[:, first][..., first], other[:, second][..., second])
        if name != "EB":
            crossed = one[:, first][..., second]
            covariance += np.einsum("pq,pxy,qyx->xy", weights, crossed, crossed)
        return covariance

    def b_modes(self, bands: Mapping[str, Band], channels: Sequence[int], bins: Sequence[int]) -> PairTables:
        """Return the BB bandpowers of some channels and bins, with their covariance, as tables for a fit of r.

        The tables have a column for each pair of channels. The bandpowers are C_l in uK_CMB^2 sr. Different bins are
        taken as independent.

        Parameters
        ----------
        bands : mapping of str to Band
            The bandpasses of the chosen channels, by name and in the order of `channels`.
        channels, bins : sequences of int
            The indices, from 0, of the chosen channels and bins.
        """
        from scipy.linalg import block_diag  # slow to import

        first, second = np.array(channels)[np.array(np.triu_indices(len(channels)))]
        measured = (self.alive[:, first] & self.alive[:, second])[bins]
        blocks = [
            self.covariance("BB", index, first[pairs], second[pairs])
            for index, pairs in zip(bins, measured, strict=True)
        ]
        return PairTables(
            bands=bands,
            bins=[index + 1 for index in bins],
            ell=self.ell[bins],
            windows=np.repeat(self.windows[1, bins, None], len(first), axis=1),
            signal=self.signal[1, bins][:, first, second],
            noise=self.noise[1, bins][:, first, second],
            fiducial=self.fiducial[1, bins][:, first, second],
            measured=measured,
            covariance=block_diag(*blocks),
        )
