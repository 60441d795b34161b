"""The errors of r that the sky regions' Wishart likelihood leaves out, as one factor on those that it gives."""

from collections.abc import Iterator

import numpy as np

from ccasep.base.arrays import Array
from ccasep.moments.search import Minimum
from ccasep.moments.wishart import WishartLikelihood


def _regions_of(best: Minimum) -> Iterator[tuple[WishartLikelihood, Array, Array]]:
    """Yield each sky region's likelihood, its best-fit parameters, and the covariance of r with each of those.

    Both arrays are (parameter,), in the region's layout.
    """
    covariance_with_r = best.covariance[best.likelihood.row("r")]
    for region, rows in zip(best.likelihood.regions, best.likelihood.rows, strict=True):
        assert isinstance(region, WishartLikelihood)
        yield region, best.parameters[rows], covariance_with_r[rows]


def _variance_from_noise(best: Minimum) -> float:
    """Return the variance of r from the uncertainty of the noise bias, which the fit `best` takes as known.

    That bias is the mean of a few simulations, drawn from a noise power spectrum that may itself have been measured.
    The simulations' errors are independent in every region and bin, and the spectrum's are common to all.
    """
    from_draws = 0.0
    from_spectrum = []
    for region, parameters, covariances in _regions_of(best):
        spectra = region.spectra.source
        shifts = region.shifts_from_noise(parameters, covariances)
        from_draws += np.sum(shifts**2 * (2 / spectra.noise_draws / spectra.modes)[:, None])
        # i: channel, e: error, b: bin
        from_spectrum.append(np.einsum("ieb,bi->ie", spectra.noise_errors, shifts))
    return from_draws + np.sum(np.sum(from_spectrum, axis=0) ** 2)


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


def widening_of_r(best: Minimum, leakage_draws: Array | None = None) -> float:
    """Return the factor, one or more, on the error of r for the uncertainty of the noise bias and the leaked E modes.

    `best` is a fit of sky regions. `leakage_draws` (draw, region, bin) is the BB that the E modes of simulated CMBs
    leak, as C_l in uK_CMB^2 sr. Without it, only the noise bias counts.
    """
    variance = _variance_from_noise(best)
    if leakage_draws is not None:
        variance += _variance_from_leakage(best, leakage_draws)
    return float(np.sqrt(1 + variance / best.sigma("r") ** 2))
