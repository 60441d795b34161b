"""The paper's index maps: weighted means over the patches of the final sample."""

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
    """The paper's w1, of the distance from a patch's centre over half its size."""
    return ramp(distance, 1, 0)


def error_weight(errors: Array) -> Array:
    """The paper's w2, which it leaves undefined where all errors are equal."""
    weights = 1 - errors / errors.max()
    return weights if weights.any() else np.ones_like(weights)


class Blend:
    """Spreads numbers given per patch over the sky."""

    def __init__(self, table: Mapping[str, Any], size_deg: float, nside: int) -> None:
        self.size_deg = size_deg
        self._table = {key: np.asarray(table[key]) for key in table}
        centres = np.stack([self._table["lon_deg"], self._table["lat_deg"]], -1)
        self.w1 = cap_weights(centres, size_deg / 2, nside, distance_weight)

    def _mean(self, values: Array, weights: Array, fallback: float) -> Array:
        total = weights @ self.w1
        prior = _FALLBACK_SHARE * np.median(total[total > 0])
        return (np.where(weights > 0, values * weights, 0) @ self.w1 + prior * fallback) / (total + prior)

    def values(self, name: str, column: str) -> Array:
        """A map of a column, with the weights of parameter `name`."""
        final, values = self._table[f"{name}_final"], self._table[column]
        w2 = np.zeros(len(final))
        w2[final] = error_weight(self._table[f"{name}_err"][final])
        return self._mean(values, w2, np.average(values[final], weights=w2[final]))

    def errors(self, name: str) -> Array:
        final, errors = self._table[f"{name}_final"], self._table[f"{name}_err"]
        # Where only the mean is known, the index is as uncertain as the patches are scattered.
        return self._mean(errors, final * 1.0, max(self._table[name][final].std(), errors[final].mean()))

    def maps(self, names: Sequence[str]) -> IndexMaps:
        values = [self.values(name, name) for name in names]
        return IndexMaps(np.array(values), np.array([self.errors(name) for name in names]))
