"""Correct a simulated noise bias to what the differences of the splits show, through the same masks and filters.

Subtracting the differences' own spectra would give the cross-spectra between splits, which need no noise model but have
up to twice the variance. Here their departure from the model is smoothed first, as far as the Bayesian evidence allows.
See docs/methods/instrument.md.
"""

from itertools import combinations_with_replacement

import numpy as np

from ccasep.base.arrays import Array
from ccasep.base.departures import gain_for_tests, kernels_in_multipole, smooth_departure
from ccasep.base.matrices import diagonals, sandwich, transposed
from ccasep.spectra.noise_bias import PairErrors

_GAIN_IF_EXPECTED = 2  # in 2 ln evidence, for a channel's own power or a pair known to share noise: Akaike's penalty
_ROUNDS = 3  # the measurements' variances follow from the corrected noise, so the correction is repeated
_LEAST_RATIO = 0.01  # the corrected noise keeps at least this fraction of the model's, in any combination of channels


def _kernels(ell: Array, regions: int) -> list[Array]:
    """Return the correlations that a departure may have between the bins at multipoles `ell` in so many `regions`.

    Each is (region x bin, region x bin). It is the same in all regions or independent in each, and from constant in
    multipole to independent in each bin.
    """
    between_regions = [np.ones((regions, regions)), np.eye(regions)][: min(regions, 2)]
    return [np.kron(a, b) for a in between_regions for b in (*kernels_in_multipole(ell), np.eye(len(ell)))]


def _at_least(noise: Array, model: Array) -> Array:
    """Return the matrices `noise` (..., n, n), raised in any direction in which they are under 1% of the `model`."""
    cholesky = np.linalg.cholesky(model)
    eigenvalues, axes = np.linalg.eigh(sandwich(np.linalg.inv(cholesky), noise))
    lacking = axes * (_LEAST_RATIO - eigenvalues).clip(0)[..., None, :] @ transposed(axes)
    return noise + sandwich(cholesky, lacking)


def corrected_noise(
    model: Array, measured: Array, modes: Array, ell: Array, expected: Array
) -> tuple[Array, list[PairErrors]]:
    """Return the channels' noise bias, corrected to the splits' differences, with the errors of each correction.

    Parameters
    ----------
    model, measured : (region, bin, channel, channel) arrays
        The simulated noise cross-spectra, and those of the splits' differences, as C_l in uK_CMB^2 sr. The corrected
        noise has the same form.
    modes : (region, bin, channel) array
        The effective number of modes in `measured` less `model`, or zero where a channel is not measured.
    ell : (bin,) array
        Each bin's typical multipole.
    expected : (channel, channel) bool array
        True on the diagonal and for pairs that are known to share noise. Any other pair needs stronger evidence.
    """
    regions, bins, channels = modes.shape
    kernels = _kernels(ell, regions)
    rms = np.sqrt(diagonals(model))
    noise = model
    errors: list[PairErrors] = []
    for _ in range(_ROUNDS):
        departures = np.zeros_like(model)
        errors = []
        for i, j in combinations_with_replacement(range(channels), 2):
            unit = rms[..., i] * rms[..., j]
            count = np.minimum(modes[..., i], modes[..., j]).clip(np.finfo(np.float32).eps)
            variances = (noise[..., i, i] * noise[..., j, j] + noise[..., i, j] ** 2) / unit**2 / count
            excess = (measured - model)[..., i, j] / unit
            least_gain = _GAIN_IF_EXPECTED if expected[i, j] else gain_for_tests(channels * (channels - 1) // 2)
            if departure := smooth_departure(excess.ravel(), variances.ravel(), kernels, least_gain):
                departures[..., i, j] = departures[..., j, i] = departure.values.reshape(regions, bins) * unit
                errors.append(PairErrors((i, j), departure.errors.reshape(-1, regions, bins) * unit))
        if not errors:
            return model, []
        noise = _at_least(model + departures, model)
    return noise, errors
