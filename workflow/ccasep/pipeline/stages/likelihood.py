"""The tensor-to-scalar ratio."""

import logging
from dataclasses import replace

import numpy as np

from ccasep.files.store import read_columns, read_json
from ccasep.likelihood.curve import LikelihoodCurve
from ccasep.likelihood.low_b_modes import LowBModes, WithLowBModes
from ccasep.likelihood.moment_ratio import MomentRatio
from ccasep.likelihood.tensor_fit import TensorFit
from ccasep.likelihood.tensor_ratio import BandLikelihood, band_likelihood
from ccasep.moments.regions import fit_regions, widening_from_noise
from ccasep.pipeline.config.low_resolution import joins_r, low_bins, ratio_edges
from ccasep.pipeline.paths import Paths
from ccasep.pipeline.run import Run, stage
from ccasep.pipeline.stages.low_resolution import separate_low_resolution
from ccasep.pipeline.stages.mask import make_mask
from ccasep.pipeline.stages.moments import cross_regions, likelihoods_of_regions
from ccasep.pipeline.stages.spectra import estimate_spectra
from ccasep.pipeline.stages.theory import compute_theory
from ccasep.spectra.mask import effective_sky_fraction

log = logging.getLogger(__name__)


def moment_fit(run: Run, low_bins: int = 0, low: LowBModes | None = None) -> MomentRatio:
    """Fit r to the regions' cross-spectra. The first `low_bins` measure only the moments, and `low` their CMB."""
    regions = run.once(likelihoods_of_regions)
    best = fit_regions(regions, low_bins)
    if low:
        best = WithLowBModes(best.likelihood.regions, regions, low).minimum(best.parameters)
    return MomentRatio(best, widening_from_noise(best))


def _joined(run: Run, of_map: BandLikelihood) -> tuple[LikelihoodCurve, bool]:
    """The likelihood of r with pixels in place of the first bins, and whether any fit of the moments converged."""
    config = run.config
    bins = low_bins(config)
    low = LowBModes.of(run.result(separate_low_resolution), run.result(compute_theory), ratio_edges(config)[bins])
    if config.likelihood.method == "map":
        higher = of_map.in_bins(np.arange(len(of_map.measured)) >= bins)
        return low.joined_with(higher.curve(free_lensing=False)), True
    if config.low_resolution.method == "moments":
        together = moment_fit(run, bins, low)
        return together.curve(), together.best.converged
    apart = moment_fit(run, bins)
    return low.joined_with(apart.curve()), apart.best.converged


def _read_fit(paths: Paths) -> TensorFit:
    """From r.json and r.csv."""
    return TensorFit(read_json(paths.tensor_ratio("json")), read_columns(paths.tensor_ratio("csv")))


@stage(_read_fit)
def fit_r(run: Run) -> TensorFit:
    """r from the CMB's bandpowers and, if that is the method, from the channels'. Its warnings are logged.

    Where it can, the exact likelihood of the low-resolution map then replaces the first bins.
    """
    config = run.config
    free_lensing = config.likelihood.lensing == "free"
    bandpowers = run.result(estimate_spectra, "data")
    theory = run.result(compute_theory)
    bins = config.likelihood.bins(bandpowers.edges.tolist())
    sky_fraction = effective_sky_fraction(run.result(make_mask).weights)
    # The moments' covariance is derived, not sampled.
    samples = np.inf if config.spectra.foreground_bias == "moments" else config.monte_carlo.perturbed_skies
    of_map = band_likelihood(bandpowers, theory, bins, sky_fraction, samples)
    bare = band_likelihood(bandpowers, theory, bins, sky_fraction, None)
    others = {"without_separation": bare.curve(free_lensing)}
    if config.likelihood.method == "moments":
        moments = moment_fit(run)
        others["from_map"] = of_map.curve(free_lensing)
        curve = moments.curve()
        trust = moments.trust(run.result(cross_regions).edges, run.result(cross_regions).sky_shares)
    else:
        curve = of_map.curve(free_lensing)
        trust = of_map.trust(bandpowers.edges[bins[0] : bins[-1] + 2], free_lensing)
    pixel_lmax = None
    if joins_r(config):
        others["without_pixels"] = curve
        curve, converged = _joined(run, of_map)
        trust = replace(trust, converged=trust.converged and converged)
        pixel_lmax = ratio_edges(config)[low_bins(config)] - 1
    fit = TensorFit.of(config.likelihood.method, curve, trust, others, pixel_lmax)
    for warning in fit.warnings:
        log.warning("%s", warning)
    return fit
