"""What a map file holds: its columns, unit, frame and convention, from its header and the config."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ccasep.base.arrays import Array
from ccasep.base.errors import InputError
from ccasep.base.units import parse_unit, rj_per_cmb
from ccasep.channels.settings import FRAMES, MapFile, frame_named
from ccasep.emission.bandpass import Band
from ccasep.files.healpix import Table, normalised, open_map
from ccasep.sphere.frames import turn_scalar
from ccasep.sphere.pixels import regrade

_ALONE = ("BESTFIT", "SIGNAL", "TEMPERATURE", "T")  # what a file with one Stokes parameter may call it
_USUAL: dict[str, tuple[str, ...]] = {
    s: (f"{s}_STOKES", f"{s}_POLARISATION", s, f"STOKES_{s}", f"{s}_POL", f"{s}_MAP") for s in "IQU"
}
_USUAL["I"] += ("TEMPERATURE", "INTENSITY", "T_STOKES", "TEMP", "T", "SIGNAL", "BESTFIT")


def find_column(table: Table, names: Sequence[str]) -> str | None:
    return next((name for name in map(normalised, names) if name in table.columns), None)


def require_column(table: Table, names: Sequence[str], key: str = "columns") -> str:
    if column := find_column(table, names):
        return column
    raise InputError(
        f"{table.path} has no column {names[0]}. Set `{key}` to those to use of {', '.join(table.columns)}."
    )


def _stokes_column(table: Table, letter: str, alone: bool) -> str:
    stated = table.keyword("STOKES")
    if stated in _USUAL and stated != letter:
        raise InputError(f"{table.path} says that it holds Stokes {stated}, not {letter}. List Q's file, then U's.")
    others = [name for other in "QU" if other != letter for name in _USUAL[other]]
    if alone and not find_column(table, others):
        return require_column(table, [*_USUAL[letter], *_ALONE, *table.columns[: len(table.columns) == 1]])
    return require_column(table, _USUAL[letter])


def frame_of(table: Table, given: str | None, notes: list[str], default: str = "galactic") -> str:
    stated = table.keyword("COORDSYS", "SKYCOORD", "COORD")
    if not given and not stated:
        notes.append(f"{table.path} states no frame: assuming {default}")
    frame = given or (frame_named(stated) if stated else default)
    if frame not in FRAMES:
        raise InputError(f"{table.path} is in the unknown frame '{stated}'. Set `frame`.")
    return frame


def _convention_of(table: Table, given: str | None, notes: list[str], default: str) -> str:
    stated = given or table.keyword("POLCCONV", "POL_CONV")
    if stated is None:
        notes.append(f"{table.path} states no POLCCONV: assuming {default}")
    elif stated not in ("IAU", "COSMO", "HEALPIX"):
        raise InputError(f"{table.path} has the unknown POLCCONV '{stated}'. Set `convention` to COSMO or IAU.")
    return "IAU" if (stated or default) == "IAU" else "COSMO"


@dataclass(frozen=True)
class StokesSource:
    """One entry of `tables`, `columns`, `units` and `factors` for each Stokes parameter."""

    tables: list[Table]
    columns: list[str]
    units: list[str]
    factors: list[float]  # uK_CMB per unit
    frame: str
    convention: str
    notes: list[str]  # the assumptions made

    @property
    def nside(self) -> int:
        return self.tables[0].nside

    def read(self) -> Array:
        """(stokes, pixel) in uK_CMB, RING and COSMO, in the file's own frame; NaN where it has no value."""
        if self.tables[0] is self.tables[-1]:
            maps = self.tables[0].read(self.columns)
        else:
            maps = np.concatenate([t.read([c]) for t, c in zip(self.tables, self.columns, strict=True)])
        maps *= np.array(self.factors, np.float32)[:, None]
        if self.convention == "IAU":
            maps[1] *= -1
        return maps


