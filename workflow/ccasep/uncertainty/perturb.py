"""Index maps as they might have come out."""

import numpy as np

from ccasep.base.arrays import Array
from ccasep.base.seeds import stream
from ccasep.files.store import PathLike, read_arrays
from ccasep.indices.field import FieldPosterior
from ccasep.indices.maps import IndexMaps
from ccasep.indices.overlap import OverlapErrors
from ccasep.sphere.harmonics import analyse, cross_spectrum, draw_alm, synthesise
from ccasep.sphere.pixels import nside_of

Correlations = FieldPosterior | OverlapErrors


def unit_field(like: Array, rng: np.random.Generator) -> Array:
    """A Gaussian map of zero mean and unit rms with the two-point function of `like`."""
    nside = nside_of(like)
    alm = analyse((like - like.mean())[None], 2 * nside)[0]
    spectrum = cross_spectrum(alm, alm)
    if not spectrum[1:].any():  # a constant map: its error is the same everywhere
        return np.full(like.size, rng.choice([-1.0, 1.0]))
    field = synthesise(draw_alm(spectrum[None] / spectrum.max(), rng), nside)[0].astype(float)
    return (field - field.mean()) / field.std()


def two_point_offsets(maps: IndexMaps, seed: int, index: int) -> Array:
    """The paper's recipe: (parameter, pixel) offsets of the error maps times independent unit fields."""
    fields = [unit_field(values, stream(seed, "perturbation", index, i)) for i, values in enumerate(maps.values)]
    return maps.errors * np.array(fields)


def load_correlations(path: PathLike) -> Correlations:
    arrays = read_arrays(path)
    return FieldPosterior(**arrays) if "fisher" in arrays else OverlapErrors(**arrays)
