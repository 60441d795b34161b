"""How a mask couples multipoles."""

import numpy as np
from ducc0.misc.experimental import coupling_matrix_rect

from ccasep.base.arrays import Array
from ccasep.spectra.pseudo import raising_factor
from ccasep.sphere.harmonics import analyse, cross_spectrum
from ccasep.sphere.pixels import nside_of

Blocks = dict[tuple[int, int], Array]  # (pseudo-spectrum, true spectrum): matrix (l, l')


def mask_spectrum(mask: Array, lmax: int) -> Array:
    """As far as it matters to a coupling matrix up to `lmax`, or as far as the pixels hold."""
    alm = analyse(mask[None].astype(float), min(2 * lmax, 3 * nside_of(mask) - 1), iterations=3)[0]
    return cross_spectrum(alm, alm)


def _matrices(spectrum: Array, lmax: int, kind: int) -> Array:
    """ducc's kinds: 0 couples spin 0 with 0, 1 spin 0 with 2, and 4 gives spin 2's kept and leaked parts."""
    matrices = np.zeros((2 if kind == 4 else 1, lmax + 1, lmax + 1))
    coupling_matrix_rect(spectrum[None], [kind], matrices)
    matrices *= 2 * np.arange(lmax + 1) + 1
    return matrices


def coupling_blocks(spectrum: Array, lmax: int, spin: int, *, pure_b: bool = False) -> Blocks:
    """The blocks of the MASTER matrix that are not zero, from a mask's spectrum."""
    if not spin:
        return {(0, 0): _matrices(spectrum, lmax, 0)[0]}
    kept, leaked = _matrices(spectrum, lmax, 4)
    if not pure_b:
        return {(0, 0): kept, (0, 1): leaked, (1, 0): leaked, (1, 1): kept, (2, 2): kept - leaked}
    # Pure B is the masked scalar field whose coefficients are B's times the factor of two derivatives.
    factor = raising_factor(lmax, 2)
    ratio = factor / np.where(factor > 0, factor, np.inf)[:, None]
    scalar, mixed = _matrices(spectrum, lmax, 0)[0], _matrices(spectrum, lmax, 1)[0]
    return {(0, 0): kept, (0, 1): leaked, (1, 1): scalar * ratio**2, (2, 2): mixed * ratio}
