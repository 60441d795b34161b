"""The stage that fits the tensor-to-scalar ratio r, by whichever method is configured."""

import logging
from dataclasses import asdict, replace

import numpy as np

from ccasep.base.seeds import stream
from ccasep.files.store import read_columns, read_json
from ccasep.likelihood.consistency import doubts_from_splits
from ccasep.likelihood.curve import LikelihoodCurve
from ccasep.likelihood.low_b_modes import LowBModes, WithLowBModes
from ccasep.likelihood.moment_ratio import MomentRatio, lensing_estimate
from ccasep.likelihood.spectra_fits import free_spectra_fit, power_law_fit
from ccasep.likelihood.tensor_fit import TensorFit
from ccasep.moments.estimates import notes_on_pivots, region_estimates
from ccasep.moments.lines import lone_channel_doubts
from ccasep.moments.regions import fit_regions
from ccasep.moments.widening import shift_to_splits, widening_of_r
from ccasep.pipeline.config.derived import allows_model_error
from ccasep.pipeline.config.low_resolution import joins_r, low_bins, r_fit_edges
from ccasep.pipeline.config.repairs import notes_on_repairs
from ccasep.pipeline.paths import Paths
from ccasep.pipeline.run import Run, stage
from ccasep.pipeline.stages.bandpower_likelihood import bandpower_likelihood
from ccasep.pipeline.stages.fit_inputs import (
    expansion_of_regions,
    free_fit,
    likelihoods_of_regions,
    power_law_posterior,
)
from ccasep.pipeline.stages.low_resolution import separate_low_resolution
from ccasep.pipeline.stages.moments import cross_regions
from ccasep.pipeline.stages.repairs import theory_as_repaired

log = logging.getLogger(__name__)


def moment_fit(run: Run, low_bins: int = 0, low: LowBModes | None = None) -> MomentRatio:
    """Fit r and the foreground SEDs' moments to the channels' BB cross-spectra in all the regions of the sky.

    The moments describe how the spectral parameters vary within a region, a part of the sky chosen by its brightness.

    Parameters
    ----------
    low_bins : int
        The number of lowest multipole bins in which the CMB is left out, so that they measure only the moments.
    low : LowBModes, optional
        The exact likelihood of the low-resolution B modes, which then supplies the CMB of those bins.

    Returns
    -------
    MomentRatio
        The best fit, with the factor by which the noise bias, the instrument and leaked E modes widen the error of r.
    """
    regions = run.once(likelihoods_of_regions)
    best = fit_regions(regions, low_bins)
    if low:
        best = WithLowBModes(best.likelihood.regions, regions, low).minimum(best.coordinates)
    widening = widening_of_r(best, run.result(cross_regions), with_leakage=allows_model_error(run.config))
    return MomentRatio(best, widening)


def _low_b_modes(run: Run) -> LowBModes:
    """Return the low-resolution map's B modes, whose exact likelihood replaces the lowest bins in the fit of r."""
    stop = r_fit_edges(run.config)[low_bins(run.config)]
    return LowBModes.of(run.result(separate_low_resolution), theory_as_repaired(run), stop)


def _beside_pixels(run: Run, fit: TensorFit, without_pixels: LikelihoodCurve) -> TensorFit:
    """Return the fit of r with two records added: the lmax of its low-resolution pixel likelihood, and a cross-check.

    The cross-check `without_pixels` is the likelihood of r from the spectra alone.
    """
    pixel_lmax = r_fit_edges(run.config)[low_bins(run.config)] - 1
    return fit.with_numbers(pixel_lmax=pixel_lmax).beside({"without_pixels": without_pixels})


