"""The covariance between the channels' harmonic coefficients, under which sources are fitted and holes are filled.

It is that of the noise and the CMB, plus whatever the maps themselves show beyond those. So it needs no model of the
foregrounds. See docs/methods/sources-and-holes.md.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ccasep.base.arrays import Array
from ccasep.base.matrices import sandwich, transposed
from ccasep.base.stokes import mean_variance
from ccasep.channels.channel import Channel
from ccasep.sphere.frames import rotate_scalar_map
from ccasep.sphere.harmonics import analyse, indices_by_degree, lmax_of, spectra_between, synthesise
from ccasep.sphere.masks import blur
from ccasep.sphere.pixels import nside_of, regrade
from ccasep.sphere.windows import geometric_nodes, partition, ramp

_FIRST_NODE = 8  # the foregrounds' covariance is measured in overlapping bands of l, from this multipole
_NODE_RATIO = 1.2
_FIRST_MULTIPOLE = 2  # intensity has lost its monopole and dipole
_MIN_BEAM = 1e-6
_MAX_BEAM_CHANGE = 10  # within a band: a beam that falls faster leaves nothing but noise
_MIN_NOISE_POWER = 1e-3  # of the white level: a smoothed map's noise falls below what its transform can resolve
_SMOOTHING_ARCMIN = 600  # of the weights under which the covariance is measured
# Brighter sky is weighted down to a few times the power at a low quantile. Holes that are filled under too much
# foreground gain power, and it is the faint sky that measures r.
_FAINT_QUANTILE = 0.15
_FULL_WEIGHT_FACTOR = 3
_SIGNIFICANCE = 1.1  # an eigenvalue counts if it is this many times the largest that sampling alone would give


def _outer(vectors: Array) -> Array:
    """Return the outer product (..., n, n) of each of the `vectors` (..., n) with itself."""
    return vectors[..., None] * vectors[..., None, :]


def _times(matrices: Array, alms: Array) -> Array:
    """Multiply the channels' coefficients `alms` (channel, field, lm) by `matrices` (field, l, channel, channel)."""
    product = np.empty_like(alms)
    for ell, at_ell in enumerate(indices_by_degree(lmax_of(alms))):
        # In double precision, since the matrices cancel foregrounds that are thousands of times the noise.
        parts = np.take(alms, at_ell, axis=-1).astype(complex).view(float).swapaxes(0, 1)
        product[..., at_ell] = (matrices[:, ell] @ parts).view(complex).swapaxes(0, 1)
    return product


def _sky_weights(power: Array, valid: Array) -> Array:
    """Return smooth weights (pixel,) that leave out the wide gaps, and even out the brightest parts of the sky.

    `power` (pixel,) is the sum of the maps' squares in units of each channel's noise, and `valid` (pixel,) is true
    where they have data. The Galactic plane and the brightest sources would otherwise set the whole sky's covariance.
    """
    coverage = blur(valid, _SMOOTHING_ARCMIN)
    power = blur(power * valid, _SMOOTHING_ARCMIN) / np.maximum(coverage, 0.1)
    most = _FULL_WEIGHT_FACTOR * np.quantile(power[valid], _FAINT_QUANTILE)
    return ramp(coverage / coverage.max(), 0.5, 0.95) * np.sqrt(most / np.maximum(power, most))


def _significant_excess(excess: Array, known: Array, beams: Array, sky_fraction: float) -> Array:
    """Smooth in l the channels' power beyond the noise and the CMB, and keep only what sampling cannot explain.

    In each band of l, sampling alone gives the whitened spectra eigenvalues up to (1 + sqrt(channels / modes))^2
    (Marchenko and Pastur 1967).

    Parameters
    ----------
    excess, known : (field, l, channel, channel) arrays
        The measured C_l less those of the noise and the CMB, and those themselves, in uK_CMB^2 sr. The result has the
        same form.
    beams : (l, channel) array
        The channels' responses to the sky.
    sky_fraction : float
        The fraction of the modes that were measured.
    """
    lmax = len(beams) - 1
    nodes = geometric_nodes(_FIRST_NODE, lmax, _NODE_RATIO)
    beams = np.maximum(beams, _MIN_BEAM)
    smoothed = np.zeros_like(excess)
    for node, band in zip(nodes, partition(nodes, lmax), strict=True):
        ell = np.flatnonzero(band)
        modes = band[ell] * (2 * ell + 1)
        # Averaging over a change of beam would spread each foreground over several combinations of the channels.
        from_node = _outer(np.clip(beams[ell] / beams[round(node)], 1 / _MAX_BEAM_CHANGE, _MAX_BEAM_CHANGE))
        mean_excess, mean_known = (np.average(x[:, ell] / from_node, axis=1, weights=modes) for x in (excess, known))
        cholesky = np.linalg.cholesky(mean_known)
        eigenvalues, eigenvectors = np.linalg.eigh(sandwich(np.linalg.inv(cholesky), mean_excess))
        largest = (1 + np.sqrt(beams.shape[1] / (sky_fraction * modes.sum()))) ** 2
        kept = np.where(1 + eigenvalues > _SIGNIFICANCE * largest, eigenvalues, 0)
        square_root = cholesky @ eigenvectors * np.sqrt(kept)[:, None]
        smoothed[:, ell] += (square_root @ transposed(square_root))[:, None] * from_node * band[ell, None, None]
    return smoothed


