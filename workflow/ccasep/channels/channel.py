"""A frequency channel in standard form, which is all that later stages know of the data.

The standard form is the map's harmonic coefficients in Galactic coordinates, in uK_CMB and with the COSMO sign of U,
together with its bandpass, its beam and a model of its noise.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ccasep.base.arrays import Array
from ccasep.base.lazy import LazyArrays
from ccasep.base.splits import inverse_variance_weights, split_mixing
from ccasep.base.stokes import mean_variance
from ccasep.channels.gaps import MapPixels
from ccasep.emission.bandpass import Band
from ccasep.noise.model import GaussianNoise, NoiseModel
from ccasep.noise.sharing import SharedPair, pairs_among
from ccasep.sphere.harmonics import lmax_of, resize
from ccasep.sphere.masks import shrink
from ccasep.sphere.pixels import nside_of, regrade

COARSE_NSIDE = 128  # noise maps are stored at this nside too, so that fits need not read the full resolution


def _regrade_through_coarse(maps: Array, nside: int) -> Array:
    """Return HEALPix `maps` (..., pixel) at another `nside`, going by way of `COARSE_NSIDE` if that lies between.

    A stored channel is read back from its copy at `COARSE_NSIDE`. Taking the same two steps gives a channel in memory
    the same rounding errors.
    """
    if nside < COARSE_NSIDE < nside_of(maps):
        maps = regrade(maps, COARSE_NSIDE)
    return regrade(maps, nside)


@dataclass(frozen=True)
class Channel:
    """One frequency channel in standard form: harmonic coefficients, with their response to the sky and their noise.

    The data model is alm = transfer x sky + noise (eq. 7 of Ricciardi et al. 2010). The coefficients are in Galactic
    coordinates and uK_CMB, with the COSMO sign of U.

    All of a run's channels have been brought to one common filter, `sky_filter`. So "the sky" above is the filtered
    sky, and only code that predicts the CMB's power spectrum needs to know of the filter.
    """

    name: str
    band: Band
    spin: int  # 0 for I, 2 for Q and U
    alm: Array  # (field, coefficient) in uK_CMB; the fields are T, or E and B
    transfer: Array  # (l,): the response to the sky, which is beam times pixel window
    sky_filter: Array  # (l,): the fraction of the sky's amplitude that the common filter keeps
    noise: NoiseModel
    splits: LazyArrays = field(default_factory=LazyArrays)  # each data split's coefficients, shaped as `alm`
    # (split,): each split's noise variance divided by the full map's
    split_variances: Array = field(default_factory=lambda: np.zeros(0))
    pixels: MapPixels | None = None  # those of the map, with its holes; None if release 1.1 or before stored it
    # The coefficients that 1 uK_CMB added to Q would give, then those of the map's I, before the window of `pixels`.
    # They are kept only if offsets or leakage are fitted. See `channels.flaw_patterns`.
    added_to_q: LazyArrays = field(default_factory=LazyArrays)
    # (flaw, error): independent one-sigma errors of the parameters, in the order of `FLAWS`, that it was corrected by
    flaw_errors: Array = field(default_factory=lambda: np.zeros((0, 0)))

    @property
    def coverage(self) -> Array:
        """The fraction of each Galactic HEALPix pixel that holds valid data: (pixel,), from 0 to 1."""
        return self.noise.coverage

    @property
    def lmax(self) -> int:
        """The highest multipole of the channel's harmonic coefficients."""
        return lmax_of(self.alm)

    @property
    def nside(self) -> int:
        """The HEALPix nside of the channel's maps of noise level (variance times pixel area) and valid fraction."""
        return nside_of(self.coverage)

    def reduced(self, nside: int, lmax: int) -> "Channel":
        """Return a copy of the channel cut to multipoles up to `lmax`, with its noise level and coverage at `nside`.

        The splits' coefficients keep their original band limit. A noise level is a pixel's variance times its area, and
        its coverage is the fraction of it with valid data.
        """
        noise = replace(
            self.noise,
            level=_regrade_through_coarse(self.noise.level, nside),
            coverage=_regrade_through_coarse(self.coverage, nside),
            spectrum=self.noise.spectrum.reduced(lmax),
            window=self.noise.window[:, : lmax + 1],
        )
        return replace(
            self,
            alm=resize(self.alm, lmax),
            transfer=self.transfer[: lmax + 1],
            sky_filter=self.sky_filter[: lmax + 1],
            noise=noise,
        )


