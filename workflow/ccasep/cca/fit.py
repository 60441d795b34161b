"""Fit patches, and say for each whether it converged and how well."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from ccasep.base.arrays import Array
from ccasep.base.errors import InputError
from ccasep.cca.estimator import PatchEstimator
from ccasep.cca.objective import Abscissa, PatchObjective
from ccasep.cca.posterior import Distribution, TemperedPosterior, sandwich

log = logging.getLogger(__name__)

LEAST_SKY = 0.3  # the share of a patch that must hold valid data for it to be fitted
TOO_LITTLE_SKY = "too little sky"
_PLOTTED_POINTS = 81  # of a posterior: enough for a smooth curve


@dataclass(frozen=True)
class PatchInspection:
    """One patch's moments, their fit and its posteriors. Units are those of `PatchObjective`."""

    abscissa: Abscissa
    signal: Array  # (statistic, channel, channel): moments less noise
    noise: Array  # (statistic, channel)
    fitted: Array  # the model of `signal`
    posteriors: dict[str, Distribution]  # by parameter, each of one patch; empty if the fit did not converge


def _posterior(objective: PatchObjective, rows: Array, bounds: Array) -> TemperedPosterior:
    """Of the patches in `rows`, whose searches must have converged."""
    minimum = objective.minimum
    hessian = minimum.hessian[rows]
    covariance = sandwich(hessian, objective.gradient_covariance()[rows])
    return TemperedPosterior(objective.marginal, rows, minimum.values[rows], hessian, covariance, bounds)


def _parameter_columns(names: Sequence[str], values: Array, errors: Array, covariance: Array) -> dict[str, Array]:
    """A column for each parameter's value, for its error, and for the correlation of each pair."""
    columns = {name: values[:, i] for i, name in enumerate(names)}
    columns |= {f"{name}_err_marginal": errors[:, i] for i, name in enumerate(names)}
    for i, j in combinations(range(len(names)), 2):
        scale = np.sqrt(covariance[:, i, i] * covariance[:, j, j])
        columns[f"corr_{names[i]}_{names[j]}"] = covariance[:, i, j] / scale
    return columns


def _fit_together(estimator: PatchEstimator, centres: Array) -> dict[str, Array]:
    """The columns that a fit fills. A patch that did not converge keeps its last values, and has no errors."""
    objective = estimator.objective(centres)
    minimum = objective.minimum
    covariance = np.full_like(minimum.hessian, np.nan)
    errors = np.full_like(minimum.values, np.nan)
    found = np.flatnonzero(minimum.reason == "")
    if found.size:
        posterior = _posterior(objective, found, estimator.model.bounds)
        covariance[found] = posterior.covariance
        errors[found] = posterior.errors()
    reason = minimum.reason.copy()
    has_errors = (errors > 0).all(axis=1)
    reason[(reason == "") & ~has_errors] = "no finite error"

    columns = _parameter_columns(estimator.model.names, minimum.values, errors, covariance)
    columns["chi2_reduced"] = objective.chi2_reduced(minimum.values)
    columns["converged"] = reason == ""
    columns["reason"] = reason
    return columns


def _fit_or_flag(estimator: PatchEstimator, centres: Array, columns: dict[str, Array], rows: Array) -> None:
    """Write these rows of `columns`. A patch whose algebra breaks down is flagged, and spares the others."""
    try:
        for key, values in _fit_together(estimator, centres[rows]).items():
            columns[key][rows] = values
    except np.linalg.LinAlgError as error:
        if len(rows) == 1:
            columns["reason"][rows] = f"numerical failure: {error}"
        else:
            for half in np.array_split(rows, 2):
                _fit_or_flag(estimator, centres, columns, half)


def _unfitted_columns(estimator: PatchEstimator, centres: Array) -> dict[str, Array]:
    """All the columns, as they stay for a patch that has too little sky."""
    names = estimator.model.names
    count = len(centres)
    columns = {"lon_deg": centres[:, 0], "lat_deg": centres[:, 1], "converged": np.zeros(count, bool)}
    values = np.full((count, len(names)), np.nan)
    covariance = np.full((count, len(names), len(names)), np.nan)
    columns |= _parameter_columns(names, values, values.copy(), covariance)
    columns["chi2_reduced"] = np.full(count, np.nan)
    columns["sky_fraction"] = estimator.sky_fraction(centres)
    columns["reason"] = np.full(count, TOO_LITTLE_SKY, object)
    return columns


def fit_centres(estimator: PatchEstimator, centres: Array) -> dict[str, Array]:
    """Columns with a row for each centre (longitude, latitude in degrees). No row depends on the others."""
    columns = _unfitted_columns(estimator, centres)
    observed = np.flatnonzero(columns["sky_fraction"] >= LEAST_SKY)
    for first in range(0, len(observed), estimator.chunk):
        rows = observed[first : first + estimator.chunk]
        _fit_or_flag(estimator, centres, columns, rows)
        log.info("fitted %d of %d patches", first + len(rows), len(observed))
    columns["reason"] = columns["reason"].astype(str)
    return columns


def join(parts: list[dict[str, Array]]) -> dict[str, Array]:
    """The rows of several results of `fit_centres`, one after another."""
    return {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}


def inspect_patch(estimator: PatchEstimator, centre: Array) -> PatchInspection:
    """Fit the patch at `centre` (longitude, latitude in degrees), and keep what a plot of it needs."""
    centres = centre[None]
    if estimator.sky_fraction(centres)[0] < LEAST_SKY:
        raise InputError(f"This patch has {TOO_LITTLE_SKY} to be fitted, so there is nothing to plot.")
    objective = estimator.objective(centres)
    posteriors = {}
    if objective.minimum.reason[0] == "":
        posterior = _posterior(objective, np.array([0]), estimator.model.bounds)
        for i, name in enumerate(estimator.model.names):
            posteriors[name] = posterior.distribution(i, points=_PLOTTED_POINTS)
    fitted = objective.fitted(objective.minimum.values)
    return PatchInspection(objective.abscissa, objective.signal[0], objective.noise[0], fitted[0], posteriors)
