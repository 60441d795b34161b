"""From channels to components: filter to a common beam, then weigh. Data and simulations share this path."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property

import numpy as np

from ccasep.base.arrays import Array
from ccasep.base.gls import gls_weights
from ccasep.base.stokes import inverse_covariance, pack, positive_part, unpack
from ccasep.channels.channel import Channel, common_coverage
from ccasep.emission.mixing import SkyModel
from ccasep.pipeline.config.sections import Separation
from ccasep.separation.bands import band_filters
from ccasep.sphere.harmonics import filtered, smooth_scalars, synthesise
from ccasep.sphere.masks import shrink
from ccasep.sphere.pixels import npix, nside_of, parents
from ccasep.sphere.windows import gaussian_beam, mode_density, pixel_window, ramp, squared_kernel, trimmed

_CHUNK = 4096  # pixels whose algebra fits in the processor's cache


def output_transfer(settings: Separation, spin: int) -> Array:
    """Beam times pixel window of the component maps."""
    beam = gaussian_beam(settings.fwhm_arcmin, settings.lmax, spin)
    return beam * pixel_window(settings.nside, settings.lmax, spin)


def _local_level(level: Array, window: Array) -> Array:
    """A packed noise level averaged as the variance of a map smoothed by `window` averages it."""
    ell = np.arange(len(window))
    local = smooth_scalars(level, squared_kernel(window) * ramp(ell, len(ell), len(ell) / 2))
    # Ringing beside a sharp step in depth must not make a covariance singular.
    return positive_part(local, level[::2].min())


class Separator:
    """The channels must be at the separation's nside and lmax.

    Each channel is filtered into bands of multipole that sum to the output beam, and each band has its own
    weights. The paper's GLS has a single band.
    """

    def __init__(self, channels: Sequence[Channel], model: SkyModel, settings: Separation) -> None:
        self.channels, self.model, self.settings = channels, model, settings
        self.nside, self.spin, self.stokes = settings.nside, channels[0].spin, len(channels[0].alm)
        self.transfer = output_transfer(settings, self.spin)
        transfers = np.array([channel.transfer for channel in channels])
        if settings.method == "multiresolution":
            self._filters = band_filters(self.transfer, transfers, len(model.components))
        else:
            self._filters = (self.transfer / transfers)[None]  # (band, channel, l)
        self.noise_filters = noise = self._filters * np.array([channel.noise_transfer for channel in channels])
        # (band, band, channel): covariance in a pixel per unit noise level
        self._overlap = np.einsum("ail,bil,l->abi", noise, noise, mode_density(settings.lmax, self.spin))

    @cached_property
    def _levels(self) -> Array:
        """(packed, channel, pixel)."""
        pairs = zip(self.channels, self.noise_filters.sum(0), strict=True)
        return np.stack([_local_level(channel.noise_level, window) for channel, window in pairs], 1)

    @cached_property
    def valid(self) -> Array:
        """Pixels that smoothing leaves clear of invalid data."""
        return shrink(common_coverage(self.channels) > 0.5, self.settings.fwhm_arcmin)

    @cached_property
    def data(self) -> Array:
        return self.smooth(channel.alm for channel in self.channels)

    def split(self, index: int) -> Array:
        """One half of the data, smoothed."""
        return self.smooth(channel.splits.read(index) for channel in self.channels)

    def smooth(self, alms: Iterable[Array]) -> Array:
        """(band, channel, stokes, pixel) from each channel's coefficients."""
        maps = np.zeros((*self._filters.shape[:2], self.stokes, npix(self.nside)), np.float32)
        for i, alm in enumerate(alms):
            for band, window in enumerate(self._filters[:, i]):
                if window.any():
                    maps[band, i] = synthesise(filtered(alm, trimmed(window)), self.nside)
        return maps

    def mixing(self, values: Array) -> Array:
        """H, (channel, component, pixel), for index maps (parameter, pixel)."""
        mixing = self.model.mixing(values.T, [channel.band for channel in self.channels])
        return np.ascontiguousarray(mixing.transpose(1, 2, 0))

    def _weight_chunks(self, values: Array, count: int | None) -> Iterator[tuple[slice, Array]]:
        mixing, parent = self.mixing(values), parents(self.nside, nside_of(values))
        noise = np.einsum("bbi->bi", self._overlap)
        gains = 1 / np.where(noise > 0, noise, np.inf)[..., None]
        for first in range(0, len(parent), _CHUNK):
            part = slice(first, first + _CHUNK)
            precision = inverse_covariance(self._levels[..., part].astype(float))
            local = np.take(mixing, parent[part], axis=-1)
            yield part, np.array([gls_weights(local, precision * gain, count) for gain in gains], np.float32)

    def weights(self, values: Array, count: int | None = None) -> Array:
        """(band, component, stokes, channel, stokes, pixel) of the first `count` components, or all.

        `values` holds the index maps, (parameter, pixel), at this nside or below.
        """
        shape = len(self._filters), count or len(self.model.components), self.stokes, len(self.channels)
        weights = np.empty((*shape, self.stokes, npix(self.nside)), np.float32)
        for part, chunk in self._weight_chunks(values, count):
            weights[..., part] = chunk
        return weights

    def noise_covariance(self, weights: Array, part: slice = slice(None)) -> Array:
        """(component, packed, pixel): W N W^T, for weights that cover this part of the pixels."""
        total = np.zeros((self.stokes, self.stokes, weights.shape[1], weights.shape[-1]), np.float32)
        for i in range(len(self.channels)):
            own = weights[:, :, :, i]
            mixed = np.einsum("ab,bcstp->acstp", self._overlap[..., i].astype(np.float32), own)
            mixed = np.einsum("tup,bcrup->bcrtp", unpack(self._levels[:, i, part]), mixed)
            total += np.einsum("bcstp,bcrtp->srcp", own, mixed)
        return pack(total).swapaxes(0, 1)

    def joint_noise(self, weights: Array) -> Array:
        """(component, stokes, component, stokes, pixel): W N W^T between components, for a single band's weights."""
        levels = unpack(self._levels) * self._overlap[0, 0, :, None].astype(np.float32)
        return np.einsum("csiup,driup->csdrp", np.einsum("csitp,tuip->csiup", weights, levels), weights)

    def solve(self, values: Array, maps: Array) -> tuple[Array, Array]:
        """All the components of smoothed maps and their noise covariance, never holding all the weights."""
        chunks = self._weight_chunks(values, None)
        pairs = [(combine(weights, maps[..., part]), self.noise_covariance(weights, part)) for part, weights in chunks]
        components, covariance = (np.concatenate(parts, -1) for parts in zip(*pairs, strict=True))
        return components, covariance


def combine(weights: Array, maps: Array) -> Array:
    """(component, stokes, pixel) from `Separator.weights` and `Separator.smooth`."""
    return np.einsum("bcsitp,bitp->csp", weights, maps)
