"""How the errors of blended index maps are correlated: between nearby pixels, and between parameters."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from ccasep.base.arrays import Array
from ccasep.indices.algebra import from_eigensystem, synthesise_fields, times
from ccasep.indices.blend import Blend, distance_weight
from ccasep.sphere.harmonics import draw_alm
from ccasep.sphere.pixels import nside_of
from ccasep.sphere.windows import mode_density, wigner_d

_RINGS = 200  # midpoints of the integral over a patch's radius


def _overlap_spectrum(size_deg: float, lmax: int) -> Array:
    """C_l, (l,) of unit variance, of white noise that is averaged over a patch and then spread by w1.

    The square patch is taken as a cap of the same area, so that both kernels have a Legendre transform.
    """
    size = np.radians(size_deg)
    cap_radius = size / np.sqrt(np.pi)
    angle = (np.arange(_RINGS) + 0.5) / _RINGS * cap_radius
    transform = wigner_d(0, 0, lmax, np.cos(angle)) * np.sin(angle)  # (l, ring)
    patch_window = transform.sum(axis=1)
    blend_window = transform @ distance_weight(angle / (size / 2))
    spectrum = (patch_window * blend_window) ** 2
    return spectrum / (spectrum @ mode_density(lmax, 0))


@dataclass(frozen=True)
class OverlapErrors:
    """The errors of blended maps, as Gaussian fields. The attributes' names are the keys of its file."""

    errors: Array  # (parameter, pixel): their standard deviations
    spectrum: Array  # (l,), of unit variance: their correlation over the sky
    correlation: Array  # (pixel, parameter, parameter): that between parameters

    @classmethod
    def of(cls, blend: Blend, names: Sequence[str], errors: Array) -> "OverlapErrors":
        """For the maps of parameters `names`. The blend's table needs a column corr_<first>_<second> for each pair."""
        correlation = np.tile(np.eye(len(names)), (errors.shape[1], 1, 1))
        for (row, first), (column, second) in combinations(enumerate(names), 2):
            coefficient = blend.values(first, f"corr_{first}_{second}")
            correlation[:, row, column] = coefficient
            correlation[:, column, row] = coefficient
        return cls(errors, _overlap_spectrum(blend.size_deg, 2 * nside_of(errors)), correlation)

    def draw(self, rng: np.random.Generator, window: Array | None = None) -> Array:
        """(parameter, pixel): one draw of the maps' error. It is smoother than any beam, so `window` is idle."""
        alm = np.concatenate([draw_alm(self.spectrum[None], rng) for _ in self.errors])
        independent = synthesise_fields(alm, nside_of(self.errors))
        # The symmetric root varies smoothly over the sky, as the eigenvectors themselves need not.
        eigenvalues, eigenvectors = np.linalg.eigh(self.correlation)
        root = from_eigensystem(np.sqrt(eigenvalues.clip(0)), eigenvectors)
        return self.errors * times(root.transpose(1, 2, 0), independent)
