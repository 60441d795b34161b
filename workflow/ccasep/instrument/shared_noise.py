"""Measure the correlation between the channels' noise, on their splits' differences or the user's noise simulations."""

import logging
from collections.abc import Iterator, Sequence
from itertools import combinations, islice

import numpy as np

from ccasep.base.arrays import Array
from ccasep.base.departures import gain_for_tests, kernels_in_multipole, smooth_departure
from ccasep.base.matrices import diagonals, with_limited_correlation
from ccasep.base.stokes import mean_variance
from ccasep.channels.channel import Channel, common_coverage, joint_level, split_differences
from ccasep.noise.model import GaussianNoise, SimulatedNoise
from ccasep.noise.power import NoiseMeter
from ccasep.noise.sharing import NoiseCorrelation
from ccasep.sphere.grids import HealpixGrid
from ccasep.sphere.harmonics import filtered, resize, spectra_between, synthesise

log = logging.getLogger(__name__)

_MAX_SIMULATIONS = 20
_LEAST_MODES = 60  # in a bin, so that Fisher's z of a correlation is Gaussian
_RELATIVE_WIDTH = 0.15  # the least width of a bin, over its first multipole
_LEAST_WINDOW = 0.03  # a channel's noise is not measured where a smoothing or a band limit leaves less of it
_MAX_CORRELATION = 0.99
_SAME_DRAWS = 0.9  # simulations that are more correlated than this on most scales were made from one random seed
_UNMEASURED = 1e6  # the variance of z in a bin that a channel lacks
_ERROR_MODES = 8  # how many principal components of a correlation's error are kept


def _edges(lmax: int, sky_fraction: float) -> Array:
    """Return the edges (bin + 1,) of bins from l = 2 to `lmax`, each with enough modes on this fraction of the sky."""
    edges = [2]
    while edges[-1] <= lmax:
        holding_modes = np.sqrt(edges[-1] ** 2 + _LEAST_MODES / sky_fraction)
        edges.append(int(np.ceil(max(holding_modes, (1 + _RELATIVE_WIDTH) * edges[-1]))))
    return np.array([*edges[: max(1, len(edges) - 2)], lmax + 1])


def _noise_samples(channel: Channel) -> Iterator[Array]:
    """Yield maps of the channel's noise alone, as coefficients (field, lm): its simulations, or splits' differences."""
    if isinstance(channel.noise, SimulatedNoise):
        return (resize(alm, channel.lmax) for alm in islice(channel.noise.simulations, _MAX_SIMULATIONS))
    return iter(split_differences(channel))


def _unit_spectra(channels: Sequence[Channel], meter: NoiseMeter) -> tuple[Array, int]:
    """Return the cross-spectra (l, channel, channel) of the channels' noise, each divided by its depth and spectrum.

    They are summed over the fields and the noise samples, whose product is the number that is also returned. It is zero
    if there are no samples.
    """
    level = joint_level(channels)

    def whitened(channel: Channel, alm: Array) -> Array:
        """Return the tapered coefficients (field, lm) of one sample of a channel's noise."""
        noise = channel.noise
        flattened = filtered(alm, 1 / np.where(noise.window > _LEAST_WINDOW, noise.transfers, np.inf))
        stokes = synthesise(flattened, channel.nside, spin=channel.spin)
        return meter.coefficients(stokes * np.sqrt(level / mean_variance(noise.level)))

    spectra = np.zeros((channels[0].lmax + 1, len(channels), len(channels)))
    count = 0
    for sample in zip(*map(_noise_samples, channels), strict=False):  # the channels may have unequal numbers
        for alms in np.array(list(map(whitened, channels, sample))).swapaxes(0, 1):
            spectra += spectra_between(alms, alms)
            count += 1
    return spectra, count


def _families(channels: Sequence[Channel]) -> list[list[int]]:
    """Return the indices of the channels that have splits and Gaussian noise, and of those with noise simulations.

    Only within such a family can the Monte Carlo draw noise that is shared. One of under two channels is left out.
    """
    has_samples = [next(_noise_samples(channel), None) is not None for channel in channels]
    families = [
        [index for index, channel in enumerate(channels) if has_samples[index] and isinstance(channel.noise, kind)]
        for kind in (GaussianNoise, SimulatedNoise)
    ]
    return [family for family in families if len(family) > 1]


def measure_correlation(channels: Sequence[Channel]) -> NoiseCorrelation:
    """Return the correlation between the channels' noise, as a smooth function of l for each pair that shows one.

    The `channels` are at one nside and lmax, and have some sky in common. A pair's correlation is exactly zero unless
    the Bayesian evidence for one is more than chance would give any pair.
    """
    first = channels[0]
    valid = common_coverage(channels) > 0.5
    meter = NoiseMeter(HealpixGrid(first.nside), valid, joint_level(channels), lmax=first.lmax, spin=first.spin)
    edges = _edges(first.lmax, meter.sky_fraction)
    ell = np.arange(first.lmax + 1)
    modes = (np.digitize(ell, edges) == np.arange(1, len(edges))[:, None]) * (2 * ell + 1)  # (bin, l)
    mean_ell = modes @ ell / modes.sum(axis=1)
    kernels = kernels_in_multipole(mean_ell)
    least_gain = gain_for_tests(len(channels) * (len(channels) - 1) // 2)
    values = np.tile(np.eye(len(channels)), (len(modes), 1, 1))
    pairs, errors = [], []
    for family in _families(channels):
        spectra, count = _unit_spectra([channels[index] for index in family], meter)
        binned = np.tensordot(modes, spectra, 1)
        rms = np.sqrt(diagonals(binned)).clip(np.finfo(np.float32).tiny)
        has_noise = np.array([channels[index].noise.window.min(axis=0) > _LEAST_WINDOW for index in family])
        for one, other in combinations(range(len(family)), 2):
            measured = (binned[:, one, other] / rms[:, one] / rms[:, other]).clip(-_MAX_CORRELATION, _MAX_CORRELATION)
            first_channel, second_channel = channels[family[one]], channels[family[other]]
            if isinstance(first_channel.noise, SimulatedNoise) and np.median(measured) > _SAME_DRAWS:
                log.warning(
                    "the noise simulations of %s and %s seem to share a random seed: taking their noise as independent",
                    first_channel.name,
                    second_channel.name,
                )
                continue
            samples = modes @ (has_noise[one] & has_noise[other]) * meter.sky_fraction * count
            variances = 1 / np.maximum(samples - 3, 1 / _UNMEASURED)
            if fisher_z := smooth_departure(np.arctanh(measured), variances, kernels, least_gain):
                correlation = np.tanh(fisher_z.values)
                values[:, family[one], family[other]] = values[:, family[other], family[one]] = correlation
                pairs.append((family[one], family[other]))
                errors.append(fisher_z.errors[:_ERROR_MODES] * (1 - correlation**2))
    return NoiseCorrelation(
        names=[channel.name for channel in channels],
        ell=mean_ell,
        values=with_limited_correlation(values),
        pairs=np.array(pairs, int).reshape(-1, 2),
        errors=np.reshape(errors, (len(pairs), min(_ERROR_MODES, len(modes)), len(modes))),
    )
