"""What all the flat patches of one estimator share: filters, taper and statistics.

A statistic is a weighted sum of Re X X* over a patch's Fourier modes. An annulus gives the binned
cross-spectrum of harmonic CCA, and a plane wave gives pixel CCA's covariance at one shift.
"""

from collections.abc import Sequence

import numpy as np

from ccasep.base.arrays import Array
from ccasep.cca.cutouts import Cutouts, FlatGrid
from ccasep.cca.settings import PatchSettings
from ccasep.cca.sky_weights import deconvolution, reach, sky_weights
from ccasep.channels.channel import Channel
from ccasep.sphere.harmonics import filtered
from ccasep.sphere.windows import ramp

_TAPER_SHARE = 0.3  # of the half width
_FINER = 3
_STOKES_ROWS = {"QU": [0, 1], "Q": [0], "U": [1]}


def _flat_spectrum(grid: FlatGrid, taper: Array, spectrum: Array) -> Array:
    """The power that an isotropic spectrum leaves in the patch's modes, once stretched and tapered."""
    secant, weight = grid.secant.ravel(), (taper**2 * grid.secant**3).ravel()
    secants = np.quantile(secant, (np.arange(8) + 0.5) / 8, weights=weight, method="inverted_cdf")
    along = np.cos((np.arange(4) + 0.5) * np.pi / 8)[:, None] ** 2
    stretch = np.sqrt(along * secants**4 + (1 - along) * secants**2).ravel()
    # The sky is not periodic on the patch, so the convolution runs over finer modes than the patch's own.
    size, step = _FINER * grid.side, grid.width / grid.side / (2 * np.pi)
    wave = np.hypot(np.fft.fftfreq(size, step)[:, None], np.fft.rfftfreq(size, step))
    padded = np.append(spectrum, 0)  # in the flat limit, multipole l is wave number l + 1/2
    power = np.interp(wave[..., None] * stretch - 0.5, np.arange(len(padded)), padded).mean(-1)
    overlap = np.fft.irfft2(np.abs(np.fft.rfft2(taper, (size, size))) ** 2)
    return np.fft.rfft2(np.fft.irfft2(power) * overlap / overlap[0, 0]).real[::_FINER, ::_FINER].clip(0)


class FlatDesign:
    """`mode_weights` is (statistic, mode); `usable` (statistic, channel) says whose beam allows each."""

    def __init__(self, channels: Sequence[Channel], estimator: PatchSettings) -> None:
        self.channels, self.grid = channels, FlatGrid(estimator.patch_size_deg, estimator.lmax)
        self.rows = _STOKES_ROWS[estimator.stokes] if channels[0].spin else [0]
        edge = ramp(np.abs(self.grid.coordinates) / (self.grid.width / 2), 1, 1 - _TAPER_SHARE)
        self.taper, self.sky = edge[:, None] * edge, sky_weights(channels)
        self.in_pixels = estimator.method == "pixel"
        # Beams are handled on the sphere, mode by mode; at the centres of bins they would bias the fit.
        worst = np.min([channel.transfer for channel in channels], axis=0)
        filters = [worst / np.maximum(c.transfer, 1e-30) if self.in_pixels else deconvolution(c) for c in channels]
        self.alms = [filtered(c.alm, f) for c, f in zip(channels, filters, strict=True)]
        shapes = [(f * c.noise.transfer) ** 2 for c, f in zip(channels, filters, strict=True)]
        for shape in shapes:
            shape[:2] = shape[2]  # the patch's mean takes the place of these multipoles
        self.noise_shapes = np.array([_flat_spectrum(self.grid, self.taper, shape) for shape in shapes])
        self.mode_weights, self.abscissa, self.usable = (
            self._shifts(estimator) if self.in_pixels else self._annuli(estimator)
        )

    def sky_fraction(self, centres: Array) -> Array:
        """(patch,): the share of each tapered patch that holds valid data."""
        if self.sky.min() == 1:
            return np.ones(len(centres))
        parts = np.array_split(centres, len(centres) // 100 + 1)
        sums = [(self.sky[Cutouts(self.grid, part).pixels(self.sky)] * self.taper).sum((1, 2)) for part in parts]
        return np.concatenate(sums) / self.taper.sum()

    def _shifts(self, estimator: PatchSettings) -> tuple[Array, Array, Array]:
        """Covariances in uK^2 on a square of shifts, ordered by their length in degrees."""
        grid, steps = self.grid, np.indices((estimator.shifts,) * 2).reshape(2, -1).T
        spacing = grid.width / grid.side
        shifts = steps * spacing * max(1, round(np.radians(estimator.shift_deg) / spacing))
        shifts = shifts[np.argsort(np.hypot(*shifts.T), kind="stable")]
        weights = np.cos(shifts @ np.reshape(grid.wave_vectors, (2, -1))) * grid.multiplicity.ravel()
        everyone = np.ones((len(shifts), len(self.channels)), bool)
        return weights / grid.width**2, np.degrees(np.hypot(*shifts.T)), everyone

    def _annuli(self, estimator: PatchSettings) -> tuple[Array, Array, Array]:
        """Spectra in uK^2 sr, in bins ordered by their mean multipole."""
        grid, ell = self.grid, np.hypot(*self.grid.wave_vectors).ravel()
        fundamental, stretch = 2 * np.pi / grid.width, grid.secant[grid.side // 2, 0] ** 2
        top = max(grid.lmax / stretch, 1.5 * fundamental)
        count = max(1, round((top - fundamental / 2) / max(estimator.bin_width, fundamental)))
        edges = np.linspace(fundamental / 2, top, count + 1)
        inside = np.digitize(ell, edges) == np.arange(1, len(edges))[:, None]
        weights = inside * grid.multiplicity.ravel()
        weights /= weights.sum(1, keepdims=True)
        reaches = np.array([reach(channel) for channel in self.channels])
        usable = (reaches == grid.lmax) | (edges[1:, None] * stretch + fundamental < reaches)
        return weights, weights @ ell, usable
