"""The errors of r that the sky regions' Wishart likelihood leaves out, as one factor on those that it gives."""

from collections.abc import Iterator

import numpy as np

from ccasep.base.arrays import Array
from ccasep.base.matrices import diagonals, sandwich, transposed
from ccasep.moments.parameters import Estimate
from ccasep.moments.search import Minimum
from ccasep.moments.wishart import WishartLikelihood
from ccasep.spectra.region_spectra import RegionSpectra


def _regions_of(best: Minimum) -> Iterator[tuple[WishartLikelihood, Array, Array]]:
    """Yield each sky region's likelihood, its best-fit parameters, and the covariance of r with each of those.

    Both arrays are (parameter,), in the region's layout.
    """
    covariance_with_r = best.covariance[best.likelihood.row("r")]
    for region, rows in zip(best.likelihood.regions, best.likelihood.rows, strict=True):
        assert isinstance(region, WishartLikelihood)
        yield region, best.parameters[rows], covariance_with_r[rows]


def _noise_draws(best: Minimum) -> float:
    """Return the number of simulations whose mean is the noise bias in the fit `best`."""
    return next(_regions_of(best))[0].spectra.source.noise_draws


def _shifts_from_channels(best: Minimum) -> Array:
    """Return K (region, bin, channel, channel), such that a change dC of the spectra moves r by the sum of K dC."""
    return np.array([region.shifts_from_channels(*fit) for region, *fit in _regions_of(best)])


def _scatter_from_noise(shifts: Array, noise: Array, modes: Array) -> float:
    """Return the variance of the sum of `shifts` times the spectra of one realisation of Gaussian `noise`.

    Both are (region, bin, channel, channel), and `modes` (region, bin) counts the modes.
    """
    product = shifts @ noise
    return float(np.sum(2 * (product * transposed(product)).sum(axis=(2, 3)) / modes))


def _variance_from_noise(shifts: Array, spectra: RegionSpectra, draws: float) -> float:
    """Return the variance of r from the uncertainty of the noise bias in `spectra`, which its fit takes as known.

    That bias is the mean of `draws` simulations, made from a noise power spectrum and a correlation between channels
    that may themselves have been measured, and it may have been corrected to the splits. The simulations' errors are
    independent in every region and bin. `shifts` (region, bin, channel, channel) is r's response to the spectra.
    """
    is_simulated = np.eye(shifts.shape[-1], dtype=bool)
    variance = 0.0
    if spectra.noise_elements is not None and spectra.element_errors is not None:
        first, second = spectra.noise_elements.T
        is_simulated[first, second] = is_simulated[second, first] = True
        of_elements = shifts[..., first, second] * np.where(first == second, 1, 2)
        # x: element, e: error, r: region, b: bin
        variance += np.sum(np.einsum("xerb,rbx->xe", spectra.element_errors, of_elements) ** 2)
    variance += _scatter_from_noise(shifts * is_simulated, spectra.noise * is_simulated, spectra.modes) / draws
    # i: channel, e: error, r: region, b: bin
    from_spectra = np.einsum("ieb,rbi->ie", spectra.noise_errors, diagonals(shifts) * diagonals(spectra.noise))
    return variance + np.sum(from_spectra**2)


def _variance_from_instrument(shifts: Array, spectra: RegionSpectra) -> float:
    """Return the mean square change of r over the errors of the corrections for angles, offsets and leakage.

    An error adds a pattern to a channel, which changes the `spectra` by its product with the data and by its own power.
    `shifts` (region, bin, channel, channel) is r's response to the spectra.
    """
    weights, loadings = spectra.pattern_weights, spectra.pattern_errors
    if spectra.pattern_spectra is None or weights is None or loadings is None:
        return 0
    with_data, with_patterns = np.split(spectra.pattern_spectra, [shifts.shape[-1]], axis=-1)
    linear = 2 * (weights @ shifts * with_data).sum(axis=(0, 1, 3)) @ loadings
    quadratic = sandwich(loadings.T, (sandwich(weights, shifts) * with_patterns).sum(axis=(0, 1)))
    return float(linear @ linear + 2 * np.sum(quadratic**2) + np.trace(quadratic) ** 2)


def _variance_from_leakage(best: Minimum, draws: Array) -> float:
    """Return the variance of r from the CMB's leaked E modes, beyond what the fit `best` already counts.

    The fit takes the leaked power to be spread over all of a bin's modes. It is really in a few modes at the mask's
    edge, which every bin shares, so it scatters far more. `draws` (draw, region, bin) is the leaked BB of simulated
    skies, as C_l in uK_CMB^2 sr. The error of their mean, which the fit subtracts, is included.
    """
    regions = list(_regions_of(best))
    shifts = np.array([region.shifts_from_cmb(*fit) for region, *fit in regions])
    modes = np.array([region.spectra.modes for region, *_ in regions])
    simulated = np.var(np.tensordot(draws, shifts), ddof=1) * (1 + 1 / len(draws))
    counted = np.sum(2 * (shifts * draws.mean(axis=0)) ** 2 / modes)
    return max(simulated - counted, 0)


def widening_of_r(best: Minimum, spectra: RegionSpectra, *, with_leakage: bool = True) -> float:
    """Return the factor, one or more, on the error of r for what the fit `best` of some `spectra` takes as known.

    That is the noise bias, the corrections for the instrument's flaws and, `with_leakage`, the CMB's leaked E modes.
    """
    shifts = _shifts_from_channels(best)
    variance = _variance_from_noise(shifts, spectra, _noise_draws(best)) + _variance_from_instrument(shifts, spectra)
    if with_leakage and spectra.leakage_draws is not None:
        variance += _variance_from_leakage(best, spectra.leakage_draws)
    return float(np.sqrt(1 + variance / best.sigma("r") ** 2))


def shift_to_splits(best: Minimum, spectra: RegionSpectra) -> Estimate | None:
    """Return how r would move if the `spectra` were those between different splits, which need no noise model.

    The error is the scatter of that shift if the noise bias is right. The result is None if the splits' differences
    were not measured. `best` is the fit of the regions.
    """
    if spectra.split_noise is None or spectra.differences is None:
        return None
    has_splits = spectra.differences > 0
    shifts = _shifts_from_channels(best) * np.outer(has_splits, has_splits)
    per_realisation = _scatter_from_noise(shifts, spectra.noise, spectra.modes)
    variance = per_realisation * (1 / spectra.differences.max() + 1 / _noise_draws(best))
    return Estimate(float(np.sum(shifts * (spectra.noise - spectra.split_noise))), float(np.sqrt(variance)))