def _from_bandpowers(run: Run) -> TensorFit:
    """Fit r to the CMB's BB bandpowers, with the fit's consistency tests.

    Where it can, the exact likelihood of the low-resolution map replaces the lowest multipole bins.
    """
    config = run.config
    free_lensing = config.likelihood.lensing == "free"
    likelihood = bandpower_likelihood(run)
    curve = likelihood.curve(free_lensing)
    tests = likelihood.consistency_tests(np.array(r_fit_edges(config)), free_lensing)
    if not joins_r(config):
        return TensorFit.of("map", curve, tests)
    higher = likelihood.in_bins(np.arange(len(likelihood.measured)) >= low_bins(config))
    joined = _low_b_modes(run).joined_with(higher.curve(free_lensing=False))
    return _beside_pixels(run, TensorFit.of("map", joined, tests), curve)


def _from_regions(run: Run) -> TensorFit:
    """Fit r and the foreground SEDs' moments to the channels' BB cross-spectra, with the fit's consistency tests.

    Each region of the sky, chosen by Galactic brightness, has its own mean SEDs and moments (their variation within
    it). The result has each region's spectral parameters too. Where it can, the exact likelihood of the low-resolution
    map replaces the CMB of the lowest multipole bins.
    """
    config = run.config
    spectra = run.result(cross_regions)
    fit = moment_fit(run)
    curve = without_pixels = fit.curve()
    tests = fit.consistency_tests(spectra.edges, spectra.sky_shares)
    expansion = expansion_of_regions(run)
    if allows_model_error(config):
        has_lines = any(component.has_lines for component in expansion.foregrounds)
        tests = replace(tests, doubts=lone_channel_doubts(fit.best, expansion.bands, has_lines=has_lines))
    if joins_r(config):
        low = _low_b_modes(run)
        together = config.low_resolution.method == "moments"
        fit = moment_fit(run, low_bins(config), low if together else None)
        curve = fit.curve() if together else low.joined_with(fit.curve())
        tests = replace(tests, converged=tests.converged and fit.best.converged)
    shift = shift_to_splits(fit.best, spectra)
    tests = replace(tests, doubts=[*tests.doubts, *doubts_from_splits(shift)])
    regions = [region_estimates(region.spectra, expansion) for region in run.once(likelihoods_of_regions)]
    parameters = lensing_estimate(fit.best, config.cosmology.lensing_amplitude) | regions[0]
    result = TensorFit.of(
        "moments",
        curve,
        tests,
        parameters,
        notes_on_pivots(regions) + spectra.notes_on_noise(config.likelihood.channels),
    ).with_numbers(
        moments=[component.name for component in expansion.foregrounds],
        regions=[{name: asdict(estimate) for name, estimate in region.items()} for region in regions],
    )
    if shift:
        result = result.with_numbers(shift_to_splits=asdict(shift))
    return _beside_pixels(run, result, without_pixels) if joins_r(config) else result


def _read_measurement(paths: Paths) -> TensorFit:
    """Read the fit of r, without its cross-checks, from likelihood/r_fit.json and r_fit.csv."""
    return TensorFit(read_json(paths.ratio_fit("json")), read_columns(paths.ratio_fit("csv")))


@stage(_read_measurement)
def measure_r(run: Run) -> TensorFit:
    """Fit the tensor-to-scalar ratio r by `likelihood.method`, test that fit's consistency, and log its warnings.

    The method is "moments" or "power_laws", two foreground models for the channels' cross-spectra, or "map", for the
    CMB map's bandpowers. Where it can, the exact likelihood of the low-resolution map replaces the lowest bins.
    """
    config = run.config
    if config.likelihood.method == "power_laws":
        fit = power_law_fit(power_law_posterior(run), stream(config.seed, "power laws"))
    elif config.cross_spectra:
        fit = free_spectra_fit(run.once(free_fit), config.cosmology.lensing_amplitude)
    else:
        fit = _from_regions(run) if config.likelihood.method == "moments" else _from_bandpowers(run)
    fit = fit.with_numbers(notes=fit.numbers["notes"] + notes_on_repairs(config))
    for note in fit.numbers["notes"]:
        log.info("%s", note)
    for warning in fit.warnings:
        log.warning("%s", warning)
    return fit
