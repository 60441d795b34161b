"""A noise model measured on the user's own noise simulations."""

from collections.abc import Iterable

import numpy as np

from ccasep.base.arrays import Array
from ccasep.base.stokes import mean_variance, pack
from ccasep.sphere.harmonics import cross_spectrum
from ccasep.sphere.masks import fill_gaps
from ccasep.sphere.pixels import nside_of, pixel_area, regrade

_SAMPLES = 500  # behind each value of the level, so that it is known to about 6%


def measure_noise(simulations: Iterable[tuple[Array, Array]], valid: Array) -> tuple[Array, Array]:
    """The packed level (uK^2 sr) and the transfer (l,) of noise given as pairs of maps and coefficients.

    The level is that of the pixels' variance; the transfer carries whatever colour the noise has.
    """
    nside, count = nside_of(valid), 0
    products, spectrum = np.zeros(1, np.float32), np.zeros(1)
    for maps, alm in simulations:
        products = products + pack(maps[:, None] * maps) * valid
        spectrum, count = spectrum + np.mean([cross_spectrum(a, a) for a in alm], axis=0), count + 1
    coarse = nside
    while coarse > 1 and count * (nside // coarse) ** 2 < _SAMPLES:
        coarse //= 2
    cover = regrade(valid, coarse)
    level = regrade(products, coarse) * pixel_area(nside) / count / np.maximum(cover, 1e-9)
    level = regrade(fill_gaps(level, cover >= min(0.25, cover.max())), nside).astype(np.float32)
    ell = np.arange(len(spectrum))
    edges = np.unique(np.geomspace(2, len(ell), 30).astype(int))[:-1]
    modes = np.add.reduceat(2 * ell + 1, edges)
    centres, power = (np.add.reduceat((2 * ell + 1) * y, edges) / modes for y in (ell, spectrum / count))
    return level, np.sqrt(np.interp(ell, centres, power) / np.mean(mean_variance(level) * valid))
