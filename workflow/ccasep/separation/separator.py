"""Separate channels into components: filter them to a common beam, then apply GLS weights in each pixel.

Data and simulations take this same path. Equation numbers are those of Ricciardi et al. (2010).
See docs/methods/separation.md.
"""

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property

import numpy as np

from ccasep.base.arrays import Array
from ccasep.base.gls import correlated_gls_weights, gls_weights
from ccasep.base.stokes import inverse_covariance, pack, positive_part, shared_covariance, unpack
from ccasep.channels.channel import Channel, clear_sky, shared_pairs
from ccasep.emission.mixing import SkyModel
from ccasep.separation.bands import band_filters
from ccasep.separation.resolution import Resolution
from ccasep.separation.weights import Weights
from ccasep.sphere.harmonics import filtered, lmax_of, smooth_scalars, synthesise
from ccasep.sphere.pixels import npix, nside_of, parents
from ccasep.sphere.windows import mode_density, ramp, squared_kernel, trimmed

_CHUNK = 4096  # pixels whose algebra fits in the processor's cache


def _local_level(level: Array, window: Array) -> Array:
    """Return the noise level (packed, pixel) that sets each pixel's variance once a map is smoothed by `window` (l,).

    A level is the pixel covariance (QQ, QU, UU, or II) times the pixel's area, in uK_CMB^2 sr. The result is the
    unsmoothed map's `level` (packed, pixel), averaged with the square of the smoothing kernel, normalised to one.
    """
    ell = np.arange(len(window))
    roll_off = ramp(ell, len(ell), len(ell) / 2)
    local = smooth_scalars(level, squared_kernel(window) * roll_off)
    # Ringing beside a sharp step in depth must not make a covariance singular.
    return positive_part(local, level[::2].min())


