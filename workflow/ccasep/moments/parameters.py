"""Parameters by name: where each lies in the vector that a search moves, and what a fit says of it."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import prod

import numpy as np

from ccasep.base.arrays import Array


class Layout:
    """The places of named parameters, each a number or an array, in one flat vector."""

    def __init__(self, shapes: Mapping[str, tuple[int, ...]]) -> None:
        """Lay the parameters end to end, in the order of `shapes`."""
        self._places = {}
        self.size = 0
        for name, shape in shapes.items():
            self._places[name] = self.size + np.arange(prod(shape)).reshape(shape)
            self.size += prod(shape)

    def __getitem__(self, name: str) -> Array:
        """Return the indices of a parameter in its own shape, so that `vector[layout[name]]` is its value."""
        return self._places[name]

    def vector(self, default: float = 0.0, /, **values: Array | float) -> Array:
        """Pack parameters by name. Each value broadcasts to its shape, and any that is not given is `default`."""
        packed = np.full(self.size, default)
        for name, value in values.items():
            packed[self[name]] = value
        return packed


@dataclass(frozen=True)
class Estimate:
    """A fitted parameter's value and standard error."""

    value: float
    sigma: float


@dataclass(frozen=True)
class BoundedEstimate(Estimate):
    """The estimate of a parameter that may go only so far."""

    on_bound: bool  # whether it ended there, so that the data would take it further


@dataclass(frozen=True)
class GaussianPrior:
    """What is known of a parameter beforehand, in the parameter's own units."""

    mean: float
    sigma: float
