"""How a mask couples multipoles."""

import numpy as np
from ducc0.misc.experimental import coupling_matrix_rect

from ccasep.arrays import Array
from ccasep.sphere.harmonics import analyse, cross_spectrum
from ccasep.sphere.pixels import nside_of

Blocks = dict[tuple[int, int], Array]  # (pseudo-spectrum, true spectrum): matrix (l, l')


def mask_spectrum(mask: Array, lmax: int) -> Array:
    """As far as it matters to a coupling matrix up to `lmax`, or as far as the pixels hold."""
    alm = analyse(mask[None].astype(float), min(2 * lmax, 3 * nside_of(mask) - 1), iterations=3)[0]
    return cross_spectrum(alm, alm)


def coupling_blocks(spectrum: Array, lmax: int, spin: int) -> Blocks:
    """The blocks of the MASTER matrix that are not zero, from a mask's spectrum."""
    matrices = np.zeros((2 if spin else 1, lmax + 1, lmax + 1))
    coupling_matrix_rect(spectrum[None], [4 if spin else 0], matrices)
    matrices *= 2 * np.arange(lmax + 1) + 1
    if not spin:
        return {(0, 0): matrices[0]}
    kept, leaked = matrices
    return {(0, 0): kept, (0, 1): leaked, (1, 0): leaked, (1, 1): kept, (2, 2): kept - leaked}
