"""What all the flat patches of one estimator have in common: filtered channels, taper and statistics."""

from collections.abc import Sequence

import numpy as np

from ccasep.base.arrays import Array
from ccasep.cca.cutouts import Cutouts, FlatGrid
from ccasep.cca.flat_statistics import annuli, shifts
from ccasep.cca.settings import PatchSettings
from ccasep.cca.sky_weights import deconvolution, last_exact_multipole, sky_weights
from ccasep.channels.channel import Channel, shared_pairs
from ccasep.sphere.harmonics import filtered
from ccasep.sphere.windows import ramp

_TAPER_FRACTION = 0.3  # of a patch's half width, over which the taper falls to zero at each edge
_OVERSAMPLING = 3  # of the Fourier plane along each axis, when a spectrum is convolved with the taper
_DISTANCES = 8  # the number of distances from the centre at which the projection's stretch is sampled
_DIRECTIONS = 4  # the number of a wave's directions, within a right angle, at which the stretch is sampled
_LEAST_TRANSFER = 1e-30  # stands for a beam that has fallen to zero
_PATCHES_AT_ONCE = 100  # whose points are held in memory to find their sky fractions
_STOKES_ROWS = {"QU": [0, 1], "Q": [0], "U": [1]}


def _stretches(grid: FlatGrid, taper: Array) -> Array:
    """Return equally likely samples (sample,) of a wave number on the sphere over its value in the tangent plane.

    The gnomonic projection stretches lengths by the secant squared along a radius, and by the secant across it.
    The samples cover the wave's direction and its place in the patch, which is weighted by `taper` (y, x).
    """
    weight = taper**2 * grid.secant**3
    quantiles = (np.arange(_DISTANCES) + 0.5) / _DISTANCES
    secants = np.quantile(grid.secant.ravel(), quantiles, weights=weight.ravel(), method="inverted_cdf")
    angles = (np.arange(_DIRECTIONS) + 0.5) * np.pi / (2 * _DIRECTIONS)
    radial = np.cos(angles)[:, None] ** 2
    return np.sqrt(radial * secants**4 + (1 - radial) * secants**2).ravel()


def flat_spectrum(grid: FlatGrid, taper: Array, spectrum: Array) -> Array:
    """Return the power in each Fourier mode of a tapered gnomonic patch of an isotropic field on the sphere.

    Parameters
    ----------
    taper : (y, x) array
        The weight of each point of `grid`. Its normalisation does not matter.
    spectrum : (l,) array
        The field's C_l from l = 0, in any unit. It is taken as zero beyond its end.

    Returns
    -------
    (side, side / 2 + 1) array
        The expected power on the half plane of a real FFT, in the unit of `spectrum`.
    """
    # The sky is not periodic on the patch, so the convolution runs over finer modes than the patch's own.
    size = _OVERSAMPLING * grid.side
    step = grid.spacing / (2 * np.pi)
    wave_number = np.hypot(np.fft.fftfreq(size, step)[:, None], np.fft.rfftfreq(size, step))
    # In the flat limit, multipole l is wave number l + 1/2.
    ell = wave_number[..., None] * _stretches(grid, taper) - 0.5
    ending_in_zero = np.append(spectrum, 0)
    power = np.interp(ell, np.arange(len(ending_in_zero)), ending_in_zero).mean(axis=-1)
    # Tapering multiplies the correlation function by the taper's overlap with itself.
    overlap = np.fft.irfft2(np.abs(np.fft.rfft2(taper, (size, size))) ** 2)
    tapered = np.fft.rfft2(np.fft.irfft2(power) * overlap / overlap[0, 0]).real
    return tapered[::_OVERSAMPLING, ::_OVERSAMPLING].clip(0)


def _to_common_beam(channels: Sequence[Channel]) -> list[Array]:
    """Return a filter (l,) for each channel that brings it to the lowest transfer function of all at each multipole.

    Pixel CCA (eq. 12) needs equal beams.
    """
    common = np.min([channel.transfer for channel in channels], axis=0)
    return [common / np.maximum(channel.transfer, _LEAST_TRANSFER) for channel in channels]


class FlatDesign:
    """The set-up of harmonic or pixel CCA: the channels filtered on the sphere, and how their patches are measured."""

    def __init__(self, channels: Sequence[Channel], settings: PatchSettings) -> None:
        """Choose the grid, taper and statistics, and remove the beams (`harmonic`) or make them equal (`pixel`).

        The statistics are the multipole bins or the spatial shifts in which each patch's channel covariances are
        measured.
        """
        self.channels = channels
        self.spin = channels[0].spin
        self.stokes_rows = _STOKES_ROWS[settings.stokes] if self.spin else [0]
        self.in_pixels = settings.method == "pixel"
        self.grid = FlatGrid(settings.patch_size_deg, settings.lmax)
        self.sky = sky_weights(channels)  # (pixel,): from zero in gaps to one
        edge = ramp(np.abs(self.grid.coordinates) / (self.grid.width / 2), 1, 1 - _TAPER_FRACTION)
        self.taper = np.outer(edge, edge)  # (y, x)

        if self.in_pixels:
            filters = _to_common_beam(channels)
            self.statistics = shifts(self.grid, settings.shifts, settings.shift_deg, len(channels))
        else:
            # B of eq. 15 is removed on the sphere, mode by mode. Taken at the centres of bins, it would bias the fit.
            filters = [deconvolution(channel) for channel in channels]
            self.statistics = annuli(
                self.grid, settings.bin_width, [last_exact_multipole(channel) for channel in channels]
            )

        self.alms = []  # by channel, (field, coefficient) in uK_CMB: the filtered data
        noise_shapes = []
        for channel, window in zip(channels, filters, strict=True):
            self.alms.append(filtered(channel.alm, window))
            spectrum = (window * channel.noise.transfer) ** 2
            spectrum[:2] = spectrum[2]  # the patch's mean takes the place of these multipoles
            noise_shapes.append(flat_spectrum(self.grid, self.taper, spectrum))
        self.noise_shapes = np.array(noise_shapes)  # (channel, k_y, k_x): each mode's noise power over white noise's
        # The same between each two channels that share noise, by their indices
        self.shared_shapes = {}
        for pair in shared_pairs(channels):
            first, second = (filters[index] * channels[index].noise.transfer for index in (pair.first, pair.second))
            spectrum = first * second * pair.correlation
            spectrum[:2] = spectrum[2]
            self.shared_shapes[pair.first, pair.second] = flat_spectrum(self.grid, self.taper, spectrum)

    def sky_fraction(self, centres: Array) -> Array:
        """Return the fraction (patch,) of each tapered patch that holds valid data, with noisier sky counting less.

        `centres` is (patch, 2): longitude and latitude in degrees.
        """
        if self.sky.min() == 1:
            return np.ones(len(centres))
        sums = []
        for part in np.array_split(centres, len(centres) // _PATCHES_AT_ONCE + 1):
            pixels = Cutouts(self.grid, part).pixels(self.sky)
            sums.append((self.sky[pixels] * self.taper).sum(axis=(1, 2)))
        return np.concatenate(sums) / self.taper.sum()
