"""Maps of the fitted parameters and their errors."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ccasep.base.arrays import Array
from ccasep.files.products import read_maps, write_maps
from ccasep.files.store import PathLike


@dataclass(frozen=True)
class IndexMaps:
    """Values and standard errors, both (parameter, pixel), in the order of the model's parameters."""

    values: Array
    errors: Array

    def save(self, paths: Sequence[PathLike], names: Sequence[str]) -> None:
        """Write a FITS file for each parameter, with the columns <NAME> and <NAME>_ERR."""
        for path, name, values, errors in zip(paths, names, self.values, self.errors, strict=True):
            write_maps(path, {name.upper(): (values, ""), f"{name.upper()}_ERR": (errors, "")})

    @classmethod
    def load(cls, paths: Sequence[PathLike]) -> "IndexMaps":
        """The inverse of `save`, to the single precision of the files."""
        columns = np.array([list(read_maps(path).values()) for path in paths], float)
        return cls(values=columns[:, 0], errors=columns[:, 1])
