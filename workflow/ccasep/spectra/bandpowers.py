"""From pseudo-spectra to bandpowers."""

from dataclasses import dataclass

import numpy as np

from ccasep.base.arrays import Array
from ccasep.files.store import PathLike, read_arrays
from ccasep.spectra.coupling import Blocks, coupling_blocks, mask_spectrum


def with_guards(edges: list[int], lmax: int, spin: int) -> tuple[list[int], slice]:
    """Edges extended to cover every multipole up to `lmax`, and where the wanted bins are among them.

    A mask brings in power from outside the wanted range, so that power has to be solved for too. In
    intensity that includes whatever monopole and dipole are left.
    """
    width, below = edges[-1] - edges[-2], list(range(spin, min(edges[0], 3)))
    above = [*range(edges[-1] + width, lmax + 1 - width // 2, width), lmax + 1] if edges[-1] <= lmax else []
    return [*below, *edges, *above], slice(len(below), len(below) + len(edges) - 1)


@dataclass(frozen=True)
class Decoupling:
    edges: Array
    operator: Array  # (spectrum, bin, spectrum, l): acts on pseudo-spectra
    windows: Array  # (spectrum, bin, spectrum, l): acts on the sky's C_l, without beam

    @classmethod
    def load(cls, path: PathLike) -> "Decoupling":
        return cls(**read_arrays(path))

    @property
    def limits(self) -> dict[str, Array]:
        return {"ell_min": self.edges[:-1], "ell_max": self.edges[1:] - 1}

    def __call__(self, pseudo: Array) -> Array:
        """(..., spectrum, bin) from (..., spectrum, l)."""
        return np.tensordot(pseudo, self.operator, ([-2, -1], [2, 3]))

    def expected(self, spectra: Array) -> Array:
        """The mean bandpowers (spectrum, bin) of a sky with these C_l; spectra not given are zero."""
        return np.tensordot(self.windows[:, :, : len(spectra)], spectra, 2)


def decoupling(
    blocks: Blocks, transfer: Array, edges: list[int], *, wanted: slice = slice(None), flat_cl: bool = False
) -> Decoupling:
    """Bandpowers of D_l = l (l + 1) C_l / 2 pi, or with `flat_cl` NaMaster's plain bins of C_l."""
    ell, count, bins = np.arange(len(transfer)), max(blocks)[0] + 1, len(edges) - 1
    inside = np.digitize(ell, edges) == np.arange(1, len(edges))[:, None]
    scale = np.ones(len(ell)) if flat_cl else np.maximum(ell * (ell + 1), 1) / (2 * np.pi)
    # Dividing by the beam before averaging keeps each window level, where it would lean to low l.
    average = inside / inside.sum(1, keepdims=True) * (1 if flat_cl else scale / transfer**2)
    response, binning = np.zeros((2, count, bins, count, len(ell)))
    binning[range(count), :, range(count)] = average
    for (row, column), matrix in blocks.items():
        response[row, :, column] = average @ matrix * transfer**2
    inverse = np.linalg.inv((response @ (inside / scale).T).reshape(count * bins, -1))
    inverse = inverse.reshape(count, bins, count, bins)[:, wanted]
    first, last, _ = wanted.indices(bins)
    return Decoupling(
        np.array(edges[first : last + 1]), np.tensordot(inverse, binning), np.tensordot(inverse, response)
    )


def decoupling_for(mask: Array, transfer: Array, edges: list[int], spin: int, *, pure_b: bool = False) -> Decoupling:
    """Bandpowers of D_l between `edges` for maps with this mask and this beam times pixel window."""
    lmax = len(transfer) - 1
    guarded, wanted = with_guards(edges, lmax, spin)
    blocks = coupling_blocks(mask_spectrum(mask, lmax), lmax, spin, pure_b=pure_b)
    return decoupling(blocks, transfer, guarded, wanted=wanted)
