"""The part of each channel's I that is not the CMB's, with which the Galaxy's own polarization is correlated.

Where the magnetic field is ordered, the Galaxy's Q is a steady fraction of its I. That must not be taken for leakage.
"""

import numpy as np

from ccasep.base.arrays import Array
from ccasep.base.matrices import diagonals
from ccasep.sphere.harmonics import filtered, filtered_sum, lmax_of, spectra_between
from ccasep.sphere.windows import geometric_nodes, partition

_FIRST_NODE = 16  # the CMB is estimated in overlapping bands of l, from this multipole
_NODE_RATIO = 1.5
_LEAST_BEAM = 1e-3  # a channel is not used at multipoles where its beam is less
_MOST_EXCESS = 2  # an estimate with more than this many times the CMB's power is mostly Galaxy, and is scaled down


def cmb_weights(intensities: Array, beams: Array, temperature: Array) -> Array:
    """Return the weights (channel, l) that estimate the CMB's temperature, with no beam, from some channels' I.

    They are those of an internal linear combination in bands of multipole. They fall to zero where the channels cannot
    remove the Galaxy, as if only a dust channel has I.

    Parameters
    ----------
    intensities : (channel, field, lm) complex array
        The E and B coefficients, in uK_CMB, of a map that has the channel's I in its Q.
    beams : (channel, l) array
        The channels' responses to the sky.
    temperature : (l,) array
        The CMB's C_l of TT, in uK_CMB^2 sr.
    """
    lmax = lmax_of(intensities)
    inverse_beams = 1 / np.where(beams > _LEAST_BEAM, beams, np.inf)
    deconvolved = np.array(list(map(filtered, intensities, inverse_beams)))
    spectra = sum(spectra_between(field, field) for field in deconvolved.swapaxes(0, 1))  # E and B share I's power
    relative = spectra / np.where(temperature > 0, temperature, np.inf)[:, None, None]
    weights = np.zeros_like(beams)
    for band in partition(geometric_nodes(min(_FIRST_NODE, lmax / 2), lmax, _NODE_RATIO), lmax):
        used = np.flatnonzero(inverse_beams[:, band > 0].all(axis=1))
        if not used.size:
            continue
        covariance = np.average(relative, axis=0, weights=band * (2 * np.arange(lmax + 1) + 1))[np.ix_(used, used)]
        rms = np.sqrt(diagonals(covariance))
        unnormalised = np.linalg.pinv(covariance / np.outer(rms, rms), hermitian=True) @ (1 / rms) / rms
        weights[used] += np.outer(unnormalised * min(1 / unnormalised.sum(), _MOST_EXCESS), band)
    return weights * inverse_beams


def less_cmb(intensities: Array, beams: Array, weights: Array) -> Array:
    """Return `intensities` (channel, field, lm) less the CMB that `weights` (channel, l) estimate from them.

    `beams` (channel, l) are the channels' responses to the sky.
    """
    cmb = filtered_sum(intensities, weights)
    return intensities - np.array([filtered(cmb, beam) for beam in beams])
