"""How a mask couples multipoles."""

import numpy as np
from ducc0.misc.experimental import coupling_matrix_rect

from ccasep.base.arrays import Array
from ccasep.spectra.pseudo import raising_factor, reciprocal
from ccasep.sphere.harmonics import analyse, cross_spectrum
from ccasep.sphere.pixels import nside_of

Blocks = dict[tuple[str, str], Array]  # (pseudo-spectrum, true spectrum): matrix (l, l')

# ducc's codes for the spins that a matrix couples. The last gives two: what stays in E or B, and what crosses.
_SPIN_0_WITH_0 = 0
_SPIN_0_WITH_2 = 1
_SPIN_2_WITH_2 = 4


def mask_spectrum(mask: Array, lmax: int) -> Array:
    """The mask's C_l, as far as it matters to a coupling matrix up to `lmax`, or as far as the pixels hold."""
    mask_lmax = min(2 * lmax, 3 * nside_of(mask) - 1)
    alm = analyse(mask[None].astype(float), mask_lmax, iterations=3, spin=0)[0]
    return cross_spectrum(alm, alm)


def _matrices(spectrum: Array, lmax: int, kind: int) -> Array:
    """The coupling matrices (matrix, l, l') of one of ducc's kinds, from a mask's spectrum."""
    count = 2 if kind == _SPIN_2_WITH_2 else 1
    matrices = np.zeros((count, lmax + 1, lmax + 1))
    coupling_matrix_rect(spectrum[None], [kind], matrices)
    matrices *= 2 * np.arange(lmax + 1) + 1
    return matrices


def coupling_blocks(spectrum: Array, lmax: int, spin: int, *, pure_b: bool = False) -> Blocks:
    """The blocks of the MASTER matrix that are not zero, from a mask's spectrum."""
    if spin == 0:
        return {("TT", "TT"): _matrices(spectrum, lmax, _SPIN_0_WITH_0)[0]}
    kept, leaked = _matrices(spectrum, lmax, _SPIN_2_WITH_2)
    blocks = {("EE", "EE"): kept, ("EE", "BB"): leaked}
    if not pure_b:
        return blocks | {("BB", "EE"): leaked, ("BB", "BB"): kept, ("EB", "EB"): kept - leaked}
    # Pure B is the masked scalar field whose coefficients are B's times the factor of two derivatives.
    factor = raising_factor(lmax, 2)
    ratio = reciprocal(factor)[:, None] * factor
    blocks["BB", "BB"] = _matrices(spectrum, lmax, _SPIN_0_WITH_0)[0] * ratio**2
    blocks["EB", "EB"] = _matrices(spectrum, lmax, _SPIN_0_WITH_2)[0] * ratio
    return blocks
