"""Component maps on disk."""

from collections.abc import Sequence

import numpy as np

from ccasep.base.arrays import Array
from ccasep.files.products import covariance_names, read_stack, stokes_columns, stokes_names, write_maps
from ccasep.files.store import PathLike
from ccasep.separation.separator import Separator
from ccasep.sphere.pixels import regrade


def write_components(paths: Sequence[PathLike], separator: Separator, maps: Array, **covariances: Array) -> None:
    """One file per component. `maps` and each covariance have the component as their first axis."""
    settings, gaps = separator.settings, np.where(separator.valid, np.float32(1), np.nan)
    for i, (path, component) in enumerate(zip(paths, separator.model.components, strict=True)):
        own = {suffix: regrade(rows[i], settings.nside) * gaps for suffix, rows in covariances.items()}
        header = {
            "COMPNENT": component.name,
            "FWHM": (settings.fwhm_arcmin, "[arcmin] Gaussian beam"),
            "PIXWIN": (True, "the map carries the pixel window"),
            "LMAX": (settings.lmax, "band limit"),
        }
        if component.reference_ghz is not None:
            header["FREQ"] = (component.reference_ghz, "[GHz] reference frequency")
        write_maps(path, stokes_columns(maps[i] * gaps, component.unit, **own), header)


def read_stokes(path: PathLike, spin: int) -> Array:
    """(stokes, pixel), NaN where invalid."""
    return read_stack(path, stokes_names(2 if spin else 1))


def read_covariance(path: PathLike, spin: int, kind: str) -> Array:
    """(packed, pixel) of kind NOISE or SEPARATION."""
    return read_stack(path, covariance_names(2 if spin else 1, kind))
