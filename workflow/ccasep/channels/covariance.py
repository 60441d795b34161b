"""The covariance between the channels' harmonic coefficients, under which sources, holes and flaws are fitted.

It is that of the noise and the CMB, plus whatever the maps themselves show beyond those. So it needs no model of the
foregrounds. See docs/methods/sources-and-holes.md.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ccasep.base.arrays import Array
from ccasep.base.matrices import diagonals, sandwich, transposed
from ccasep.base.stokes import mean_variance
from ccasep.channels.channel import Channel, noise_correlations
from ccasep.sphere.frames import rotate_scalar_map
from ccasep.sphere.harmonics import analyse, indices_by_degree, lmax_of, spectra_between, synthesise
from ccasep.sphere.masks import blur
from ccasep.sphere.pixels import nside_of, regrade
from ccasep.sphere.windows import geometric_nodes, partition, ramp

_FIRST_NODE = 8  # the foregrounds' covariance is measured in overlapping bands of l, from this multipole
_RESOLVED_MULTIPOLE = 5  # over the square root of a field's sky fraction: it cannot tell lower multipoles apart
_NODE_RATIO = 1.2
_FIRST_MULTIPOLE = 2  # intensity has lost its monopole and dipole
_MIN_BEAM = 1e-6
_LEAST_EIGENVALUE = 1e-14  # of a precision matrix with ones on its diagonal: less is a channel without data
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
class WeightedSky:
    """The channels under smooth weights on the sky, which leave out wide gaps and even out the brightest parts."""

    channels: Sequence[Channel]  # they give the beams and the noise
    weights: Array  # (pixel,): a HEALPix map with a mean square of one
    levels: Array  # (channel,): the white-noise level under the weights, in uK_CMB^2 sr

    @classmethod
    def of(cls, channels: Sequence[Channel], alms: Array, *, valid: Array, frame: str) -> "WeightedSky":
        """Choose the weights from the channels' coefficients `alms` (channel, field, lm), in uK_CMB.

        `valid` (pixel,) is a boolean HEALPix map of the sky to use. It and `alms` are in the coordinates `frame`.
        """
        nside = nside_of(valid)

        def level_of(channel: Channel) -> Array:
            """Return a channel's noise level (pixel,) in uK_CMB^2 sr, in the pixels of `valid`."""
            return rotate_scalar_map(regrade(mean_variance(channel.noise.level), nside), "galactic", frame)

        # The maps are not kept, since all of them together would take three times the memory of `alms`.
        power = np.zeros(len(valid))
        for channel, alm in zip(channels, alms, strict=True):
            squares = np.square(synthesise(alm, nside, spin=channel.spin)).sum(axis=0)
            power += squares / np.median(level_of(channel)[valid])
        weights = _sky_weights(power, valid)
        weights = (weights / np.sqrt(np.mean(weights**2))).astype(np.float32)
        return cls(channels, weights, np.array([np.mean(level_of(channel) * weights**2) for channel in channels]))

    @property
    def sky_fraction(self) -> float:
        """The fraction of the whole sky's modes that the weights leave."""
        return 1 / np.mean(self.weights**4)

    def weighted(self, alm: Array) -> Array:
        """Return the coefficients (field, lm) of the map with coefficients `alm`, once multiplied by the weights."""
        spin = self.channels[0].spin
        return analyse(synthesise(alm, nside_of(self.weights), spin=spin) * self.weights, lmax_of(alm), spin=spin)


