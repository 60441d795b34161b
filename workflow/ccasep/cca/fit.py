"""Fit patches, and say for each whether it converged and how well."""

import logging
from itertools import combinations
from typing import Any

import numpy as np

from ccasep.base.arrays import Array
from ccasep.base.errors import InputError
from ccasep.cca.estimator import PatchEstimator
from ccasep.cca.posterior import marginal_errors, sandwich, tempered_marginal

log = logging.getLogger(__name__)

LEAST_SKY = 0.3
TOO_LITTLE_SKY = "too little sky"


def _fit_together(method: PatchEstimator, centres: Array) -> dict[str, Array]:
    model, problem = method.model, method.problem(centres)
    best = problem.search()
    values, reason = best.values, best.reason
    good = np.flatnonzero(reason == "")
    covariance, errors = np.full_like(best.hessian, np.nan), np.full_like(values, np.nan)
    if good.size:
        covariance[good] = sandwich(best.hessian[good], problem.gradient_covariance(values)[good])
        arguments = values[good], best.hessian[good], covariance[good], model.bounds
        errors[good] = marginal_errors(problem.marginal, good, *arguments)
    reason[(reason == "") & ~(errors > 0).all(1)] = "no finite error"
    columns = {name: values[:, i] for i, name in enumerate(model.names)}
    columns["converged"] = reason == ""
    columns |= {f"{name}_err_marginal": errors[:, i] for i, name in enumerate(model.names)}
    for (i, first), (j, second) in combinations(enumerate(model.names), 2):
        scale = np.sqrt(covariance[:, i, i] * covariance[:, j, j])
        columns[f"corr_{first}_{second}"] = covariance[:, i, j] / scale
    columns["chi2_reduced"] = problem.chi2_reduced(values)
    return columns | {"reason": reason}


def _fit_or_flag(method: PatchEstimator, centres: Array, columns: dict[str, Array], rows: Array) -> None:
    """Write these rows of `columns`. A patch whose algebra breaks down is flagged, and spares the others."""
    try:
        for key, values in _fit_together(method, centres[rows]).items():
            columns[key][rows] = values
    except np.linalg.LinAlgError as error:
        if len(rows) == 1:
            columns["reason"][rows] = f"numerical failure: {error}"
        else:
            for half in np.array_split(rows, 2):
                _fit_or_flag(method, centres, columns, half)


def join(parts: list[dict[str, Array]]) -> dict[str, Array]:
    return {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}


def fit_centres(method: PatchEstimator, centres: Array) -> dict[str, Array]:
    """Columns with a row for each centre (longitude, latitude in degrees)."""
    names, count, sky_fraction = method.model.names, len(centres), method.sky_fraction(centres)
    numbers = [*names, *(f"{name}_err_marginal" for name in names)]
    numbers += [*(f"corr_{a}_{b}" for a, b in combinations(names, 2)), "chi2_reduced"]
    columns = {"lon_deg": centres[:, 0], "lat_deg": centres[:, 1], "converged": np.zeros(count, bool)}
    columns |= {key: np.full(count, np.nan) for key in numbers}
    columns |= {"sky_fraction": sky_fraction, "reason": np.full(count, TOO_LITTLE_SKY, object)}
    observed = np.flatnonzero(sky_fraction >= LEAST_SKY)
    for first in range(0, len(observed), method.chunk):
        _fit_or_flag(method, centres, columns, observed[first : first + method.chunk])
        log.info("fitted %d of %d patches", min(first + method.chunk, len(observed)), len(observed))
    return columns | {"reason": columns["reason"].astype(str)}


def inspect_patch(method: PatchEstimator, centre: Array) -> dict[str, Any]:
    """One patch's spectra, fitted spectra and posteriors, for plotting."""
    if method.sky_fraction(centre[None])[0] < LEAST_SKY:
        raise InputError(f"This patch has {TOO_LITTLE_SKY} to be fitted, so there is nothing to plot.")
    model, problem, row = method.model, method.problem(centre[None]), np.array([0])
    best, posteriors = problem.search(), {}
    if not best.reason[0]:
        covariance = sandwich(best.hessian, problem.gradient_covariance(best.values))
        for i, name in enumerate(model.names):
            arguments = best.values, best.hessian, covariance, model.bounds
            grid, probability = tempered_marginal(problem.marginal, row, *arguments, i, points=81)
            posteriors[name] = grid[0], probability[0] / (grid[0, 1] - grid[0, 0])
    return {
        "abscissa": problem.abscissa,
        "signal": problem.signal[0],
        "noise": problem.noise[0],
        "fitted": problem.fitted(best.values, row)[0],
        "posteriors": posteriors,
    }
