"""Locating and reading Stokes maps in FITS files: their columns, unit, frame and sign of U."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ccasep.base.arrays import Array
from ccasep.base.assumptions import assume, noting
from ccasep.base.errors import InputError
from ccasep.base.units import Unit, parse_unit
from ccasep.emission.bandpass import Band
from ccasep.files.map_header import MapHeader
from ccasep.files.maps import first_map, open_maps
from ccasep.inputs.maps.headers import (
    column_given,
    convention_of,
    extensions_by_stokes,
    frame_of,
    names_stokes,
    require_column,
    stokes_column,
)
from ccasep.inputs.settings import MapFile
from ccasep.sphere.grids import Grid


def read_columns(tables: Sequence[MapHeader], columns: Sequence[str]) -> Array:
    """Read each of the `columns` from the matching one of `tables`, as (column, pixel) in the files' own units.

    Missing values are NaN. If all the columns are in one table, the file is opened only once.
    """
    if tables[0] is tables[-1]:
        return tables[0].read(columns)
    return np.concatenate([table.read([column]) for table, column in zip(tables, columns, strict=True)])


@dataclass(frozen=True)
class StokesSource:
    """The location of a map's I, or its Q and U, in FITS files, with what is needed to convert them to uK_CMB.

    `tables`, `columns`, `units` and `factors` each have one entry for each Stokes parameter.
    """

    spin: int  # 0 for I, 2 for Q and U
    tables: list[MapHeader]
    columns: list[str]
    units: list[str]  # as the header or the config spells them
    factors: list[float]  # uK_CMB per unit of the file
    frame: str
    convention: str  # COSMO or IAU; always COSMO for I

    @property
    def grid(self) -> Grid:
        """The pixelisation of the files, which need not be the run's."""
        return self.tables[0].grid

    def read(self) -> Array:
        """Read the maps (stokes, pixel), in uK_CMB and with the COSMO sign of U, on the file's own grid and frame.

        They hold I, or Q and U, and are NaN where the file has no value.
        """
        maps = read_columns(self.tables, self.columns)
        maps *= np.array(self.factors, np.float32)[:, None]
        if self.convention == "IAU":
            maps[1] *= -1
        return maps


def _column_names(settings: MapFile, letters: str) -> list[str] | None:
    """Return the column names that the settings give for the Stokes `letters`, "I" or "QU"; None if they give none.

    There is one name for each letter, or a single name that serves in every table.
    """
    names = settings.columns
    if names and len(names) == 3:  # those of I, Q and U, so that one config serves both kinds of run
        return [names["IQU".index(letter)] for letter in letters]
    return names


def _table_of(maps: list[MapHeader], letter: str, name: str) -> MapHeader:
    """Return the FITS extension, among the headers `maps` of a file, that holds the Stokes `letter`: "I", "Q" or "U".

    `name` is the column that the settings give for it, or is empty if they give none.
    """
    if table := extensions_by_stokes(maps).get(letter):
        return table
    holding = [table for table in maps if (column_given(table, name) if name else names_stokes(table, letter))]
    return first_map(holding or maps)


def stokes_tables(settings: MapFile, letters: str) -> list[MapHeader]:
    """Open a map's files, and return the header of the table that holds each of the Stokes `letters`, "I" or "QU".

    If Q and U are in one table, both entries are the same object.
    """
    paths = settings.map or []
    extensions = settings.extension if isinstance(settings.extension, list) else [settings.extension]
    if len(paths) == len("IQU"):
        paths = [paths["IQU".index(letter)] for letter in letters]
    if not 0 < len(paths) <= len(letters):
        listed = f", not {' and '.join(paths)}" if paths else ""
        raise InputError(
            f"`map` needs one file, the files of I, Q and U, or for polarization those of Q and U{listed}."
        )
    if len(extensions) > len(letters):
        raise InputError("`extension` lists those of Q and U, but this run is of intensity. Give that of I.")
    names = _column_names(settings, letters) or [""]
    # Whatever is given once holds for both Q and U.
    locations = [(paths[end], extensions[end]) for end in (0, -1)[: len(letters)]]
    opened = {location: open_maps(location[0], settings.ordering, location[1]) for location in dict.fromkeys(locations)}
    return [_table_of(opened[locations[end]], letters[end], names[end]) for end in (0, -1)[: len(letters)]]


def _stokes_columns(settings: MapFile, tables: Sequence[MapHeader], letters: str) -> list[str]:
    """Return the name of the column of each of the Stokes `letters`, "I" or "QU", in the matching one of `tables`."""
    separate_tables = len(tables) == 1 or tables[0] is not tables[1]
    names = _column_names(settings, letters)
    if not names:
        pairs = zip(tables, letters, strict=True)
        return [stokes_column(table, letter, separate_table=separate_tables) for table, letter in pairs]
    if separate_tables and len(names) == 1:  # the same name in each
        names = [names[0] for _ in letters]
    if len(names) != len(letters):
        raise InputError(f"`columns` should name the columns of {' and '.join(letters)}.")
    return [require_column(table, name) for table, name in zip(tables, names, strict=True)]