class Separator:
    """The generalised least-squares (GLS) separation of a set of channels into components.

    Each channel is filtered into bands of multipole that sum to the output beam, and each band has its own weights in
    each pixel. The paper's GLS has a single band; `multiresolution` has as many as the beams call for.
    """

    def __init__(
        self, channels: Sequence[Channel], model: SkyModel, resolution: Resolution, *, multiresolution: bool = False
    ) -> None:
        """Set up the filters that bring each channel to the output beam. No map is transformed until it is asked for.

        The `channels` must be at the nside and lmax of the output `resolution`. `model` gives the components' SEDs.
        With `multiresolution`, the multipoles are split into bands, each with weights that suit the beams there.
        """
        self.channels = channels
        self.model = model
        self.resolution = resolution
        self.nside = resolution.nside
        self.spin = channels[0].spin
        self.stokes = 2 if self.spin else 1
        self.transfer = resolution.transfer(self.spin)
        transfers = np.array([channel.transfer for channel in channels])
        # Both are (band, channel, l). `filters` multiply a channel's coefficients, and `noise_filters` also hold the
        # square root of its noise power spectrum, so that they act on white noise.
        if multiresolution:
            self.filters = band_filters(self.transfer, transfers, len(model.components))
        else:
            self.filters = (self.transfer / transfers)[None]
        self.noise_filters = self.filters * np.array([channel.noise.transfer for channel in channels])

    @cached_property
    def _band_covariance(self) -> Array:
        """The covariance (band, band, channel) between the bands of a channel's filtered noise in one pixel, in sr^-1.

        The bands are windows in multipole. Multiplied by the channel's noise level (variance times pixel area, in
        uK_CMB^2 sr), it gives uK_CMB^2.
        """
        density = mode_density(self.resolution.lmax, self.spin)
        # a and b: bands, i: channel, l: multipole
        return np.einsum("ail,bil,l->abi", self.noise_filters, self.noise_filters, density)

    @cached_property
    def _shared_covariance(self) -> dict[tuple[int, int], Array]:
        """The covariance (band, band), in sr^-1, between the filtered noise of each two channels that share some.

        The keys are the channels' indices, in both orders. Multiplied by `shared_level`, it gives uK_CMB^2.
        """
        density = mode_density(self.resolution.lmax, self.spin)
        covariances: dict[tuple[int, int], Array] = {}
        for pair in shared_pairs(self.channels):
            between = (
                self.noise_filters[:, pair.first] * pair.correlation * density @ self.noise_filters[:, pair.second].T
            )
            covariances |= {(pair.first, pair.second): between, (pair.second, pair.first): between.T}
        return covariances

    def shared_level(self, first: int, second: int, pixels: slice = slice(None)) -> Array:
        """Return the noise level (stokes, stokes, pixel) between two channels, by index, for a correlation of one.

        A level is the pixel covariance times the pixel's area, in uK_CMB^2 sr.
        """
        return shared_covariance(self.levels[:, first, pixels], self.levels[:, second, pixels])

    def _noise_terms(self, pixels: slice) -> Iterator[tuple[int, int, Array, Array]]:
        """Yield the terms of the channels' noise covariance in some `pixels`: each one's own, then those it shares.

        A term is the indices of two channels, the covariance (band, band) between their bands of multipole in sr^-1,
        and their level (stokes, stokes, pixel) in uK_CMB^2 sr, by which that is multiplied.
        """
        for channel in range(len(self.channels)):
            yield channel, channel, self._band_covariance[..., channel], unpack(self.levels[:, channel, pixels])
        for (first, second), between_bands in self._shared_covariance.items():
            yield first, second, between_bands, self.shared_level(first, second, pixels)

    @cached_property
    def levels(self) -> Array:
        """Each channel's noise level (packed, channel, pixel), averaged over the area that a smoothed pixel draws on.

        A level is the pixel covariance (QQ, QU, UU, or II) times the pixel's area, in uK_CMB^2 sr.
        """
        windows = self.noise_filters.sum(axis=0)
        pairs = zip(self.channels, windows, strict=True)
        return np.stack([_local_level(channel.noise.level, window) for channel, window in pairs], axis=1)

    @cached_property
    def valid(self) -> Array:
        """A boolean map (pixel,), true where smoothing to the output beam leaves a pixel clear of every gap."""
        return clear_sky(self.channels, self.resolution.fwhm_arcmin)

    def smooth(self, alms: Iterable[Array | None]) -> Array:
        """Filter each channel to the common output beam (eq. 8), and make a map of each band of multipoles.

        Parameters
        ----------
        alms : iterable of (field, coefficient) arrays
            Each channel's harmonic coefficients, in uK_CMB, at its own beam. None stands for zeros.

        Returns
        -------
        (band, channel, stokes, pixel) array
            In uK_CMB. A channel is zero in a multipole band that drops it.
        """
        bands, channels, _ = self.filters.shape
        maps = np.zeros((bands, channels, self.stokes, npix(self.nside)), np.float32)
        for channel, alm in enumerate(alms):
            if alm is None:
                continue
            for band, window in enumerate(self.filters[:, channel, : lmax_of(alm) + 1]):
                if window.any():
                    maps[band, channel] = synthesise(filtered(alm, trimmed(window)), self.nside, spin=self.spin)
        return maps

    def smooth_one(self, channel: int, alm: Array) -> Array:
        """Return what `smooth` would for coefficients `alm` (field, lm) in one `channel`, with zeros in the others."""
        return self.smooth(alm if index == channel else None for index in range(len(self.channels)))

    @cached_property
    def data(self) -> Array:
        """The channels' observed maps at the common beam, (band, channel, stokes, pixel) in uK_CMB.

        The bands are windows in multipole, whose maps sum to the whole.
        """
        return self.smooth(channel.alm for channel in self.channels)

    def split(self, index: int) -> Array:
        """Return split `index` of every channel at the common beam, (band, channel, stokes, pixel) in uK_CMB.

        A split is a map from a part of the data. The bands are windows in multipole, whose maps sum to the whole.
        """
        return self.smooth(channel.splits.read(index) for channel in self.channels)

    def mixing(self, indices: Array) -> Array:
        """Return the mixing matrix H (channel, component, pixel), in uK_CMB per unit amplitude of each component.

        That unit is uK_CMB for the CMB, which is first, and uK_RJ at its reference frequency for a foreground.
        `indices` (parameter, pixel) are maps of the spectral parameters, at any nside, which H then has too.
        """
        mixing = self.model.mixing(indices.T, [channel.band for channel in self.channels])
        return np.ascontiguousarray(mixing.transpose(1, 2, 0))

    def _weight_chunks(self, indices: Array, components: int) -> Iterator[tuple[slice, Weights]]:
        """Yield each slice of pixels in turn, with its GLS weights for the first so many `components`.

        `indices` (parameter, pixel) are maps of the spectral parameters, at the output nside or below.
        """
        mixing = self.mixing(indices)
        parent = parents(self.nside, nside_of(indices))
        variance = np.diagonal(self._band_covariance).T  # (band, channel); zero if a band drops the channel
        band_precisions = 1 / np.where(variance > 0, variance, np.inf)[..., None]
        between_channels = variance[..., None] * np.eye(len(self.channels))  # (band, channel, channel)
        for (one, other), between_bands in self._shared_covariance.items():
            between_channels[:, one, other] = np.diag(between_bands)
        for first in range(0, len(parent), _CHUNK):
            pixels = slice(first, first + _CHUNK)
            levels = self.levels[..., pixels].astype(float)
            local_mixing = np.take(mixing, parent[pixels], axis=-1)
            if self._shared_covariance:
                values = [correlated_gls_weights(local_mixing, levels, band, components) for band in between_channels]
            else:
                precision = inverse_covariance(levels)
                values = [gls_weights(local_mixing, precision * band, components) for band in band_precisions]
            yield pixels, Weights(np.array(values, np.float32))

    def _weights(self, indices: Array, components: int) -> Weights:
        """Return the whole sky's GLS weights for the first so many `components`, for index maps (parameter, pixel).

        The index maps hold the SEDs' spectral parameters. The CMB is the first component.
        """
        shape = (len(self.filters), components, self.stokes, len(self.channels), self.stokes, npix(self.nside))
        values = np.empty(shape, np.float32)
        for pixels, chunk in self._weight_chunks(indices, components):
            values[..., pixels] = chunk.values
        return Weights(values)

    def weights(self, indices: Array) -> Weights:
        """Return the GLS weights W = (H^T N^-1 H)^-1 H^T N^-1 (eq. 32) of every component, in each band and pixel.

        The bands are windows in multipole. H is the mixing matrix and N the smoothed channels' noise covariance.
        `indices` (parameter, pixel) are maps of the spectral parameters, at the output nside or below.
        """
        return self._weights(indices, len(self.model.components))

    def cmb_weights(self, indices: Array) -> Weights:
        """Return the GLS weights (eq. 32) of the CMB alone, at a fraction of the cost of every component's.

        `indices` (parameter, pixel) are maps of the spectral parameters, at the output nside or below.
        """
        return self._weights(indices, 1)

    def noise_covariance(self, weights: Weights, pixels: slice = slice(None)) -> Array:
        """Return each component's noise covariance in each pixel, W N W^T (eq. 33), summed over all pairs of bands.

        Parameters
        ----------
        weights
            The GLS weights W of each multipole band, for just these `pixels`.
        pixels
            A slice of the map; by default all of it.

        Returns
        -------
        (component, packed, pixel) array
            QQ, QU and UU, or II, in uK_CMB^2 for the CMB and uK_RJ^2 at its reference frequency for a foreground.
        """
        components = weights.values.shape[1]
        total = np.zeros((self.stokes, self.stokes, components, weights.values.shape[-1]), np.float32)
        for first, second, between_bands, level in self._noise_terms(pixels):
            # a and b: bands, c: component, r and s: Stokes out, t and u: Stokes in, p: pixel
            across_bands = np.einsum(
                "ab,bcstp->acstp", between_bands.astype(np.float32), weights.values[:, :, :, second]
            )
            noise_times_weights = np.einsum("tup,bcrup->bcrtp", level, across_bands)
            total += np.einsum("bcstp,bcrtp->srcp", weights.values[:, :, :, first], noise_times_weights)
        return pack(total).swapaxes(0, 1)

    def joint_noise(self, weights: Weights) -> Array:
        """Return the noise covariance W N W^T between all components in each pixel, for `weights` W with a single band.

        W are the GLS weights of one multipole band, and N is the channels' noise. The result is (component, stokes,
        component, stokes, pixel), in the product of the two components' units: uK_CMB for the CMB, and uK_RJ for a
        foreground.
        """
        (values,) = weights.values
        weights_times_noise = np.zeros_like(values)
        # c and d: components, s and r: Stokes out, i: channel, t and u: Stokes in, p: pixel
        for first, second, in_band, level in self._noise_terms(slice(None)):
            weights_times_noise[:, :, second] += np.einsum(
                "cstp,tup->csup", values[:, :, first], level * np.float32(in_band[0, 0])
            )
        return np.einsum("csiup,driup->csdrp", weights_times_noise, values)

    def components(self, indices: Array, smoothed: Array) -> Array:
        """Return the GLS maps of all components, s = W x (eq. 11), without ever holding all the weights in memory.

        Parameters
        ----------
        indices : (parameter, pixel) array
            Maps of the spectral parameters, at the output nside or below.
        smoothed : (band, channel, stokes, pixel) array
            The channels x at the common beam, in uK_CMB and in bands of multipole, from `smooth`.

        Returns
        -------
        (component, stokes, pixel) array
            First the CMB in uK_CMB, then each foreground in uK_RJ at its reference frequency.
        """
        chunks = self._weight_chunks(indices, len(self.model.components))
        return np.concatenate([weights.components(smoothed[..., pixels]) for pixels, weights in chunks], axis=-1)

    def components_and_noise(self, indices: Array, smoothed: Array) -> tuple[Array, Array]:
        """Return the GLS maps of all components (eq. 11) and their noise covariances (eq. 33), in one pass.

        Parameters
        ----------
        indices : (parameter, pixel) array
            Maps of the spectral parameters, at the output nside or below.
        smoothed : (band, channel, stokes, pixel) array
            The channels at the common beam, in uK_CMB and in bands of multipole, from `smooth`.

        Returns
        -------
        maps : (component, stokes, pixel) array
            First the CMB in uK_CMB, then each foreground in uK_RJ at its reference frequency.
        covariances : (component, packed, pixel) array
            QQ, QU and UU, or II, in the squares of those units.
        """
        maps = []
        covariances = []
        for pixels, weights in self._weight_chunks(indices, len(self.model.components)):
            maps.append(weights.components(smoothed[..., pixels]))
            covariances.append(self.noise_covariance(weights, pixels))
        return np.concatenate(maps, axis=-1), np.concatenate(covariances, axis=-1)
