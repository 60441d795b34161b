"""The HEALPix files that ccasep writes: Galactic, RING, COSMO, with UNSEEN for a missing value."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from astropy.io import fits

from ccasep.base.arrays import Array
from ccasep.base.version import __version__
from ccasep.files.store import FORMAT_VERSION, PathLike, atomic, check_version
from ccasep.sphere.pixels import nside_of

UNSEEN = -1.6375e30
Columns = dict[str, tuple[Array, str]]  # name: (values, unit)


def stokes_names(spin: int) -> list[str]:
    return ["Q_STOKES", "U_STOKES"] if spin else ["I_STOKES"]


def covariance_names(spin: int, suffix: str) -> list[str]:
    """Column names for the covariance of a field of this spin."""
    return [f"{pair}_{suffix}" for pair in (["QQ", "QU", "UU"] if spin else ["II"])]


def stokes_columns(stokes: Array, spin: int, unit: str, **covariances: Array) -> Columns:
    """Stokes maps, then each packed covariance under its keyword as the suffix."""
    columns = {name: (row, unit) for name, row in zip(stokes_names(spin), stokes, strict=True)}
    for suffix, rows in covariances.items():
        names = covariance_names(spin, suffix)
        columns |= {name: (row, f"{unit}^2") for name, row in zip(names, rows, strict=True)}
    return columns


def write_maps(path: PathLike, columns: Columns, header: Mapping[str, Any] | None = None) -> None:
    first = next(iter(columns.values()))[0]
    rows = np.empty(first.size, [(name, ">f4") for name in columns])
    for name, (values, _) in columns.items():
        rows[name] = np.where(np.isfinite(values), values, UNSEEN)
    table = fits.BinTableHDU(rows)
    for column, (_, unit) in zip(table.columns, columns.values(), strict=True):
        column.unit = unit
    table.header.update(
        PIXTYPE="HEALPIX",
        ORDERING="RING",
        NSIDE=nside_of(first),
        FIRSTPIX=0,
        LASTPIX=first.size - 1,
        INDXSCHM="IMPLICIT",
        OBJECT="FULLSKY",
        COORDSYS="G",
        POLCCONV="COSMO",
        BAD_DATA=UNSEEN,
        CREATOR=f"ccasep {__version__}",
        FORMATV=(FORMAT_VERSION, "ccasep format version"),
        **(header or {}),
    )
    with atomic(path) as scratch:
        table.writeto(scratch, overwrite=True)


def read_maps(path: PathLike, names: Sequence[str] | None = None) -> dict[str, Array]:
    """The named columns, or all, with NaN for UNSEEN."""
    with fits.open(path) as hdus:
        check_version(hdus[1].header["FORMATV"], path)
        table = hdus[1].data
        maps = {name: np.array(table[name], np.float32) for name in names or table.names}
    for values in maps.values():
        values[values < UNSEEN / 2] = np.nan
    return maps


def read_stack(path: PathLike, names: Sequence[str]) -> Array:
    """The named columns as (column, pixel)."""
    return stack_columns(read_maps(path, names), names)


def stack_columns(columns: Mapping[str, Array], names: Sequence[str]) -> Array:
    """Some of what `read_maps` gives, as (column, pixel)."""
    return np.array([columns[name] for name in names])


def read_stokes(path: PathLike, spin: int) -> Array:
    """(stokes, pixel), NaN where invalid."""
    return read_stack(path, stokes_names(spin))