def common_coverage(channels: Sequence[Channel]) -> Array:
    """Return the fraction of each pixel that holds valid data in the channel that covers it least.

    The channels must have one nside. The result is a Galactic HEALPix map (pixel,), from 0 to 1.
    """
    return np.min([channel.coverage for channel in channels], axis=0)


def joint_level(channels: Sequence[Channel]) -> Array:
    """Return the white-noise level of the channels' inverse-variance mean, which stands for their combined depth.

    A noise level is a pixel's variance times its area. The result is 1 / sum(1 / level) over the channels, with each
    level that of I or the mean of those of Q and U. It is a Galactic HEALPix map (pixel,) in uK_CMB^2 sr.
    """
    return 1 / np.sum([1 / mean_variance(channel.noise.level) for channel in channels], axis=0)


def shared_pairs(channels: Sequence[Channel]) -> list[SharedPair]:
    """Return each pair of the `channels` that share noise, with their correlation at every multipole."""
    return pairs_among([channel.noise.shared for channel in channels], channels[0].lmax)


def noise_correlations(channels: Sequence[Channel]) -> Array:
    """Return the correlation matrices (l, channel, channel) of the channels' noise: unit matrices if none is shared."""
    matrices = np.tile(np.eye(len(channels)), (channels[0].lmax + 1, 1, 1))
    for pair in shared_pairs(channels):
        matrices[:, pair.first, pair.second] = matrices[:, pair.second, pair.first] = pair.correlation
    return matrices


def shares_noise(channels: Sequence[Channel]) -> Array:
    """Return a boolean matrix (channel, channel): true on the diagonal, and for each two channels that share noise."""
    return np.asarray(noise_correlations(channels).any(axis=0))


def split_differences(channel: Channel) -> list[Array]:
    """Return independent differences of a channel's splits, each (field, lm) in uK_CMB with the noise of the full map.

    They hold no sky, and are one fewer than the splits. The list is empty if there are no splits, or if their noise is
    not the map's. It is also empty if the user gave simulations or a matrix, which may hold noise that the splits have
    in common.
    """
    noise = channel.noise
    if not (channel.splits.count and isinstance(noise, GaussianNoise) and noise.spectrum.measured_ell.size):
        return []
    unmixing = np.linalg.inv(split_mixing(channel.split_variances))[1:]
    splits = np.array([resize(split, channel.lmax) - channel.alm for split in channel.splits])
    return list(np.tensordot(unmixing.astype(np.float32), splits, 1))


def clear_sky(channels: Sequence[Channel], fwhm_arcmin: float) -> Array:
    """Return a boolean map (pixel,) of where smoothing brings almost no invalid data into any of the channels.

    A pixel is true if more than half of it is valid in every channel, and a Gaussian beam of FWHM `fwhm_arcmin` draws
    under 2% of its value from pixels that are not. The map is Galactic, at the channels' nside.
    """
    return shrink(common_coverage(channels) > 0.5, fwhm_arcmin)


def split_weights(channels: Sequence[Channel]) -> Array:
    """Return the weight of each data split in a map that combines these channels: (split,), summing to one.

    Each channel weights its splits by inverse variance. Those weights are averaged over the channels, each counting as
    one over its median noise level, so that the deepest channels count most.
    """
    inverse_levels = [1 / np.median(mean_variance(channel.noise.level)) for channel in channels]
    return np.average(
        [inverse_variance_weights(channel.split_variances) for channel in channels], axis=0, weights=inverse_levels
    )
