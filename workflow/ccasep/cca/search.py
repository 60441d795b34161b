"""A bounded Newton search over a few parameters, for many patches at once.

Each patch takes its own steps and stops on its own, so its result does not depend on its companions.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ccasep.base.arrays import Array
from ccasep.emission.mixing import SkyModel

Objective = Callable[[Array, Array], tuple[Array, Array]]  # (values, rows) -> value, gradient

_TOLERANCE = 1e-5  # of a parameter's range
_MOST_STEPS = 40


@dataclass(frozen=True)
class Minimum:
    values: Array  # (patch, parameter)
    hessian: Array  # (patch, parameter, parameter)
    reason: Array  # (patch,): why the patch failed, or ""


def _hessian(objective: Objective, values: Array, gradient: Array, rows: Array, span: Array) -> Array:
    columns = [(objective(values + step, rows)[1] - gradient) / step.sum() for step in np.diag(1e-5 * span)]
    matrix = np.stack(columns, -1)
    return (matrix + matrix.swapaxes(1, 2)) / 2


def _newton_step(values: Array, gradient: Array, hessian: Array, bounds: Array) -> Array:
    """Downhill even where the curvature is negative, and along any bound that blocks the way."""
    span = bounds[1] - bounds[0]
    free = ~((values <= bounds[0]) & (gradient > 0) | (values >= bounds[1]) & (gradient < 0)) * span
    curvature, axes = np.linalg.eigh(hessian * free[:, None] * free[..., None])
    curvature = np.maximum(np.abs(curvature), 1e-12 * np.abs(curvature).max(1, keepdims=True) + 1e-200)
    step = -(axes * ((axes * (gradient * free)[..., None]).sum(1) / curvature)[:, None]).sum(2)
    return step * free / np.maximum(1, 4 * np.abs(step).max(1, keepdims=True))


def _descend(objective: Objective, state: list[Array], rows: Array, step: Array, bounds: Array) -> Array:
    """Move `state` (values, value, gradient) by as much of the step as helps; return who could not move."""
    values, value, gradient = state
    for _ in range(10):
        trial = np.clip(values[rows] + step, *bounds)
        new_value, new_gradient = objective(trial, rows)
        better = new_value <= value[rows] + 1e-11 * np.abs(value[rows])
        moved = rows[better]
        values[moved], value[moved], gradient[moved] = trial[better], new_value[better], new_gradient[better]
        rows, step = rows[~better], step[~better] / 3
        if not rows.size:
            break
    return rows


def minimise(objective: Objective, start: Array, model: SkyModel) -> Minimum:
    """From `start` (patch, parameter)."""
    bounds, rows = model.bounds, np.arange(len(start))
    span, values = bounds[1] - bounds[0], start.copy()
    value, gradient = objective(values, rows)
    hessian = np.zeros((*values.shape, values.shape[1]))
    reason = np.full(len(values), f"no convergence in {_MOST_STEPS} steps", object)
    for _ in range(_MOST_STEPS):
        if not rows.size:
            break
        hessian[rows] = _hessian(objective, values[rows], gradient[rows], rows, span)
        step = _newton_step(values[rows], gradient[rows], hessian[rows], bounds)
        done = np.abs(step / span).max(1) < _TOLERANCE
        values[rows[done]] = np.clip(values[rows[done]] + step[done], *bounds)
        reason[rows[done]] = ""
        rows, step = rows[~done], step[~done]
        if rows.size:
            stuck = _descend(objective, [values, value, gradient], rows, step, bounds)
            reason[stuck] = "no step lowers the objective"
            rows = np.setdiff1d(rows, stuck)
    curvature = np.linalg.eigvalsh(hessian * span * span[:, None])
    reason[(reason == "") & (curvature[:, 0] <= 1e-12 * np.abs(curvature[:, -1]))] = "no curvature"
    for i, parameter in enumerate(model.parameters):
        for side, bound in (("lower", parameter.low), ("upper", parameter.high)):
            reason[values[:, i] == bound] = f"{parameter.name} at its {side} bound"
    return Minimum(values, hessian, reason)
