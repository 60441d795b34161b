"""Second moments of flat patches, their noise bias, and the covariance that noise gives linear functions of them."""

from functools import cached_property
from itertools import product

import numpy as np
from ducc0 import fft

from ccasep.base.arrays import Array
from ccasep.cca.cutouts import Cutouts
from ccasep.cca.flat_design import FlatDesign
from ccasep.cca.objective import transposed

_PLANE = (-2, -1)  # the axes y and x
_LEAST_SCALE = 1e-150  # keeps a factor that is all zeros from being divided by zero


def _fourier(maps: Array) -> Array:
    """Return the unnormalised real FFT (patch, ..., y, x / 2 + 1) of maps (patch, ..., y, x).

    It goes patch by patch: in one call, the rounding would depend on a patch's place in the batch.
    """
    return np.array([fft.r2c(patch, axes=(patch.ndim - 2, patch.ndim - 1)) for patch in maps])


def _inverse_fourier(modes: Array) -> Array:
    """Return square maps (patch, ..., y, x), the unnormalised inverse real FFT of modes (patch, ..., y, x / 2 + 1)."""
    axes = (modes.ndim - 3, modes.ndim - 2)
    side = modes.shape[-2]
    return np.array([fft.c2r(patch, axes=axes, lastsize=side, forward=False) for patch in modes])


def _in_single_precision(factor: Array) -> tuple[Array, Array]:
    """Scale an array to at most one and convert it to float32, whose range it could otherwise exceed.

    `factor` (patch, statistic, channel, sum) holds weights over channels, for each multipole bin or shift (statistic)
    and each weighted sum of the patch's second moments. The results are the scaled array, of that shape, and the
    divisors (patch, sum): the largest absolute entries over statistics and channels.
    """
    scale = np.abs(factor).max(axis=(1, 2)) + _LEAST_SCALE
    return (factor / scale[:, None, None]).astype(np.float32), scale