@dataclass(frozen=True)
class ChannelCovariance:
    """The inverse of an isotropic covariance between the channels' harmonic coefficients, each at its own beam."""

    precision: Array  # (field, l, channel, channel) in 1 / (uK_CMB^2 sr); zero where a channel has no data
    excess: Array  # (field, l, channel, channel) in uK_CMB^2 sr: the covariance beyond the noise and the CMB

    @classmethod
    def measure(cls, sky: WeightedSky, weighted: Array, cmb: Array, *, red: bool = False) -> "ChannelCovariance":
        """Measure the channels' covariance: their noise and the CMB, plus any significant excess in the maps.

        Parameters
        ----------
        sky
            The channels, and the weights under which it is measured.
        weighted : (channel, field, lm) complex array
            The maps' coefficients under those weights, in uK_CMB.
        cmb : (field, l) array
            The CMB's C_l in uK_CMB^2 sr, with no beam.
        red
            Whether the excess rises as 1 / l^2, as the Galaxy's does, on the largest scales: below l = 8, or on a small
            field below 5 / sqrt(f_sky). Otherwise it is as measured, which is flat there.
        """
        channels = sky.channels
        ell = np.arange(lmax_of(weighted) + 1)
        spectra = np.array([spectra_between(field, field) for field in weighted.swapaxes(0, 1)])
        relative_power = np.stack([channel.noise.transfers**2 for channel in channels], axis=-1)  # (field, l, channel)
        noise_rms = np.sqrt(np.maximum(relative_power, _MIN_NOISE_POWER) * sky.levels)
        has_data = _outer((relative_power > 0) & (ell >= _FIRST_MULTIPOLE)[:, None])
        beams = np.transpose([channel.transfer * channel.sky_filter for channel in channels])
        noise = _outer(noise_rms) * noise_correlations(channels)
        known = noise + cmb[..., None, None] * _outer(beams) * has_data
        excess = _significant_excess((spectra - known) * has_data, known, beams, sky.sky_fraction)
        if red:
            resolved = max(_FIRST_NODE, _RESOLVED_MULTIPOLE / np.sqrt(sky.sky_fraction))
            excess *= (resolved / ell.clip(_FIRST_MULTIPOLE, resolved))[:, None, None] ** 2
        known = np.where(has_data, known, known * np.eye(len(channels)))
        return cls(np.linalg.inv(known + excess * has_data) * has_data, excess * has_data)

    def solve(self, alms: Array) -> Array:
        """Return C^-1 a, in 1 / (uK_CMB sr), for the channels' coefficients `alms` (channel, field, lm) in uK_CMB."""
        return _times(self.precision, alms)

    @cached_property
    def _square_roots(self) -> tuple[Array, Array]:
        """Two sets of matrices M (field, l, channel, channel), smooth in l: with M^T M = C^-1, and with M^T M = C."""
        scales = np.sqrt(diagonals(self.precision))
        scales = np.where(scales > 0, scales, 1)
        eigenvalues, axes = np.linalg.eigh(self.precision / _outer(scales))
        has_data = eigenvalues > _LEAST_EIGENVALUE

        def square_root(exponent: int) -> Array:
            """Return M, with M^T M = C^-`exponent`."""
            powers = np.where(has_data, eigenvalues, 1) ** (exponent / 2) * has_data
            return axes * powers[..., None, :] @ transposed(axes) * scales[..., None, :] ** exponent

        return square_root(1), square_root(-1)

    def whitened(self, alms: Array) -> Array:
        """Return C^-1/2 a, whose square is a^T C^-1 a, for the channels' coefficients `alms` (channel, field, lm)."""
        return _times(self._square_roots[0], alms)

    def coloured(self, alms: Array) -> Array:
        """Return C^1/2 a, whose square is a^T C a, for weights `alms` (channel, field, lm) on the channels' modes."""
        return _times(self._square_roots[1], alms)

    def information(self, responses: Array) -> Array:
        """Return the Fisher matrix (term, term) of the amplitudes of several signals at one point of the sky.

        Each term is a delta function of unit amplitude in I, or in Q or U, whose coefficients in each channel are
        multiplied by `responses` (term, channel, l), in uK_CMB sr.
        """
        density = (2 * np.arange(responses.shape[-1]) + 1) / (4 * np.pi)
        by_multipole = sandwich(np.moveaxis(responses, -1, 0), self.precision.mean(axis=0))
        return np.tensordot(density, by_multipole, 1)
