"""A noise model measured on the user's own noise simulations."""

from collections.abc import Iterable

import numpy as np

from ccasep.base.arrays import Array
from ccasep.base.stokes import mean_variance, pack
from ccasep.sphere.harmonics import cross_spectrum
from ccasep.sphere.masks import fill_gaps
from ccasep.sphere.pixels import nside_of, pixel_area, regrade

_SAMPLES = 500  # behind each value of the level, so that it is known to about 6%
_LEAST_COVER = 0.25  # of a coarse pixel, for its level to be measured and not filled in from its neighbours
_TINY_COVER = 1e-9  # keeps an empty pixel from dividing by zero
_BIN_EDGES = 30  # even in log l, which follows 1/f noise at low l and averages many modes at high l


def _level(product_sums: Array, count: int, valid: Array) -> Array:
    """(packed, pixel) in uK^2 sr, from the sums over `count` maps of n n^T, which are zero in the gaps.

    It is averaged within the smallest pixels that hold `_SAMPLES` values.
    """
    nside = nside_of(valid)
    coarse_nside = nside
    while coarse_nside > 1 and count * (nside // coarse_nside) ** 2 < _SAMPLES:
        coarse_nside //= 2
    cover = regrade(valid, coarse_nside)
    level = regrade(product_sums, coarse_nside) * pixel_area(nside) / count / np.maximum(cover, _TINY_COVER)
    measured = cover >= min(_LEAST_COVER, cover.max())
    return regrade(fill_gaps(level, measured), nside).astype(np.float32)


def _smoothed_spectrum(spectrum: Array) -> Array:
    """C_l (l,), averaged over the modes in logarithmic bins from l = 2, and interpolated between their centres."""
    ell = np.arange(len(spectrum))
    modes = 2 * ell + 1
    starts = np.unique(np.geomspace(2, len(ell), _BIN_EDGES).astype(int))[:-1]
    modes_in_bin = np.add.reduceat(modes, starts)
    centres = np.add.reduceat(modes * ell, starts) / modes_in_bin
    bandpowers = np.add.reduceat(modes * spectrum, starts) / modes_in_bin
    return np.interp(ell, centres, bandpowers)


def measure_noise(simulations: Iterable[tuple[Array, Array]], valid: Array) -> tuple[Array, Array]:
    """The level (packed, pixel) in uK^2 sr and the transfer (l,) of some noise simulations.

    Each is a pair of maps (stokes, pixel) and their coefficients (field, coefficient). The level is that of the
    pixels' variance. The transfer carries whatever colour the noise has: its square is the measured C_l over
    that of white noise of this level on the valid sky.
    """
    count = 0
    product_sums = np.zeros(1, np.float32)
    spectrum_sum = np.zeros(1)
    for maps, alm in simulations:
        count += 1
        product_sums = product_sums + pack(maps[:, None] * maps) * valid
        spectrum_sum = spectrum_sum + np.mean([cross_spectrum(field, field) for field in alm], axis=0)
    level = _level(product_sums, count, valid)
    white_power = np.mean(mean_variance(level) * valid)
    return level, np.sqrt(_smoothed_spectrum(spectrum_sum / count) / white_power)
