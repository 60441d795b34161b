"""Gather a run's headline numbers, for summary.json."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from ccasep.indices.maps import IndexMaps
from ccasep.report.results import Results
from ccasep.spectra.bandpowers import Bandpowers
from ccasep.spectra.names import auto_names


def _map_medians(maps: IndexMaps, parameters: list[str]) -> dict[str, Any]:
    """Return, by name, each spectral parameter's median value and median error over the pixels of its index map."""
    entry = {}
    for parameter, values, errors in zip(parameters, maps.values, maps.errors, strict=True):
        entry[parameter] = {"median": np.median(values), "median_error": np.median(errors)}
    return entry


def _patch_medians(patches: pd.DataFrame, parameters: list[str]) -> dict[str, Any]:
    """Return the number of patches, the fraction that converged, and each parameter's median value and median error.

    `patches` has the columns of patches.csv, with a row for the fit of the spectral parameters in each sky patch. The
    medians are over the parameter's final sample: the patches whose estimated error is at most one standard deviation
    above the mean error.
    """
    entry: dict[str, Any] = {"patches": len(patches), "converged": patches.converged.mean()}
    for parameter in parameters:
        final = patches[patches[f"{parameter}_final"]]
        entry[parameter] = {"median": final[parameter].median(), "median_error": final[f"{parameter}_err"].median()}
    return entry


def _estimators(results: Results) -> dict[str, Any]:
    """Return, by estimator, the median value and error of each spectral parameter, and any patches' convergence.

    An estimator is one configured way to fit the spectral parameters. Most fit them in patches of sky.
    """
    parameters = results.facts.model.names
    entries = {}
    for estimator in results.facts.estimators:
        if estimator.has_patches:
            entries[estimator.name] = _patch_medians(results.patches(estimator.name), parameters)
        else:
            entries[estimator.name] = _map_medians(results.index_maps(estimator.name), parameters)
    return entries


def _spectra(bandpowers: Bandpowers) -> dict[str, Any]:
    """Return, for each auto-spectrum, the median over its bins of the separation error divided by the noise error.

    Both are one-sigma errors of the CMB's bandpowers. The separation error is that from imperfectly removed
    foregrounds.
    """
    entries = {}
    for name in auto_names(bandpowers.spin):
        ratios = bandpowers.error(name, ["separation"]) / bandpowers.error(name, ["noise"])
        entries[name] = {"median_separation_over_noise": np.nanmedian(ratios)}
    return entries


def _mask_warnings(results: Results) -> list[str]:
    """Return a warning, in a list, if the user's `spectra.mask_threshold` left so little sky that it was raised.

    The spectra's mask hides pixels whose variance from residual foregrounds exceeds that threshold times its mean.
    """
    asked = results.facts.mask_threshold
    chosen = results.mask().chosen
    if not asked or not chosen or np.isclose(chosen.mask_threshold or 0, asked):
        return []
    return [f"spectra.mask_threshold: {asked:g} leaves almost no sky, so {chosen.mask_threshold:g} was used. Raise it."]


def summarise(results: Results, channel_warnings: Sequence[str] = ()) -> dict[str, Any]:
    """Return the contents of summary.json for a run from maps.

    It holds each estimator's median spectral parameters, r, tau, the null test, the goodness of fit, the mask and the
    size of the error from residual foregrounds. `channel_warnings` say which parameters the channels cannot measure,
    and which channels repeat a map.
    """
    tensor_fit = results.tensor_fit()
    null_test = results.null_test()
    fit = results.quality().statistics
    if tensor_fit:
        fit = fit | {"warnings": [*fit["warnings"], *tensor_fit.warnings]}
    summary: dict[str, Any] = {
        "run": results.facts.name,
        "estimators": _estimators(results),
        "separation_estimator": results.facts.separation.estimator.name,
        "r": tensor_fit.numbers if tensor_fit else None,
        "null_test": null_test.probabilities if null_test else None,
        "fit": fit,
        "masked_fraction": results.masked_fraction(),
        "spectra": _spectra(results.bandpowers()),
    }
    if results.facts.has_tau:
        summary["tau"] = results.optical_depth().numbers
    if null_test and (worst := null_test.worst_pair):
        summary["worst_split_pair"] = worst
    if instrument := results.instrument():
        summary["instrument"] = instrument.summary()
    if repairs := results.repairs():
        summary["repairs"] = {
            "sources_detected": int(np.sum(repairs.sources["detected"])),
            "sources_removed": len(repairs.sources["detected"]),
            "filled_fraction": float(repairs.filled.mean()),
            "tensor_power_kept": repairs.kept_tensors,
        }
    if chosen := results.mask().chosen:
        summary["chosen_mask"] = asdict(chosen)
    if unmeasured := [*channel_warnings, *_mask_warnings(results), *results.bandpowers().warnings]:
        summary["unmeasured"] = unmeasured
    return summary
