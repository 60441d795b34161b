"""The paper's index maps (eqs. 38 to 40): weighted means over the patches of the final sample."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ccasep.base.arrays import Array
from ccasep.indices.maps import IndexMaps
from ccasep.sphere.pixels import cap_weights
from ccasep.sphere.windows import ramp

# The sky's mean enters every pixel with this share of a typical pixel's weight, so it takes over smoothly.
_FALLBACK_SHARE = 0.05


def distance_weight(distance: Array) -> Array:
    """w1 of eq. 38: cos^2(pi d / 2), and zero beyond d = 1. d is the distance over half the patch's size."""
    return ramp(distance, 1, 0)


def error_weight(errors: Array) -> Array:
    """w2 (eq. 40) of each patch: 1 - error / largest error. Equal errors would leave no weight, so they get one."""
    weights = 1 - errors / errors.max()
    return weights if weights.any() else np.ones_like(weights)


class Blend:
    """Spreads numbers given per patch over the sky."""

    def __init__(self, table: Mapping[str, Any], size_deg: float, nside: int) -> None:
        """`table` has a row for each patch, of side `size_deg`.

        Its columns are lon_deg and lat_deg and, for each parameter, <name>, <name>_err and <name>_final, which
        is true for the patches of the final sample.
        """
        self.size_deg = size_deg
        self._table = {key: np.asarray(table[key]) for key in table}
        centres = np.stack([self._table["lon_deg"], self._table["lat_deg"]], axis=-1)
        self._w1 = cap_weights(centres, size_deg / 2, nside, distance_weight)  # sparse, (patch, pixel)

    def _weighted_mean(self, values: Array, weights: Array, fallback: float) -> Array:
        """(pixel,): the mean of `values` (patch,) with w1 x `weights`, and `fallback` where no patch reaches."""
        total_weight = weights @ self._w1
        fallback_weight = _FALLBACK_SHARE * np.median(total_weight[total_weight > 0])
        weighted_values = np.where(weights > 0, values * weights, 0)  # a patch that failed holds NaN
        return (weighted_values @ self._w1 + fallback_weight * fallback) / (total_weight + fallback_weight)

    def values(self, name: str, column: str) -> Array:
        """(pixel,): the map (eq. 38) of a column, with the final sample and the errors of parameter `name`."""
        final = self._table[f"{name}_final"]
        values = self._table[column]
        w2 = np.zeros(len(final))
        w2[final] = error_weight(self._table[f"{name}_err"][final])
        sky_mean = np.average(values[final], weights=w2[final])
        return self._weighted_mean(values, w2, sky_mean)

    def errors(self, name: str) -> Array:
        """(pixel,): the error map (eq. 39) of parameter `name`, which weighs the patches by w1 alone."""
        final = self._table[f"{name}_final"]
        errors = self._table[f"{name}_err"]
        # Where only the mean is known, the index is as uncertain as the patches are scattered.
        scatter = self._table[name][final].std()
        return self._weighted_mean(errors, final.astype(float), max(scatter, errors[final].mean()))

    def maps(self, names: Sequence[str]) -> IndexMaps:
        """The values and errors of these parameters."""
        values = [self.values(name, name) for name in names]
        errors = [self.errors(name) for name in names]
        return IndexMaps(np.array(values), np.array(errors))
