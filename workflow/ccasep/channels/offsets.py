"""The monopole and dipole of an intensity map, which differ between channels and are not sky signal."""

import numpy as np

from ccasep.base.arrays import Array
from ccasep.sphere.frames import rotation
from ccasep.sphere.pixels import base, nside_of

_CHUNK = 1 << 20


def remove_offsets(values: Array, valid: Array, frame: str) -> Array:
    """Subtract them from one map in place, and return (monopole, x, y, z).

    They are fitted above 30 degrees of Galactic latitude, where the Galaxy pulls least, or on all the valid
    sky if most of it is below.
    """
    grid, pole = base(nside_of(values)), rotation(frame)[2]
    pixels = np.flatnonzero(valid)
    pixels = pixels[:: 1 + len(pixels) // _CHUNK]
    vectors = grid.pix2vec(pixels)
    high = np.abs(vectors @ pole) > 0.5
    used = high if high.mean() > 0.25 else slice(None)
    design = np.column_stack([np.ones(len(pixels)), vectors])[used]
    fit = np.linalg.lstsq(design, values[pixels][used].astype(float))[0]
    for first in range(0, len(values), _CHUNK):
        part = np.arange(first, min(first + _CHUNK, len(values)))
        values[part] = values[part] - (fit[0] + grid.pix2vec(part) @ fit[1:])
    return fit
