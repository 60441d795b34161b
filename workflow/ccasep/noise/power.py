"""Measure the power spectrum of noise maps, after dividing out their pattern of depth."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ccasep.base.arrays import Array
from ccasep.sphere.coupling import SPIN_0_WITH_0, SPIN_2_WITH_2, coupling_matrices
from ccasep.sphere.grids import Grid, mean_of_valid
from ccasep.sphere.harmonics import cross_spectrum
from ccasep.sphere.masks import blur
from ccasep.sphere.windows import ramp

_TAPER_NSIDE = 128  # the finest pixels on which the taper is built
_TAPER_ARCMIN = (
    300  # FWHM of the taper's smoothing: a sharper edge would spread a few modes of 1/f noise over all multipoles
)
_SHALLOW_LEVEL = 4  # times the median level: shallower sky counts less, since no result rests on it
_MIN_BIN_WIDTH = 3  # in multipoles
_RELATIVE_WIDTH = 0.08  # the width of the wider bins, over their first multipole
_MIN_KERNEL_POWER = 1e-3  # multipoles at which a map's smoothing leaves less of the power are not measured


@dataclass(frozen=True)
class NoisePower:
    """Binned noise pseudo-spectra of T, or of E and B, in units in which white noise of the stated level gives one."""

    ell: Array  # (bin,): the mean multipole
    power: Array  # (field, bin)
    modes: Array  # (bin,): the effective number of independent modes behind each value
    windows: Array  # (field, bin, field, l): take the true noise spectrum, in these units, to the mean `power`


def _edges(lmax: int) -> Array:
    """Return the edges (bin + 1,) of bins from l = 2 to `lmax`: each bin's first multipole, then one past the last.

    A bin's width is 8% of its first multipole, and at least 3.
    """
    edges = [2]
    while edges[-1] + 2 * _MIN_BIN_WIDTH <= lmax:
        edges.append(edges[-1] + max(_MIN_BIN_WIDTH, int(_RELATIVE_WIDTH * edges[-1])))
    return np.array([edge for edge in edges if edge + _MIN_BIN_WIDTH <= lmax or edge == 2] + [lmax + 1])


class NoiseMeter:
    """A pseudo-spectrum estimator for noise maps that have the same pixels, gaps and depth."""

    def __init__(self, grid: Grid, valid: Array, level: Array, *, lmax: int, spin: int) -> None:
        """Build the taper, which falls smoothly to zero at the gaps and in sky far shallower than the median.

        Parameters
        ----------
        grid
            The maps' pixels, HEALPix or CAR.
        valid : (pixel,) bool array
            True where there are data.
        level : (pixel,) array
            The stated noise variance times the pixel's area, in uK_CMB^2 sr.
        lmax, spin
            The highest multipole to measure; and 0 for I, or 2 for Q and U.
        """
        self._grid = grid
        self._valid = valid
        self._lmax = lmax
        self._spin = spin
        level = np.where(valid, level, np.inf)
        depth_weight = np.minimum(_SHALLOW_LEVEL * np.median(level[valid]) / level, 1)
        mean, valid_fraction = mean_of_valid(grid, depth_weight, valid, min(grid.nside, _TAPER_NSIDE))
        smooth = blur(mean * valid_fraction, _TAPER_ARCMIN)
        self._taper = grid.from_healpix(ramp(smooth / smooth.max(), 0.5, 0.95).astype(np.float32)) * valid
        self._scale = (self._taper / np.sqrt(level)).astype(np.float32)

    def whitened(self, maps: Array) -> Array:
        """Return `maps` (stokes, pixel), given in uK_CMB, times the taper and over the square root of the noise level.

        The taper is a mask that falls smoothly to zero at the gaps. The level is the variance times the pixel's area,
        so the result is in sr^-1/2. It is zero in the gaps.
        """
        return np.where(self._valid, maps, 0).astype(np.float32, copy=False) * self._scale

    def coefficients(self, maps: Array) -> Array:
        """Return the harmonic coefficients (field, coefficient) of tapered and whitened `maps` (stokes, pixel).

        The maps are in uK_CMB. Whitening divides each pixel by sqrt(stated variance x area), so that such white noise
        has C_l = 1, but for the taper (a smooth mask of the gaps).
        """
        return self._grid.analyse(self.whitened(maps), self._lmax, spin=self._spin)

    def _taper_moment(self, exponent: int) -> float:
        """Return the mean, over the whole sphere, of the taper (the smooth mask) raised to this `exponent`."""
        return float(np.sum(self._taper**exponent * self._grid.areas, dtype=float) / (4 * np.pi))

    @property
    def sky_fraction(self) -> float:
        """The fraction of the whole sky's modes that the taper (the smooth mask of the gaps) leaves."""
        return self._taper_moment(2) ** 2 / self._taper_moment(4)

    def _windows(self, average: Array) -> Array:
        """Return the bandpower windows (field, bin, field, l), from a true noise spectrum to its binned pseudo-spectra.

        They hold the mode coupling of the taper (the smooth mask), and take a spectrum of one to bandpowers of one.
        `average` (bin, l) is the weight of each multipole in each bin.
        """
        alm = self._grid.analyse(self._taper[None], min(2 * self._lmax, self._grid.lmax), spin=0)[0]
        kind = SPIN_2_WITH_2 if self._spin else SPIN_0_WITH_0
        binned = average @ coupling_matrices(cross_spectrum(alm, alm), self._lmax, kind) / self._taper_moment(2)
        # The rest comes from beyond the band limit, where the spectrum is taken to be flat.
        binned[0, :, -1] += np.maximum(1 - binned.sum(axis=(0, 2)), 0)
        # E keeps what B keeps, and each leaks alike into the other.
        return np.array([np.roll(binned, field, axis=0).swapaxes(0, 1) for field in range(len(binned))])

    def power(self, terms: Iterable[tuple[float, Array]], independent_maps: float, kernel: Array) -> NoisePower:
        """Return the binned pseudo-spectra of the noise, as a weighted sum of the auto-spectra of several maps.

        Parameters
        ----------
        terms
            Pairs of a weight, which may be negative, and a_lm (field, coefficient) from `coefficients`.
        independent_maps
            The effective number of independent noise maps that the sum averages. It scales the count of modes.
        kernel : (l,) array
            The square of the window of any smoothing that the maps are known to have had, or else ones.

        Returns
        -------
        NoisePower
            Bandpowers relative to white noise of the stated variance. The `kernel` is in their windows, not divided
            out.
        """
        spectra = sum(factor * np.array([cross_spectrum(field, field) for field in alm]) for factor, alm in terms)
        ell = np.arange(self._lmax + 1)
        edges = _edges(int(ell[kernel >= _MIN_KERNEL_POWER][-1]))
        modes = (np.digitize(ell, edges) == np.arange(1, len(edges))[:, None]) * (2 * ell + 1)
        average = modes / modes.sum(axis=1, keepdims=True)
        return NoisePower(
            ell=average @ ell,
            power=spectra @ average.T / self._taper_moment(2),
            modes=modes.sum(axis=1) * self.sky_fraction * independent_maps,
            windows=self._windows(average) * kernel,
        )