@dataclass(frozen=True)
class ChannelCovariance:
    """The inverse of an isotropic covariance between the channels' harmonic coefficients, each at its own beam."""

    precision: Array  # (field, l, channel, channel) in 1 / (uK_CMB^2 sr); zero where a channel has no data

    @classmethod
    def measure(
        cls, channels: Sequence[Channel], alms: Array, cmb: Array, *, valid: Array, frame: str
    ) -> "ChannelCovariance":
        """Measure the channels' covariance: their noise and the CMB, plus any significant excess in the maps.

        Parameters
        ----------
        channels
            They give the beams and the noise.
        alms : (channel, field, lm) complex array
            The maps' coefficients in uK_CMB, in the coordinates `frame`.
        cmb : (field, l) array
            The CMB's C_l in uK_CMB^2 sr, with no beam.
        valid : (pixel,) bool array
            The sky to measure on, as a HEALPix map in `frame`.
        """
        nside, spin, lmax = nside_of(valid), channels[0].spin, lmax_of(alms)

        def level_of(channel: Channel) -> Array:
            """Return a channel's noise level (pixel,) in uK_CMB^2 sr, in the pixels of `valid`."""
            return rotate_scalar_map(regrade(mean_variance(channel.noise.level), nside), "galactic", frame)

        # Each map is synthesised twice, since all of them together would take three times the memory of `alms`.
        power = np.zeros(len(valid))
        for channel, alm in zip(channels, alms, strict=True):
            power += np.square(synthesise(alm, nside, spin=spin)).sum(axis=0) / np.median(level_of(channel)[valid])
        weights = _sky_weights(power, valid)
        weights = (weights / np.sqrt(np.mean(weights**2))).astype(np.float32)
        weighted = np.array([analyse(synthesise(alm, nside, spin=spin) * weights, lmax, spin=spin) for alm in alms])
        spectra = np.array([spectra_between(field, field) for field in weighted.swapaxes(0, 1)])

        levels = [np.mean(level_of(channel) * weights**2) for channel in channels]
        relative_power = np.stack([channel.noise.transfers**2 for channel in channels], axis=-1)  # (field, l, channel)
        noise = np.maximum(relative_power, _MIN_NOISE_POWER) * levels
        has_data = _outer((relative_power > 0) & (np.arange(lmax + 1) >= _FIRST_MULTIPOLE)[:, None])
        beams = np.transpose([channel.transfer * channel.sky_filter for channel in channels])
        known = noise[..., None] * np.eye(len(channels)) + cmb[..., None, None] * _outer(beams) * has_data
        excess = _significant_excess((spectra - known) * has_data, known, beams, 1 / np.mean(weights**4))
        return cls(np.linalg.inv(known + excess * has_data) * has_data)

    def solve(self, alms: Array) -> Array:
        """Return C^-1 a, in 1 / (uK_CMB sr), for the channels' coefficients `alms` (channel, field, lm) in uK_CMB."""
        return _times(self.precision, alms)

    def information(self, responses: Array) -> Array:
        """Return the Fisher matrix (term, term) of the amplitudes of several signals at one point of the sky.

        Each term is a delta function of unit amplitude in I, or in Q or U, whose coefficients in each channel are
        multiplied by `responses` (term, channel, l), in uK_CMB sr.
        """
        density = (2 * np.arange(responses.shape[-1]) + 1) / (4 * np.pi)
        by_multipole = sandwich(np.moveaxis(responses, -1, 0), self.precision.mean(axis=0))
        return np.tensordot(density, by_multipole, 1)
