"""Moment CCA on maps: the likelihoods of their regions of rising Galactic brightness."""

from collections.abc import Sequence

import numpy as np

from ccasep.moments.cmb_model import CmbModel
from ccasep.moments.expansion import MomentExpansion
from ccasep.moments.fit import fit_moments
from ccasep.moments.projection import ProjectedSpectra
from ccasep.moments.search import Minimum
from ccasep.moments.wishart import WishartLikelihood
from ccasep.spectra.region_spectra import RegionSpectra


def region_likelihoods(
    spectra: RegionSpectra, expansion: MomentExpansion, *, free_lensing: bool
) -> list[WishartLikelihood]:
    """Measure each region's mean SEDs, and return its likelihood. The faintest region is the first."""
    regions = []
    for index, cmb_parts in enumerate(zip(spectra.lensing, spectra.tensor, spectra.leakage, strict=True)):
        projected = ProjectedSpectra.of(spectra.of_region(index, expansion.bands), expansion)
        regions.append(WishartLikelihood(CmbModel.with_tensors(*cmb_parts, free_lensing=free_lensing), projected))
    return regions


def fit_regions(regions: Sequence[WishartLikelihood], low_bins: int = 0) -> Minimum:
    """Fit r and the moments. The first `low_bins` lose the CMB's direction, which is left to a pixel likelihood."""
    return fit_moments([region.without_cmb_in(low_bins) for region in regions])


def widening_from_noise(best: Minimum) -> float:
    """Return the factor by which the errors of the expected noise widen the error of r, in a fit of regions.

    The expected noise is a mean of some draws, of a spectrum that may itself have been measured. The draws' errors are
    independent in every region and bin, and the spectrum's are shared.
    """
    with_r = best.covariance[best.likelihood.row("r")]
    from_draws = 0.0
    from_spectrum = []
    for region, rows in zip(best.likelihood.regions, best.likelihood.rows, strict=True):
        assert isinstance(region, WishartLikelihood)
        spectra = region.spectra.source
        shifts = region.shifts_from_noise(best.parameters[rows], with_r[rows])
        from_draws += np.sum(shifts**2 * (2 / spectra.noise_draws / spectra.modes)[:, None])
        # i: channel, e: error, b: bin
        from_spectrum.append(np.einsum("ieb,bi->ie", spectra.noise_errors, shifts))
    variance = from_draws + np.sum(np.sum(from_spectrum, axis=0) ** 2)
    return float(np.sqrt(1 + variance / best.sigma("r") ** 2))
