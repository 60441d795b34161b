"""A run's headline numbers."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ccasep.pipeline.results import Results


def _estimator(results: Results, name: str, parameters: Sequence[str]) -> dict[str, Any]:
    if results.config.estimator(name).method == "adaptive":
        maps = results.indices(name)
        medians = zip(parameters, np.median(maps.values, axis=1), np.median(maps.errors, axis=1), strict=True)
        return {parameter: {"median": value, "median_error": error} for parameter, value, error in medians}
    table = results.patches(name)
    entry: dict[str, Any] = {"patches": len(table), "converged": table.converged.mean()}
    for parameter in parameters:
        final = table[table[f"{parameter}_final"]]
        entry[parameter] = {"median": final[parameter].median(), "median_error": final[f"{parameter}_err"].median()}
    return entry


def summarise(results: Results) -> dict[str, Any]:
    config, spectra = results.config, results.spectra()
    names = [name for name in ("TT", "EE", "BB") if name in spectra]
    return {
        "run": config.run,
        "estimators": {e.name: _estimator(results, e.name, results.model.names) for e in config.cca.estimators},
        "separation_estimator": config.separation.estimator,
        "r": results.r() if config.likelihood.enabled else None,
        "null_test": results.null_test() if config.has_splits else None,
        "fit": results.quality(),
        "masked_fraction": float(np.mean(results.mask() == 0)),
        "spectra": {
            name: {
                "median_separation_over_noise": (
                    spectra[f"{name}_err_separation"] / spectra[f"{name}_err_noise"]
                ).median()
            }
            for name in names
        },
    }