def note_unit(path: str, name: str, unit: Unit, band: Band, key: str) -> None:
    """Note for the user what is assumed in converting a file's unit to uK_CMB.

    A bare temperature is taken to be thermodynamic, and T_RJ or flux in a wide bandpass, `band`, needs an assumed
    source spectrum. `name` is the `unit` as it is spelt in the file at `path`, and `key` is the setting that overrides
    it.
    """
    if unit.assumed:
        assume(path, f"is in '{name}'", "that this is to be read as thermodynamic (CMB) temperature", key)
    elif unit.kind != "CMB" and len(band.frequencies_ghz) > 1:
        constant = "T_RJ" if unit.kind == "RJ" else "nu I_nu"
        assume(path, f"is in {name}", f"that this is for a source of constant {constant} across the band")


def _unit_of(table: MapHeader, column: str, given: str | None, like: StokesSource | None) -> tuple[str, Unit]:
    """Return the unit of a map's column, both as it is spelt and as it is parsed.

    It is the one `given` in the config, or else the header's, or else that of the map `like`. A header's unit with an
    exponent, such as K^2, is refused as that of noise, unless the column has negative values.
    """
    name = given or table.unit(column)
    if not name and like:
        name = like.units[0]
        assume(table.path, "states no unit", f"its map's, {name}")
    unit = parse_unit(name)
    if unit is None:
        problem = f"the unknown unit '{name}'" if name else "no unit"
        raise InputError(f"{table.path} has {problem} for {column}. Set `unit`, as in unit: mK_CMB.")
    if unit.power != 1 and not given:
        if not (table.sample(column) < 0).any():
            raise InputError(
                f"{table.path} has {column} in {name}, as noise is. Check `map` and `columns`, or set `unit`."
            )
        assume(table.path, f"has {column} in {name}, with either sign", "that the unit has no exponent", "unit")
    return name, unit


def stokes_source(settings: MapFile, spin: int, band: Band, like: StokesSource | None = None) -> StokesSource:
    """Locate a map's Stokes parameters in its FITS files, and find their unit, frame and sign of U from the headers.

    Parameters
    ----------
    settings
        The files, and any keys that override their headers.
    spin
        0 for I, or 2 for Q and U.
    band
        The map's bandpass, for converting its unit to uK_CMB.
    like
        Another map, whose unit, frame and sign of U are assumed if neither the headers nor the settings give them.

    Returns
    -------
    StokesSource
        Its `read` gives the maps (stokes, pixel) in uK_CMB.
    """
    letters = "QU" if spin else "I"
    tables = stokes_tables(settings, letters)
    columns = _stokes_columns(settings, tables, letters)
    units = []
    factors = []
    for table, column in zip(tables, columns, strict=True):
        name, unit = _unit_of(table, column, settings.unit, like)
        note_unit(table.path, name, unit, band, "unit")
        units.append(name)
        factors.append(band.uk_cmb_per(unit))
    layouts = set()
    for table in tables:
        frame = frame_of(table, settings.frame, like.frame if like else "galactic")
        convention = "COSMO"
        if spin:
            convention = convention_of(table, settings.convention, like.convention if like else table.usual_convention)
        layouts.add((table.grid, frame, convention))
    if len(layouts) > 1:
        raise InputError(f"{tables[0].path} and {tables[1].path} differ in pixels, frame or POLCCONV.")
    return StokesSource(spin, tables, columns, units, factors, frame, convention)


def intensity_beside(settings: MapFile, source: StokesSource, band: Band) -> StokesSource | None:
    """Locate the Stokes I that goes with the Q and U of `source`, or return None unless the files plainly hold one.

    They do if `settings` list the files or the columns of I, Q and U, or if the one file of Q and U names a column or
    an extension as I. It must have their pixels and frame. An I whose headers cannot be understood counts as none,
    since the run does not need it. `band` is the bandpass, for converting the unit.
    """
    listed = [len(names or ()) == len("IQU") for names in (settings.map, settings.columns)]
    if not any(listed) and len(settings.map or ()) != 1:
        return None
    changes: dict[str, None] = {} if listed[1] else {"columns": None}
    if isinstance(settings.extension, list):
        changes["extension"] = None
    try:
        with noting():  # nothing rests on what is assumed of I but the unit of the reported leakage
            found = stokes_source(settings.model_copy(update=changes), 0, band, like=source)
    except InputError:
        return None
    table = found.tables[0]
    places = [(own.path, own.entry, column) for own, column in zip(source.tables, source.columns, strict=True)]
    is_q_or_u = (table.path, table.entry, found.columns[0]) in places
    is_stated = any(listed) or names_stokes(table, "I")
    return found if is_stated and not is_q_or_u and (found.grid, found.frame) == (source.grid, source.frame) else None


def companion(settings: MapFile, paths: Sequence[str], source: StokesSource, band: Band) -> StokesSource:
    """Locate the Stokes maps of a data split or a noise simulation, in `paths`, in the format of the channel's map.

    `settings` and `source` are those of the channel's map, from which anything that the headers leave out is taken. The
    files are refused unless they have that map's pixels and frame. Only headers are read, and the result's `read` gives
    (stokes, pixel) in uK_CMB. `band` is the bandpass, for converting the unit.
    """
    companion_settings = settings.model_copy(update={"map": list(paths)})
    other = stokes_source(companion_settings, source.spin, band, like=source)
    if (other.grid, other.frame) != (source.grid, source.frame):
        raise InputError(f"{paths[0]} must have the pixels and frame of the channel's map ({source.grid}).")
    return other
