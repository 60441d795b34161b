"""The covariance that the errors of the corrections for angles, offsets and leakage give the CMB's bandpowers."""

from collections.abc import Callable, Sequence

import numpy as np

from ccasep.base.arrays import Array
from ccasep.channels.channel import Channel
from ccasep.channels.flaw_patterns import error_patterns
from ccasep.spectra.decoupling import Decoupling
from ccasep.spectra.pseudo import pseudo_spectra


def instrument_covariance(
    channels: Sequence[Channel], cmb_modes: Callable[[int, Array], Array], data: Array, decoupling: Decoupling
) -> Array:
    """Return the mean outer product of the change in the bandpowers, over the errors of the channels' corrections.

    An error adds a pattern to the CMB map. That changes the spectra by its product with the map, which matters for EB,
    and by its own power, which matters for BB.

    Parameters
    ----------
    channels
        Those of the separation, of which at least one was corrected.
    cmb_modes
        Takes a channel's index, and coefficients (field, lm) in that channel, to the masked coefficients that they give
        the CMB map.
    data : (field, lm) complex array
        The masked coefficients of the CMB map, in uK_CMB.
    decoupling
        Takes pseudo-spectra to bandpowers.

    Returns
    -------
    (spectrum * bin, spectrum * bin) array
        That of D_l, in uK_CMB^4.
    """
    patterns, loadings = [], []
    for index, channel in enumerate(channels):
        alms, channel_loadings = error_patterns(channel)
        patterns += [cmb_modes(index, alm) for alm in alms]
        loadings += list(channel_loadings)

    def bandpowers(first: Array, second: Array) -> Array:
        """Return the bandpowers (spectrum * bin,) between two sets of masked coefficients."""
        return decoupling(pseudo_spectra(first, second, spin=2)).ravel()

    # Only the errors' principal components in the CMB map matter, and among those the products are small.
    vectors = np.array(patterns).reshape(len(patterns), -1)
    errors = np.array(loadings, np.float32)
    axes = np.linalg.eigh(errors.T @ (vectors @ vectors.conj().T).real @ errors)[1]
    changes = ((errors @ axis @ vectors).reshape(data.shape) for axis in axes.T)
    linear, quadratic = np.swapaxes([(2 * bandpowers(data, alm), bandpowers(alm, alm)) for alm in changes], 0, 1)
    mean = quadratic.sum(axis=0)
    return linear.T @ linear + 2 * quadratic.T @ quadratic + np.outer(mean, mean)
