"""Arrays in place of a config's files. Each is written to one, so that it meets every check that a file does."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

from ccasep.base.errors import InputError

_STOKES = {1: ["SIGNAL"], 2: ["Q_STOKES", "U_STOKES"], 3: ["I_STOKES", "Q_STOKES", "U_STOKES"]}
_TABLES = ("beam", "bandpass", "transfer", "spectrum")
_MAPS = ("map", "mask", "hits", "noise", "template")
_LISTS = ("splits", "simulations")
_MOST_COLUMNS = 8  # of a table: a longer axis is that of its rows


def _healpix_table(values: Any, key: str, unit: str) -> fits.BinTableHDU:
    """Maps (pixel,) or (stokes, pixel), in RING order unless the config says otherwise."""
    rows = np.atleast_2d(values)
    nside = round((rows.shape[-1] / 12) ** 0.5)
    if rows.ndim != 2 or len(rows) not in _STOKES or rows.shape[-1] != 12 * nside**2:
        raise InputError(
            f"{key}: an array of shape {values.shape} is not a HEALPix map. Give (pixel,), (2, pixel) for Q and U, or "
            "(3, pixel) for I, Q and U, with 12 nside^2 pixels."
        )
    # Three rows of noise could be I, Q and U, or QQ, QU and UU, so noise.columns must say.
    is_noise = key.endswith(("noise", "noise.file"))
    names = ["ROW1", "ROW2", "ROW3"] if is_noise and len(rows) == 3 else _STOKES[len(rows)]
    table = fits.BinTableHDU.from_columns(
        [fits.Column(name, "E", unit, array=row) for name, row in zip(names, rows, strict=True)]
    )
    table.header.update(PIXTYPE="HEALPIX", ORDERING="RING", NSIDE=nside)
    return table


def _write_map(array: Any, key: str, path: Path) -> None:
    """With the unit of an astropy Quantity, the geometry of a pixell map, and NaN for what is masked."""
    unit = str(getattr(array, "unit", ""))
    values = np.ma.filled(np.ma.asanyarray(getattr(array, "value", array)).astype(np.float32), np.nan)
    if hasattr(array, "wcs"):
        fits.PrimaryHDU(np.asarray(values), array.wcs.to_header(relax=True)).writeto(path)
    else:
        _healpix_table(np.asarray(values), key, unit).writeto(path)


def _write_table(array: Any, key: str, path: Path) -> None:
    """One column, or several along either axis."""
    values = np.asarray(array, float)
    is_tall = [length > _MOST_COLUMNS for length in values.shape]
    if (
        values.ndim not in (1, 2)
        or (values.ndim == 2 and values.shape[0] == values.shape[1])
        or is_tall == [True, True]
    ):
        raise InputError(f"{key}: an array of shape {values.shape} is not a table. Give a few columns of many rows.")
    np.savetxt(path, values if len(values) == max(values.shape) else values.T)


def _kind(key: str) -> str | None:
    """What an array at this key of the config stands for, if it stands for a file."""
    steps = [re.sub(r"\[.*", "", step) for step in key.removesuffix(".file").split(".")]
    if steps[-1] in _TABLES:
        return "txt"
    if steps[-1] == "matrix":
        return "npy"
    is_sky_parameter = steps[:2] == ["simulation", "sky"]
    return "fits" if steps[-1] in (*_MAPS, *_LISTS) or is_sky_parameter else None


def with_arrays_as_files(settings: Any, folder: Path, key: str = "") -> Any:
    """The `settings` found at `key`, with each array that stands for a file written to one in `folder`."""
    if isinstance(settings, Mapping):
        return {name: with_arrays_as_files(own, folder, f"{key}.{name}".lstrip(".")) for name, own in settings.items()}
    kind = _kind(key)
    is_array = isinstance(settings, np.ndarray) and settings.ndim > 0 and settings.dtype.kind in "biuf"
    is_list = isinstance(settings, list | tuple) or (is_array and key.endswith(_LISTS))
    of_columns = kind == "txt" and is_list and all(isinstance(own, np.ndarray) for own in settings)
    if is_list and not of_columns:
        return [with_arrays_as_files(own, folder, f"{key}[{place}]") for place, own in enumerate(settings)]
    if not kind or not (is_array or of_columns):
        return settings
    # A message about the file then names its key.
    path = folder / (re.sub(r"[^\w.\[\]]", "_", key) + f".{kind}")
    if kind == "npy":
        np.save(path, settings)
    else:
        (_write_table if kind == "txt" else _write_map)(settings, key, path)
    return str(path)
