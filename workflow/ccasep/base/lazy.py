"""A list of arrays that are too many to hold at once."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ccasep.base.arrays import Array


@dataclass(frozen=True)
class LazyArrays:
    """`count` arrays, of which `read` fetches one by its index. Hundreds of noise maps would not fit in memory."""

    count: int = 0
    read: Callable[[int], Array] = np.empty

    def __iter__(self) -> Iterator[Array]:
        """Each array in turn, read afresh."""
        return map(self.read, range(self.count))
