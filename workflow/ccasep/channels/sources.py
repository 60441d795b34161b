"""What a map file holds: its columns, unit, frame and convention, from its header and the config."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ccasep.base.arrays import Array
from ccasep.base.errors import InputError
from ccasep.base.units import Unit, parse_unit
from ccasep.channels.headers import convention_of, frame_of, require_column, stokes_column
from ccasep.channels.settings import MapFile
from ccasep.emission.bandpass import Band
from ccasep.files.healpix import Table, open_map
from ccasep.sphere.frames import turn_scalar
from ccasep.sphere.pixels import regrade

MASK_NAMES = ("MASK",)  # of the column to prefer in a mask's file
_MASK_THRESHOLD = 0.5  # an apodised mask keeps what it weights at least this much
_MASK_ROUNDING = 0.01  # how far a smoothed mask may ring beyond 0 and 1
_FINEST_ROTATION_NSIDE = 1024  # a mask is not refined beyond this to be rotated, which bounds the memory


def read_columns(tables: Sequence[Table], columns: Sequence[str]) -> Array:
    """(column, pixel), each from its own table. If that is the same for all, the file is opened once."""
    if tables[0] is tables[-1]:
        return tables[0].read(columns)
    return np.concatenate([table.read([column]) for table, column in zip(tables, columns, strict=True)])


@dataclass(frozen=True)
class StokesSource:
    """Where I, or Q and U, are stored. `tables`, `columns`, `units` and `factors` have an entry for each."""

    spin: int  # 0 for I, 2 for Q and U
    tables: list[Table]
    columns: list[str]
    units: list[str]  # as they were spelt
    factors: list[float]  # uK_CMB per unit
    frame: str
    convention: str  # COSMO or IAU; always COSMO for I
    notes: list[str]  # the assumptions made

    @property
    def nside(self) -> int:
        """The resolution of the files, which need not be the run's."""
        return self.tables[0].nside

    def read(self) -> Array:
        """(stokes, pixel) in uK_CMB, RING and COSMO, in the file's own frame; NaN where it has no value."""
        maps = read_columns(self.tables, self.columns)
        maps *= np.array(self.factors, np.float32)[:, None]
        if self.convention == "IAU":
            maps[1] *= -1
        return maps


def _stokes_columns(settings: MapFile, spin: int) -> tuple[list[Table], list[str]]:
    """The table and the column of each Stokes parameter."""
    letters = "QU" if spin else "I"
    tables = [open_map(path, settings.ordering) for path in settings.map or ()]
    if not 0 < len(tables) <= len(letters):
        raise InputError("`map` needs one file, or for polarization the files of Q and U.")
    own_files = len(tables) == len(letters)
    if not own_files:
        tables = [tables[0], tables[0]]
    names = settings.columns
    if not names:
        pairs = zip(tables, letters, strict=True)
        return tables, [stokes_column(table, letter, own_file=own_files) for table, letter in pairs]
    if own_files and len(names) == 1:  # the same name in each file
        names = [names[0] for _ in letters]
    if len(names) == 3:  # those of I, Q and U, so that one config serves both kinds of run
        names = names[1:] if spin else names[:1]
    if len(names) != len(letters):
        raise InputError(f"`columns` should name the columns of {' and '.join(letters)}.")
    return tables, [require_column(table, [name]) for table, name in zip(tables, names, strict=True)]


def _unit_of(table: Table, column: str, given: str | None, default: str) -> tuple[str, Unit]:
    """A column's unit, as spelt and as understood: the one `given`, its own, the file's BUNIT, or `default`."""
    name = given or table.units[column].strip() or table.keywords.get("BUNIT", default)
    unit = parse_unit(name)
    if unit is None:
        found = f"the unknown unit '{name}'" if name else "no unit"
        raise InputError(f"{table.path} has {found} for {column}. Set `unit`, as in unit: mK_CMB.")
    return name, unit


def stokes_source(settings: MapFile, spin: int, band: Band, like: StokesSource | None = None) -> StokesSource:
    """Reads headers only. What neither they nor the settings say is taken from `like`."""
    tables, columns = _stokes_columns(settings, spin)
    notes = []
    units = []
    factors = []
    for table, column in zip(tables, columns, strict=True):
        name, unit = _unit_of(table, column, settings.unit, like.units[0] if like else "")
        if unit.assumed:
            notes.append(f"taking '{name}' as thermodynamic (CMB) temperature")
        units.append(name)
        factors.append(band.uk_cmb_per(unit))
    layouts = set()
    for table in tables:
        frame = frame_of(table, settings.frame, notes, like.frame if like else "galactic")
        convention = "COSMO"
        if spin:
            convention = convention_of(table, settings.convention, notes, like.convention if like else "COSMO")
        layouts.add((table.nside, frame, convention))
    if len(layouts) > 1:
        raise InputError(f"{tables[0].path} and {tables[1].path} differ in nside, frame or POLCCONV.")
    distinct_notes = list(dict.fromkeys(notes))
    return StokesSource(spin, tables, columns, units, factors, frame, convention, distinct_notes)


class ScalarSource(NamedTuple):
    """Where a mask, a hit map or the map of a parameter is stored."""

    table: Table
    column: str
    frame: str
    notes: list[str]  # the assumptions made

    def read(self) -> Array:
        """(pixel,) at the file's own nside and in its own frame; NaN where it has no value."""
        return self.table.read([self.column])[0]


def scalar_source(settings: MapFile, usual: Sequence[str] = ()) -> ScalarSource:
    """Reads headers only. The column is the one in the settings, or else a `usual` one, or else the first."""
    if settings.map is None or len(settings.map) != 1:
        raise InputError("`map` needs one file.")
    table = open_map(settings.map[0], settings.ordering)
    column = require_column(table, settings.columns or [*usual, table.columns[0]])
    notes: list[str] = []
    frame = frame_of(table, settings.frame, notes)
    return ScalarSource(table, column, frame, notes)


def read_scalar(settings: MapFile, nside: int, frame: str = "galactic", usual: Sequence[str] = ()) -> Array:
    """(pixel,): the map of a `scalar_source` at this nside and in this frame, NaN where it has no value."""
    source = scalar_source(settings, usual)
    return turn_scalar(regrade(source.read(), nside), source.frame, frame)


def read_user_mask(settings: MapFile, nside: int, frame: str = "galactic") -> Array:
    """(pixel,): true where the mask is at least a half over the whole of the pixel."""
    source = scalar_source(settings, MASK_NAMES)
    values = np.nan_to_num(source.read())
    if values.min() < -_MASK_ROUNDING or not _MASK_THRESHOLD <= values.max() <= 1 + _MASK_ROUNDING:
        path = source.table.path
        raise InputError(f"{path} runs from {values.min():g} to {values.max():g}. A mask runs from 0 to 1.")
    # A rotation moves each pixel a little, so it is done on finer ones.
    rotation_nside = nside
    if source.frame != frame and nside < _FINEST_ROTATION_NSIDE:
        rotation_nside = 2 * nside
    kept = regrade(values >= _MASK_THRESHOLD, rotation_nside) == 1
    return regrade(turn_scalar(kept, source.frame, frame), nside) == 1
