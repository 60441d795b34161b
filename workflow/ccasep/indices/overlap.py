"""How the errors of blended index maps are correlated: between nearby pixels, and between parameters."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from ccasep.base.arrays import Array
from ccasep.indices.blend import Blend, distance_weight
from ccasep.sphere.harmonics import draw_alm, synthesise
from ccasep.sphere.pixels import nside_of
from ccasep.sphere.windows import mode_density, wigner_d


@dataclass(frozen=True)
class OverlapErrors:
    errors: Array  # (parameter, pixel)
    spectrum: Array  # (l,), of unit variance
    correlation: Array  # (pixel, parameter, parameter)

    @classmethod
    def of(cls, blend: Blend, names: Sequence[str], errors: Array) -> "OverlapErrors":
        """Patches share noise in proportion to the area that they share, and w1 spreads it further."""
        size, lmax = np.radians(blend.size_deg), 2 * nside_of(errors)
        angle = (np.arange(200) + 0.5) / 200 * size / np.sqrt(np.pi)  # to the edge of a cap of a patch's area
        transform = wigner_d(0, 0, lmax, np.cos(angle)) * np.sin(angle)
        spectrum = (transform.sum(1) * (transform @ distance_weight(2 * angle / size))) ** 2
        correlation = np.tile(np.eye(len(names)), (errors.shape[1], 1, 1))
        for (i, first), (j, second) in combinations(enumerate(names), 2):
            correlation[:, i, j] = correlation[:, j, i] = blend.values(first, f"corr_{first}_{second}")
        return cls(errors, spectrum / (spectrum @ mode_density(lmax, 0)), correlation)

    def draw(self, rng: np.random.Generator, window: Array | None = None) -> Array:
        """(parameter, pixel): one draw of the maps' error. It is smoother than any beam, so `window` is idle."""
        fields = [synthesise(draw_alm(self.spectrum[None], rng), nside_of(self.errors))[0] for _ in self.errors]
        strengths, axes = np.linalg.eigh(self.correlation)
        root = axes * np.sqrt(strengths.clip(0))[:, None] @ axes.swapaxes(1, 2)
        return self.errors * np.einsum("pab,bp->ap", root, fields)
