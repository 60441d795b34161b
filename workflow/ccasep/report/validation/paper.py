"""A simulated run's numbers beside those of Ricciardi et al. (2010)."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ccasep.report.facts import RunFacts
from ccasep.report.results import Results
from ccasep.report.validation.residuals import map_residuals
from ccasep.report.validation.statistics import correlation, fit_gaussian

Row = tuple[str, float | str, float]  # the quantity, the paper's value, ours

# The paper's table 2. For a method, without or with a 23 GHz channel: the offset and the rms of each index.
_PATCH_ERRORS = {
    ("pixel", False): {"beta_s": (-0.009, 0.080), "beta_d": (-0.005, 0.019)},
    ("pixel", True): {"beta_s": (0.016, 0.107), "beta_d": (-0.004, 0.022)},
    ("harmonic", False): {"beta_s": (-0.027, 0.036), "beta_d": (0.005, 0.010)},
    ("harmonic", True): {"beta_s": (0.002, 0.045), "beta_d": (0.003, 0.009)},
}
# From that table: the harmonic method's rms with 23 GHz, over the pixel method's without.
_HARMONIC_OVER_PIXEL = {"beta_s": 0.045 / 0.080, "beta_d": 0.009 / 0.019}
_MAP_RESIDUALS = {"pixel": {"beta_s": 0.11, "beta_d": 0.02}, "harmonic": {"beta_s": 0.08, "beta_d": 0.01}}
_CONVERGED = {"pixel": 0.8, "harmonic": 0.9}
_MASKED_FRACTION = 0.09
_CORRELATIONS = (("dust", "Q", 0.99), ("dust", "U", 0.98), ("synchrotron", "Q", 0.85))
_BELOW_PLANCK_GHZ = 26  # a channel under this stands for the paper's at 23 GHz


def _patch_error_rows(facts: RunFacts, errors: pd.DataFrame) -> Iterator[Row]:
    """The offset and rms of each estimator's actual errors. `errors` is indexed by estimator and parameter."""
    for estimator in facts.distinct_fits:
        has_23_ghz = estimator.lowest_frequency_ghz < _BELOW_PLANCK_GHZ
        label = f"{estimator.method}, {'with' if has_23_ghz else 'without'} 23 GHz"
        for name, (offset, width) in _PATCH_ERRORS.get((estimator.method, has_23_ghz), {}).items():
            if name in facts.model.names:
                ours = errors.loc[estimator.name, name]
                yield f"{name} patch offset: {label}", offset, ours.offset
                yield f"{name} patch rms: {label}", width, ours.gaussian_rms


def _method_ratio_rows(facts: RunFacts, errors: pd.DataFrame) -> Iterator[Row]:
    """The harmonic method's rms over the pixel method's, if the run has both."""
    by_method = {estimator.method: estimator.name for estimator in facts.first_of_each_method}
    if "harmonic" not in by_method or "pixel" not in by_method:
        return
    for name, ratio in _HARMONIC_OVER_PIXEL.items():
        if name in facts.model.names:
            harmonic = errors.loc[by_method["harmonic"], name].gaussian_rms
            pixel = errors.loc[by_method["pixel"], name].gaussian_rms
            yield f"{name} patch rms: harmonic over pixel", round(ratio, 2), harmonic / pixel


def _index_map_rows(results: Results) -> Iterator[Row]:
    """The width of each index map's residuals near the plane (the paper's figure 6)."""
    by_method = {estimator.method: estimator for estimator in results.facts.first_of_each_method}
    for method, widths in _MAP_RESIDUALS.items():
        if method not in by_method:
            continue
        for name, residuals in map_residuals(results, by_method[method]).items():
            if name in widths:
                yield f"{name} map residual: {method}", widths[name], fit_gaussian(residuals).sigma


def _convergence_rows(results: Results) -> Iterator[Row]:
    """The share of each method's patches that converged."""
    for estimator in results.facts.first_of_each_method:
        if estimator.method in _CONVERGED:
            converged = results.patches(estimator.name).converged.mean()
            yield f"converged: {estimator.method}", _CONVERGED[estimator.method], converged


def _correlation_rows(results: Results) -> Iterator[Row]:
    """Between the true and the recovered polarized foregrounds (the paper's figure 7)."""
    smoothest = results.smoothest()[0]
    recovered = smoothest.components()
    true = smoothest.true_components()
    for name, letter, papers in _CORRELATIONS:
        if name in recovered:
            row = "QU".index(letter)
            yield f"correlation: {name} {letter}", papers, correlation(true[name][row], recovered[name].stokes[row])


def _spectrum_rows(results: Results) -> Iterator[Row]:
    """The paper's claims that separation errors in EE stay below the noise, and that BB is recovered without bias."""
    noisy = results.bandpowers()
    separation_over_noise = noisy.error("EE", ["separation"]) / noisy.error("EE", ["noise"])
    yield "EE separation over noise error: worst bin", "below 1", np.nanmax(separation_over_noise)

    noiseless = results.noiseless_bandpowers()
    measured = noiseless.value("BB")
    error = noiseless.error("BB")
    model = noiseless.expected("BB", results.model_spectra())
    mean_ratio = np.average(measured / model, weights=(model / error) ** 2)
    yield "noiseless BB over input: weighted mean", "unbiased", mean_ratio
    yield "noiseless BB: chi-squared per bin", "unbiased", np.mean(((measured - model) / error) ** 2)


def paper_comparison(results: Results, errors: pd.DataFrame | None) -> pd.DataFrame:
    """The rows that this run has a counterpart of. `errors` is its `error_table`, if it has one."""
    rows: list[Row] = []
    if errors is not None:
        indexed = errors.set_index(["estimator", "parameter"])
        rows += _patch_error_rows(results.facts, indexed)
        rows += _method_ratio_rows(results.facts, indexed)
        rows += _index_map_rows(results)
    rows += _convergence_rows(results)
    rows.append(("sky masked", _MASKED_FRACTION, results.masked_fraction()))
    if results.facts.spin == 2:
        rows += _correlation_rows(results)
        rows += _spectrum_rows(results)
    return pd.DataFrame(rows, columns=["quantity", "paper", "ccasep"])
