"""Pseudo-spectra between every two channels, through the mask and the filter that the CMB map's go through."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ccasep.base.arrays import Array
from ccasep.base.matrices import with_limited_correlation
from ccasep.base.splits import pair_weights
from ccasep.channels.channel import Channel, shared_pairs, split_weights
from ccasep.spectra.common_beam import CommonBeam
from ccasep.spectra.pseudo import QuadraticEstimator
from ccasep.sphere.harmonics import spectra_between


@dataclass(frozen=True)
class ChannelSpectra:
    """The pseudo-C_l (spectra of masked maps) between every two channels, in uK_CMB^2 sr at the separation's beam.

    The spectra are EE, BB and EB, whose E is the first channel's.
    """

    auto: Array  # (spectrum, l, channel, channel): between the whole maps, noise bias included
    noise: Array  # (spectrum, l, channel): the expected noise bias of each channel's auto-spectrum
    exact: Array  # (channel, l): false where a channel's beam has died
    draws: int  # the number of noise realisations that `noise` is the mean of
    cross: Array | None = None  # (spectrum, l, channel, channel): between different splits of the data, if used
    cross_scatter: float = 1.0  # the `noise_scatter` of `cross`, which is one for two equal splits
    # (spectrum, l, channel, channel): the noise bias between channels that share noise, with zeros on the diagonal
    shared_noise: Array | None = None

    @property
    def noise_matrices(self) -> Array:
        """The expected noise bias of `auto`, (spectrum, l, channel, channel), with any noise that channels share."""
        own = self.noise[..., None] * np.eye(self.noise.shape[-1])
        if self.shared_noise is None:
            return own
        matrices = own + self.shared_noise
        matrices[:2] = with_limited_correlation(matrices[:2])  # EE and BB, which must be positive definite
        return matrices

    @property
    def noise_scatter(self) -> float:
        """The variance that removing the noise bias adds to `signal`, over the variance of the noise's own power.

        It is 1 / draws if a simulated bias is subtracted, and one for the cross-spectrum of two equal splits.
        """
        return 1 / self.draws if self.cross is None else self.cross_scatter

    @property
    def signal(self) -> Array:
        """The pseudo-C_l without noise bias, (spectrum, l, channel, channel) in uK_CMB^2 sr.

        They are EE, BB and EB between channels: the cross-spectra of the data splits if those were measured, or else
        the whole maps' less the mean noise.
        """
        if self.cross is not None:
            return self.cross
        return self.auto - self.noise_matrices


def _between(first: Array, second: Array) -> Array:
    """Return the EE, BB and EB cross-spectra (spectrum, l, channel, channel) of two sets of harmonic coefficients.

    `first` and `second` are (channel, field, coefficient), with the fields E and B. EB takes its E from `first`.
    """
    return np.array([spectra_between(first[:, one], second[:, other]) for one, other in ((0, 0), (1, 1), (0, 1))])


def measure_channel_spectra(
    channels: Sequence[Channel], transfer: Array, estimator: QuadraticEstimator, *, seed: int, draws: int, cross: bool
) -> ChannelSpectra:
    """Measure the pseudo-C_l between every two channels at a common beam, and simulate their noise bias.

    Parameters
    ----------
    channels : sequence of Channel
        Polarized channels at the estimator's resolution.
    transfer : (l,) array
        The beam times pixel window that they are brought to.
    estimator : QuadraticEstimator
        The masked transform, for plain or pure B.
    seed, draws : int
        The run's seed, and the number of noise realisations to average.
    cross : bool
        Whether also to measure the spectra between different splits of the data, which have no noise bias.
    """
    beam = CommonBeam(channels, transfer)

    def modes(alms: Iterable[Array]) -> Array:
        """Return the masked E and B coefficients (channel, field, coefficient) of data or noise, at the common beam."""
        return np.array([estimator.modes(maps) for maps in beam.each_map(alms)])

    whole = modes(channel.alm for channel in channels)
    noise = np.zeros((3, estimator.lmax + 1, len(channels)))
    pairs = shared_pairs(channels)
    shared = np.zeros((*noise.shape, len(channels))) if pairs else None
    for index in range(draws):
        drawn = modes(channel.noise.draw(seed, index) for channel in channels)
        noise += np.stack([estimator.cross(alm, alm) for alm in drawn], axis=-1) / draws
        for pair in pairs:
            assert shared is not None
            between = estimator.cross(drawn[pair.first], drawn[pair.second]) / draws
            shared[..., pair.first, pair.second] += between
            shared[..., pair.second, pair.first] += between
    spectra = ChannelSpectra(_between(whole, whole), noise, beam.exact, draws, shared_noise=shared)
    if not cross:
        return spectra
    split_weight = split_weights(channels)
    splits = np.array([modes(channel.splits.read(index) for channel in channels) for index in range(len(split_weight))])
    others = (np.tensordot(weights, splits, 1) for weights in pair_weights(split_weight))
    between_splits = np.sum([_between(split, other) for split, other in zip(splits, others, strict=True)], axis=0)
    # Leaving out each split's product with itself raises the noise's variance by 1 / (1 - sum of weights^2).
    return replace(spectra, cross=between_splits, cross_scatter=1 / (1 - np.sum(split_weight**2)) - 1)
