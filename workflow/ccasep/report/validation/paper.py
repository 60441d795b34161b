"""A simulated run's numbers beside those of Ricciardi et al. (2010)."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ccasep.pipeline.config.derived import distinct_fits, first_of_each_method, smoothest_variants
from ccasep.pipeline.results import Results
from ccasep.report.validation.residuals import map_residuals, true_component
from ccasep.report.validation.statistics import correlation, fit_gaussian

Row = tuple[str, float | str, float]  # quantity, the paper's value, ours

# (method, with 23 GHz): offset and rms of each index
_TABLE = {
    ("pixel", False): {"beta_s": (-0.009, 0.080), "beta_d": (-0.005, 0.019)},
    ("pixel", True): {"beta_s": (0.016, 0.107), "beta_d": (-0.004, 0.022)},
    ("harmonic", False): {"beta_s": (-0.027, 0.036), "beta_d": (0.005, 0.010)},
    ("harmonic", True): {"beta_s": (0.002, 0.045), "beta_d": (0.003, 0.009)},
}
_CONVERGED = {"pixel": 0.8, "harmonic": 0.9}
_MAP_RESIDUALS = {"pixel": {"beta_s": 0.11, "beta_d": 0.02}, "harmonic": {"beta_s": 0.08, "beta_d": 0.01}}
_CORRELATIONS = (("dust", "Q", 0.99), ("dust", "U", 0.98), ("synchrotron", "Q", 0.85))


def _patch_rows(results: Results, errors: pd.DataFrame) -> Iterator[Row]:
    config, indexed = results.config, errors.set_index(["estimator", "parameter"])
    for estimator in distinct_fits(config):
        low = any(config.channel(name).frequency_ghz < 26 for name in estimator.channels)
        label = f"{estimator.method}, {'with' if low else 'without'} 23 GHz"
        for name, (offset, width) in _TABLE.get((estimator.method, low), {}).items():
            if name in results.model.names:
                ours = indexed.loc[estimator.name, name]
                yield f"{name} patch offset: {label}", offset, ours.offset
                yield f"{name} patch rms: {label}", width, ours.gaussian_rms
    chosen = {estimator.method: estimator.name for estimator in first_of_each_method(config)}
    for name, ratio in (("beta_s", 0.045 / 0.080), ("beta_d", 0.009 / 0.019)):
        if {"harmonic", "pixel"} <= chosen.keys() and name in results.model.names:
            widths = [indexed.loc[chosen[method], name].gaussian_rms for method in ("harmonic", "pixel")]
            yield f"{name} patch rms: harmonic over pixel", round(ratio, 2), widths[0] / widths[1]
    for method in (method for method in _MAP_RESIDUALS if method in chosen):
        for name, residual in zip(results.model.names, map_residuals(results, chosen[method])[0], strict=True):
            if name in _MAP_RESIDUALS[method]:
                yield (f"{name} map residual: {method}", _MAP_RESIDUALS[method][name], fit_gaussian(residual)[1])


def _polarization_rows(results: Results) -> Iterator[Row]:
    smooth = results.variant(smoothest_variants(results.config)[0])
    for name, stokes, value in _CORRELATIONS:
        if name in results.config.components:
            pair = (maps["QU".index(stokes)] for maps in (true_component(smooth, name), smooth.component(name)))
            yield f"correlation: {name} {stokes}", value, correlation(*pair)
    table, quiet, model = results.spectra(), results.spectra(noiseless=True), results.model_bandpowers()[1]
    yield ("EE separation over noise error: worst bin", "below 1", (table.EE_err_separation / table.EE_err_noise).max())
    weights = (model / quiet.BB_err) ** 2
    yield "noiseless BB over input: weighted mean", "unbiased", np.average(quiet.BB / model, weights=weights)
    yield "noiseless BB: chi-squared per bin", "unbiased", np.mean(((quiet.BB - model) / quiet.BB_err) ** 2)


def paper_comparison(results: Results, errors: pd.DataFrame | None) -> pd.DataFrame:
    """The rows that this run has a counterpart of. `errors` is its `error_table`, if it has one."""
    rows = [] if errors is None else list(_patch_rows(results, errors))
    for estimator in first_of_each_method(results.config):
        if estimator.method in _CONVERGED:
            converged = results.patches(estimator.name).converged.mean()
            rows.append((f"converged: {estimator.method}", _CONVERGED[estimator.method], converged))
    rows.append(("sky masked", 0.09, float(np.mean(results.mask() == 0))))
    rows += _polarization_rows(results) if results.config.spin else []
    return pd.DataFrame(rows, columns=["quantity", "paper", "ccasep"])
