"""What each pixel says about the spectral parameters.

An error in a parameter leaves, outside the span of H, its component's amplitude times the slope of its law.
Regressing on the measured amplitude would mistake that amplitude's noise for signal, so the regressor is the
amplitude with its noise filtered out. Noise inside and outside the span is independent, so this is unbiased.
"""

from collections.abc import Sequence

import numpy as np

from ccasep.base.arrays import Array
from ccasep.base.gls import gls_weights
from ccasep.base.stokes import mean_variance
from ccasep.cca.sky_weights import sky_weights
from ccasep.channels.channel import Channel
from ccasep.emission.mixing import SkyModel
from ccasep.sphere.harmonics import analyse, filtered, synthesise
from ccasep.sphere.masks import blur
from ccasep.sphere.pixels import pixel_area, regrade
from ccasep.sphere.windows import geometric_nodes, mode_density, partition, pixel_window, ramp, trimmed

# No pixel is taken to fix a parameter better than this share of its range. One value does not describe a
# pixel that well, and the contrast between bright and faint pixels would stall the solver.
_FINEST = 0.001


class PixelFit:
    def __init__(self, channels: Sequence[Channel], model: SkyModel, nside: int) -> None:
        self.model, self.nside, self._spin = model, nside, channels[0].spin
        self._bands = [channel.band for channel in channels]
        lmax = min(channels[0].lmax, 3 * nside - 1)
        transfers = np.array([channel.transfer[: lmax + 1] for channel in channels])
        colours = np.array([channel.noise_transfer[: lmax + 1] for channel in channels]) / np.maximum(transfers, 1e-8)
        # Noise is weighed as white, at its level on the scales of some degrees that carry most information.
        white = np.sqrt(np.mean(colours[:, 5 : max(10, min(30, lmax // 3))] ** 2, axis=1, keepdims=True))
        self._levels = np.array([regrade(mean_variance(c.noise_level), nside) for c in channels]) * white**2
        beam = self._common_beam(colours / white) * (transfers > 1e-4).all(0)
        if not self._spin:
            # A sharp cut would make bright sources ring. Polarization is spared the taper, because the fit
            # takes the power that it removes for an index that is smooth, and then understates its errors.
            beam *= ramp(np.arange(lmax + 1), lmax + 1, 0.6 * lmax)
        self.response = np.interp(np.arange(2 * nside + 1), np.arange(2, lmax + 1), beam[2:] / beam[2], right=0).clip(
            1e-3
        )
        filters = beam / np.maximum(transfers, 1e-8)
        self._colours = (beam * colours / white) ** 2
        self._maps = np.array(
            [synthesise(filtered(c.alm, f), nside) for c, f in zip(channels, filters, strict=True)], float
        )
        self._sky = regrade(sky_weights(channels), nside)

    def _common_beam(self, colours: Array) -> Array:
        """The sharpest beam at which the noise in every parameter's regression is no more than white."""
        rms = np.sqrt(self._levels.mean(1))[:, None]
        mixing, slopes = (f(self.model.start, self._bands) / rms for f in (self.model.mixing, self.model.slopes))
        shares = (slopes - mixing @ np.linalg.lstsq(mixing, slopes)[0]) ** 2
        excess = (shares.T @ colours**2 / shares.sum(0)[:, None]).max(0)
        return np.minimum(
            1 / np.sqrt(np.maximum(excess, 1e-300)), pixel_window(self.nside, len(excess) - 1, self._spin)
        )

    def _denoised(self, amplitude: Array, weights: Array) -> tuple[Array, Array]:
        """A Wiener filter whose gain follows the local power in each octave. `weights` is (channel, pixel).

        Returns the filtered amplitude, and its covariance (channel, pixel) with each channel's noise.
        """
        lmax = self._colours.shape[1] - 1
        alm, result, shared = analyse(amplitude.astype(np.float32), lmax), np.zeros_like(amplitude), 0 * weights
        for band in partition(geometric_nodes(4, lmax, 2), lmax):
            window, density = trimmed(band), mode_density(lmax, self._spin) * band
            part = synthesise(filtered(alm, window), self.nside)
            noise = self._colours @ (density * band) @ (weights**2 * self._levels)
            width = min(60 * 1500 / len(window), 60 * 90)  # holds some tens of modes
            gain = np.clip(1 - blur(noise, width) / np.maximum(blur((part**2).mean(0), width), 1e-30), 0, 1)
            result += part * gain
            shared += np.outer(self._colours @ density, gain)
        return result, shared * weights * self._levels

    def linearise(self, values: Array) -> tuple[Array, Array]:
        """The gradient of ln L (parameter, pixel) and its information (parameter, parameter, pixel), per sr."""
        mixing, slopes = (f(values.T, self._bands).transpose(1, 2, 0) for f in (self.model.mixing, self.model.slopes))
        weights = gls_weights(mixing, 1 / self._levels[None, None])[:, 0, :, 0]
        amplitudes = np.einsum("cip,isp->csp", weights, self._maps)
        outside = slopes - np.einsum("icp,cap->iap", mixing, np.einsum("cip,iap->cap", weights, slopes))
        clean = {c: self._denoised(amplitudes[c], weights[c]) for c in set(self.model.owners)}
        templates, shared = (np.array([clean[c][part] for c in self.model.owners]) for part in (0, 1))
        weighted = outside * self._sky / self._levels[:, None]
        score = (templates * np.einsum("iap,isp->asp", weighted, self._maps)).sum(1)
        # Where beams colour the channels' noise differently, the two noises are not quite independent.
        score -= self._maps.shape[1] * np.einsum("aip,iap->ap", shared, weighted)
        fisher = np.einsum("asp,bsp->pab", templates, templates) * np.einsum("iap,ibp->pab", weighted, outside)
        floor = (_FINEST * np.diff(self.model.bounds, axis=0)[0]) ** 2 * pixel_area(self.nside)
        damping = np.linalg.inv(np.eye(len(floor)) + fisher * floor)
        return np.einsum("pab,bp->ap", damping, score), np.einsum("pab,pbc->acp", damping, fisher, order="C")
