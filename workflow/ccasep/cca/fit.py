"""Fit patches, and say for each whether it converged and how well."""

import logging
from itertools import combinations
from typing import Any

import numpy as np

from ccasep.arrays import Array
from ccasep.cca.posterior import marginal_errors, sandwich, tempered_marginal
from ccasep.cca.problem import Method

log = logging.getLogger(__name__)

LEAST_SKY = 0.3
TOO_LITTLE_SKY = "too little sky"


def _fit_together(method: Method, centres: Array) -> dict[str, Array]:
    model, problem = method.model, method.problem(centres)
    best = problem.search()
    values, reason, observed = best.values, best.reason, problem.sky_fraction >= LEAST_SKY
    reason[~observed] = TOO_LITTLE_SKY
    good = np.flatnonzero(reason == "")
    covariance, errors = np.full_like(best.hessian, np.nan), np.full_like(values, np.nan)
    if good.size:
        covariance[good] = sandwich(best.hessian[good], problem.gradient_covariance(values)[good])
        arguments = values[good], best.hessian[good], covariance[good], model.bounds
        errors[good] = marginal_errors(problem.marginal, good, *arguments)
    reason[(reason == "") & ~(errors > 0).all(1)] = "no finite error"
    columns = {"lon_deg": centres[:, 0], "lat_deg": centres[:, 1]}
    columns |= {name: np.where(observed, values[:, i], np.nan) for i, name in enumerate(model.names)}
    columns["converged"] = reason == ""
    columns |= {f"{name}_err_marginal": errors[:, i] for i, name in enumerate(model.names)}
    for (i, first), (j, second) in combinations(enumerate(model.names), 2):
        scale = np.sqrt(covariance[:, i, i] * covariance[:, j, j])
        columns[f"corr_{first}_{second}"] = covariance[:, i, j] / scale
    columns["chi2_reduced"] = np.where(observed, problem.chi2_reduced(values), np.nan)
    return columns | {"sky_fraction": problem.sky_fraction, "reason": reason.astype(str)}


def join(parts: list[dict[str, Array]]) -> dict[str, Array]:
    return {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}


def fit_patches(method: Method, centres: Array) -> dict[str, Array]:
    """Columns with a row for each centre (longitude, latitude in degrees)."""
    parts = []
    for first in range(0, len(centres), method.chunk):
        parts.append(_fit_together(method, centres[first : first + method.chunk]))
        log.info("fitted %d of %d patches", min(first + method.chunk, len(centres)), len(centres))
    return join(parts)


def inspect_patch(method: Method, centre: Array) -> dict[str, Any]:
    """One patch's spectra, fitted spectra and posteriors, for plotting."""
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