def stokes_source(settings: MapFile, spin: int, band: Band, like: StokesSource | None = None) -> StokesSource:
    """Reads headers only. What neither they nor the settings say is taken from `like`."""
    usual = (like.units[0], like.frame, like.convention) if like else ("", "galactic", "COSMO")
    letters, notes = "QU" if spin else "I", list[str]()
    tables = [open_map(path, settings.ordering) for path in settings.map or ()]
    if not 0 < len(tables) <= len(letters):
        raise InputError("`map` needs one file, or for polarization the files of Q and U.")
    alone, tables = len(tables) == len(letters), tables * (len(letters) // len(tables))
    if names := settings.columns:
        names = names * len(letters) if alone and len(names) == 1 else names
        names = (names[1:] if spin else names[:1]) if len(names) == 3 else names
        if len(names) != len(letters):
            raise InputError(f"`columns` should name the columns of {' and '.join(letters)}.")
        columns = [require_column(table, [name]) for table, name in zip(tables, names, strict=True)]
    else:
        columns = [_stokes_column(table, letter, alone) for table, letter in zip(tables, letters, strict=True)]
    units, factors = [], []
    for table, column in zip(tables, columns, strict=True):
        units.append(settings.unit or table.units[column].strip() or table.keywords.get("BUNIT", usual[0]))
        if (unit := parse_unit(units[-1])) is None:
            found = f"the unknown unit '{units[-1]}'" if units[-1] else "no unit"
            raise InputError(f"{table.path} has {found} for {column}. Set `unit`, as in unit: mK_CMB.")
        notes += [f"taking '{units[-1]}' as thermodynamic (CMB) temperature"] * unit.assumed
        factors.append(band.uk_cmb_per(unit))
    layouts = {
        (
            t.nside,
            frame_of(t, settings.frame, notes, usual[1]),
            _convention_of(t, settings.convention, notes, usual[2]) if spin else "COSMO",
        )
        for t in tables
    }
    if len(layouts) > 1:
        raise InputError(f"{tables[0].path} and {tables[1].path} differ in nside, frame or POLCCONV.")
    return StokesSource(tables, columns, units, factors, *layouts.pop()[1:], list(dict.fromkeys(notes)))


def scalar_source(settings: MapFile, usual: Sequence[str] = ()) -> tuple[Table, str, str, list[str]]:
    """The table, column, frame and assumptions of a mask, hit map or parameter map."""
    if len(settings.map or ()) != 1:
        raise InputError("`map` needs one file.")
    table, notes = open_map((settings.map or [""])[0], settings.ordering), list[str]()
    column = require_column(table, settings.columns or [*usual, table.columns[0]])
    return table, column, frame_of(table, settings.frame, notes), notes


def read_scalar(settings: MapFile, nside: int, frame: str = "galactic", usual: Sequence[str] = ()) -> Array:
    """Such a map at another nside and in another frame, NaN where it has no value."""
    table, column, own_frame, _ = scalar_source(settings, usual)
    return turn_scalar(regrade(table.read([column])[0], nside), own_frame, frame)


def read_user_mask(settings: MapFile, nside: int, frame: str = "galactic") -> Array:
    """True where the mask is at least a half over the whole of the pixel."""
    table, column, own_frame, _ = scalar_source(settings, ["MASK"])
    values = np.nan_to_num(table.read([column])[0])
    if values.min() < -0.01 or not 0.5 <= values.max() <= 1.01:
        raise InputError(f"{table.path} runs from {values.min():g} to {values.max():g}. A mask runs from 0 to 1.")
    # A rotation moves each pixel a little, so it is done on finer ones.
    finer = nside if own_frame == frame else min(2 * nside, max(nside, 1024))
    kept = regrade(values >= 0.5, finer) == 1
    return regrade(turn_scalar(kept, own_frame, frame), nside) == 1


def check_amplitude(source: StokesSource, values: Array, frequency_ghz: float) -> None:
    """Refuse values (uK_CMB) whose typical size no map of the sky at this frequency could have."""
    values = values[np.isfinite(values) & (values != 0)]
    if not values.size:
        return
    typical, nu = float(np.median(np.abs(values - np.median(values)))), min(frequency_ghz, 2000)
    # Generous limits around the noise of the finest pixels, and synchrotron and dust away from the plane.
    galaxy = 7 * (nu / 30) ** -3 + 3 * (nu / 353) ** 1.6 / float(rj_per_cmb(nu))
    low, high = (0.02, 1500 + 100 * galaxy) if len(source.columns) == 2 else (0.5, 10_000 + 2000 * galaxy)
    if not low < typical < high:
        raise InputError(
            f"{source.tables[0].path}: in '{source.units[0]}' its values are typically {typical:.2g} uK_CMB, "
            f"where a map at {frequency_ghz:g} GHz has {low:g} to {high:.2g}. Set `unit` to the true one."
        )
