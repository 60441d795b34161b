"""A separation that can be repeated with other noise or other index maps."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ccasep.base.arrays import Array
from ccasep.base.seeds import stream
from ccasep.indices.maps import IndexMaps
from ccasep.separation.separator import Separator
from ccasep.uncertainty.perturb import Correlations, two_point_offsets

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Experiment:
    separator: Separator
    indices: IndexMaps
    seed: int
    correlations: Correlations | None = None  # of the index errors; without them, the paper's recipe

    def weights(self, count: int | None = None) -> Array:
        return self.separator.weights(self.indices.values, count)

    def perturbed_weights(self, index: int, count: int | None = None) -> Array:
        if self.correlations is None:
            offsets = two_point_offsets(self.indices, self.seed, index)
        else:
            # The maps are smoothed, and so is the index that describes them.
            offsets = self.correlations.draw(stream(self.seed, "perturbation", index), self.separator.transfer)
        values = np.clip(self.indices.values + offsets, *self.separator.model.bounds[..., None])
        return self.separator.weights(values, count)

    def noise(self, index: int, *, difference: bool = False) -> Array:
        """One realisation of every channel's noise, or of its splits' half difference, smoothed as the data are."""
        return self.separator.smooth(
            c.draw_noise(self.seed, index, difference=difference) for c in self.separator.channels
        )


def counted(indices: range, what: str) -> Iterator[int]:
    """The indices, logging progress after each."""
    for done, index in enumerate(indices, 1):
        yield index
        log.info("%s %d done (%d of %d)", what, index, done, len(indices))