class FlatPatches:
    """The second moments between channels in some flat patches, with their noise bias and numbers of modes.

    A statistic is a multipole bin (eq. 17), with moments in uK_CMB^2 sr, or a shift (eq. 13), with moments in uK_CMB^2.
    """

    def __init__(self, design: FlatDesign, centres: Array) -> None:
        """Cut out and taper the data and noise levels at `centres` (patch, 2): longitude and latitude in degrees.

        A noise level is the pixel covariance times the pixel area, in uK_CMB^2 sr.
        """
        self._design = design
        self._mode_weights = design.statistics.mode_weights
        self._stokes_count = len(design.stokes_rows)
        cutouts = Cutouts(design.grid, centres)
        pixels = cutouts.pixels(design.sky)
        taper = design.taper * design.sky[pixels]
        norm = np.sqrt((taper**2).sum(axis=_PLANE, keepdims=True))
        self._taper = (taper / norm).astype(np.float32)  # (patch, y, x), with gaps; its squares sum to one
        self._modes = self._tapered_modes(cutouts)
        self._noise_levels = self._tapered_noise_levels(cutouts, pixels)

    def _centred(self, maps: Array) -> Array:
        """Return `maps` (patch, stokes, channel, y, x) less each one's taper-weighted mean, which is mu of eq. 13."""
        weights = self._taper / self._taper.sum(axis=_PLANE, keepdims=True)
        # y and x: the points of a patch
        means = np.einsum("...yx,...yx->...", maps, weights[:, None, None])
        return maps - means[..., None, None]

    def _tapered_modes(self, cutouts: Cutouts) -> Array:
        """Return the Fourier modes X (eq. 17) of each channel's patches, after removing the mean and tapering.

        The result is complex, (patch, stokes, channel, mode), over the flattened half plane of a real FFT. It is
        scaled so that X X* is a power spectrum in uK_CMB^2 sr.
        """
        design = self._design
        by_channel = [cutouts.of_alm(alm, spin=design.spin)[design.stokes_rows] for alm in design.alms]
        maps = np.stack([channel.swapaxes(0, 1) for channel in by_channel], axis=2)
        modes = _fourier(self._centred(maps) * (self._taper[:, None, None] * design.grid.spacing))
        return modes.reshape(*modes.shape[:3], -1)

    def _tapered_noise_levels(self, cutouts: Cutouts, pixels: Array) -> Array:
        """Return what each grid point adds to a tapered patch's white-noise power, in uK_CMB^2 sr.

        That is the noise level (covariance times pixel area) times the squared taper and the flat area per solid
        angle. `pixels` (patch, y, x) is the HEALPix pixel of each point. The result is
        (patch, stokes, stokes, channel, y, x).
        """
        design = self._design
        weight = self._taper**2 * design.grid.secant.astype(np.float32) ** 3
        shape = (len(pixels), self._stokes_count, self._stokes_count, len(design.channels), *pixels.shape[1:])
        levels = np.empty(shape, np.float32)
        for i, channel in enumerate(design.channels):
            packed = cutouts.of_covariance(channel.noise.level, pixels)
            for (s, first), (t, second) in product(enumerate(design.stokes_rows), repeat=2):
                # In (QQ, QU, UU), an entry's place is the sum of its row and column.
                np.multiply(packed[first + second], weight, out=levels[:, s, t, i])
        return levels

    @cached_property
    def moments(self) -> Array:
        """The second moments C_x between the channels' maps, noise included: (patch, statistic, channel, channel).

        Each is a weighted sum of Re X X* over Fourier modes, averaged over the Stokes parameters. A statistic is a
        multipole bin (cross-spectra, in uK_CMB^2 sr) or a spatial shift (covariances, in uK_CMB^2).
        """
        patch_count, _, channel_count, _ = self._modes.shape
        moments = np.empty((patch_count, len(self._mode_weights), channel_count, channel_count))
        parts_used = None
        for statistic, weights in enumerate(self._mode_weights):
            used = np.flatnonzero(weights)
            if parts_used is None or not np.array_equal(used, parts_used):  # the shifts all use the same modes
                # With real and imaginary parts side by side, a real product of matrices gives Re X X*.
                parts = np.take(self._modes, used, axis=-1).astype(complex).view(float)
                parts_used = used
            products = (parts * np.repeat(weights[used], 2)) @ transposed(parts)
            moments[:, statistic] = products.sum(axis=1) / self._stokes_count
        return moments

    def _lost_with_mean(self) -> Array:
        """Return the fraction of its white-noise power that each Fourier mode loses when a patch's mean is removed.

        The result is (patch, side, side / 2 + 1), on the half plane of a real FFT.
        """
        total = self._taper.sum(axis=_PLANE, keepdims=True)
        mean_in_mode = _fourier(self._taper) / total
        covariance_with_mean = (mean_in_mode.conj() * _fourier(self._taper**2)).real
        return 2 * covariance_with_mean - np.abs(mean_in_mode) ** 2

    @cached_property
    def noise(self) -> Array:
        """The noise bias C_n on the diagonal of the channels' second `moments`: (patch, statistic, channel).

        It allows for the projection, the taper and the removal of the mean. A statistic is a multipole bin, in uK_CMB^2
        sr, or a spatial shift, in uK_CMB^2.
        """
        totals = self._noise_levels.sum(axis=_PLANE).astype(float)
        return self._bias(self._design.noise_shapes, np.trace(totals, axis1=1, axis2=2) / self._stokes_count)

    @cached_property
    def shared_noise(self) -> Array:
        """The noise bias off the diagonal of the second `moments`, in their form, from noise that channels share."""
        bias = np.zeros_like(self.moments)
        for (first, second), shape in self._design.shared_shapes.items():
            variances = [self._noise_levels[:, stokes, stokes] for stokes in range(self._stokes_count)]
            products = [np.sqrt(variance[:, first]) * np.sqrt(variance[:, second]) for variance in variances]
            level = np.mean(products, axis=0).sum(axis=_PLANE, dtype=float)
            bias[..., first, second] = bias[..., second, first] = self._bias(shape[None], level[:, None])[..., 0]
        return bias

    def _bias(self, shapes: Array, levels: Array) -> Array:
        """Return the bias (patch, statistic, n) that n kinds of noise give the second moments.

        `shapes` (n, k_y, k_x) is each mode's noise power over white noise's, and `levels` (patch, n) is the tapered
        patch's white-noise power, in uK_CMB^2 sr.
        """
        # Only the largest scales lose power, and over those the noise is taken to be white.
        at_largest_scale = shapes[:, :1, 1:2]
        power = shapes - self._lost_with_mean()[:, None] * at_largest_scale
        return (self._mode_weights @ transposed(power.reshape(*levels.shape, -1))) * levels[:, None]

    @cached_property
    def counts(self) -> Array:
        """The effective number of independent modes M (eq. 20), over all Stokes parameters: (patch, statistic).

        A statistic is a multipole bin or a spatial shift. M sets its weight in the fit.
        """
        weights = self._mode_weights
        multiplicity = self._design.grid.multiplicity.ravel()
        untapered = np.abs(weights).sum(axis=1) ** 2 / (weights**2 / multiplicity).sum(axis=1)
        # A taper w leaves the fraction <w^2>^2 / <w^4> of the modes.
        surviving = 1 / (self._taper**4).sum(axis=_PLANE).astype(float) / self._taper[0].size
        return self._stokes_count * untapered * surviving[:, None]

    def _noise_kernels(self, left: Array, right: Array) -> list[Array]:
        """Return how each sum over statistics of left . moments . right responds to white noise at each grid point.

        The moments are the channels' second moments, and a statistic is a multipole bin or a spatial shift. `left` and
        `right` are float32 (patch, statistic, channel, sum). The result has one real array
        (patch, stokes, channel, y, x) for each sum: the data, weighted by `right`, filtered back to the map. Its square
        times the tapered noise levels (covariance times pixel area), summed, is the variance of that sum times the
        number of Stokes parameters squared.
        """
        design = self._design
        # The inverse transform supplies the other half plane. Real and imaginary parts lie side by side.
        per_mode = self._mode_weights / design.grid.multiplicity.ravel()
        weights = np.repeat(per_mode, 2, axis=1).astype(np.float32)
        parts = self._modes.view(np.float32)
        relative_noise_rms = np.sqrt(design.noise_shapes).astype(np.float32)
        kernels = []
        for index in range(left.shape[-1]):
            signal = (right[:, None, ..., index] @ parts) * weights  # (patch, stokes, statistic, part)
            modes = (transposed(left[:, None, ..., index]) @ signal).view(np.complex64)
            modes = modes.reshape(*modes.shape[:2], *relative_noise_rms.shape)
            kernels.append(self._centred(_inverse_fourier(modes * relative_noise_rms)))
        return kernels

    def scatter(self, left: Array, right: Array) -> Array:
        """Return the covariance, due to noise, of some linear functions of each patch's channel covariances.

        Each function is the sum over statistics (multipole bins or spatial shifts) of left . moments . right, where the
        moments are those covariances. `left` must be orthogonal to the SEDs of all components, so that it sees only
        noise. The sums are then linear in that noise, so the result holds for any sky, however non-Gaussian, and
        includes the taper's coupling of bins.

        Parameters
        ----------
        left, right : (patch, statistic, channel, sum) arrays
            The vectors over channels that multiply the moments from either side.

        Returns
        -------
        (patch, sum, sum) array
            The covariance, in the squared unit of left x moments x right.
        """
        left, left_scale = _in_single_precision(left)
        right, right_scale = _in_single_precision(right)
        kernels = self._noise_kernels(left, right)
        covariance = np.zeros((len(left), len(kernels), len(kernels)))
        for a, first in enumerate(kernels):
            weighted = sum(first[:, s, None] * self._noise_levels[:, s] for s in range(self._stokes_count))
            for b, second in enumerate(kernels):
                # p: patch, s: Stokes, c: channel, y and x: point
                by_channel = np.einsum("pscyx,pscyx->psc", weighted, second)
                covariance[:, a, b] = by_channel.sum(axis=(1, 2), dtype=float)
        scale = left_scale * right_scale / self._stokes_count
        return covariance * scale[:, None] * scale[..., None]
