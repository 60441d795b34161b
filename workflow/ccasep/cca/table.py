"""The table of patches: chosen errors and the final sample."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from ccasep.base.arrays import Array
from ccasep.base.errors import InputError
from ccasep.cca.fit import TOO_LITTLE_SKY
from ccasep.cca.redundancy import redundancy_errors


def with_errors(fits: dict[str, Array], names: Sequence[str], method: str) -> dict[str, Array]:
    """The columns in their published order, with each parameter's `_err` taken from one error method."""
    columns, unknown = {key: fits[key] for key in ("lon_deg", "lat_deg")}, np.nan * fits["lon_deg"]
    for name in names:
        columns |= {name: fits[name], f"{name}_err": fits.get(f"{name}_err_{method}", unknown)}
    columns["converged"] = fits["converged"]
    return columns | {key: fits[key] for key in fits if "_err_" in key} | fits


def final_sample(errors: Array) -> Array:
    """The paper's cut: errors within one standard deviation above their mean. NaN is left out."""
    known = errors[np.isfinite(errors)]
    return errors <= (known.mean() + known.std()) * (1 + 1e-12) if known.size else np.isfinite(errors)


def patch_table(
    fits: dict[str, Array], names: Sequence[str], *, estimator: str, error_method: str, size_deg: float
) -> dict[str, Array]:
    """The columns of patches.csv."""
    centres, values = (np.stack([fits[key] for key in keys], -1) for keys in (("lon_deg", "lat_deg"), names))
    spread = redundancy_errors(centres, values, fits["converged"], size_deg)
    if error_method == "redundancy" and np.isnan(spread).all():
        raise InputError(
            f"Estimator '{estimator}': no two converged patches overlap by 60%, which redundancy errors "
            "need. Use a smaller cca.grid.step_deg, or errors: marginal."
        )
    fits = fits | {f"{name}_err_redundancy": spread[:, i] for i, name in enumerate(names)}
    columns = with_errors(fits, names, error_method)
    return columns | {f"{name}_final": final_sample(columns[f"{name}_err"]) for name in names}


def patch_record(fits: dict[str, Array], names: Sequence[str], method: str) -> dict[str, Any]:
    """The only row of `fits`. What depends on other patches is NaN."""
    return {key: column[0] for key, column in with_errors(fits, names, method).items()}


def check_convergence(fits: dict[str, Array], least: float, estimator: str) -> None:
    """Stop if too few of the patches that have enough sky converged."""
    observed = fits["reason"] != TOO_LITTLE_SKY
    if not observed.any():
        raise InputError(
            f"Estimator '{estimator}': no patch holds enough valid sky. Raise cca.grid.max_latitude_deg "
            "if the data lie at high latitude, or use a smaller patch_size_deg."
        )
    if (converged := fits["converged"].sum()) < max(1, least * observed.sum()):
        failures = Counter(fits["reason"][observed & ~fits["converged"]].tolist()).most_common()
        raise InputError(
            f"Estimator '{estimator}': only {converged} of {observed.sum()} patches converged "
            f"({'; '.join(f'{count}: {reason}' for reason, count in failures)}). Check each channel's unit "
            "and frequency and the ranges in `model`, or lower cca.min_converged."
        )
