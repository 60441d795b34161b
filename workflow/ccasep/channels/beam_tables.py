"""A measured beam, from a table in text or FITS, or from a Planck instrument model."""

import re

import numpy as np

from ccasep.base.arrays import Array
from ccasep.base.assumptions import assume
from ccasep.base.errors import InputError
from ccasep.channels.band_tables import is_near
from ccasep.channels.multipole_tables import MULTIPOLE_LIMIT, columns_of_fields, sorted_multipoles
from ccasep.channels.settings import Beam
from ccasep.files.column_names import abscissa_of, field_of
from ccasep.files.number_table import NumberTable
from ccasep.files.tables import open_table

_KEY = "beam.column"
_PLANCK_TABLE = r"BEAMWF_(\d+)X\1"  # the group is the nominal frequency in GHz
_SQUARE = re.compile(r"^B_?(L|ELL)?(\^2|\*\*2|_?SQ.*)$|^B_?(L|ELL)2$|^W_?(L|ELL)$", re.IGNORECASE)
_LATEST_FIRST_MULTIPOLE = 10  # below its first row, a beam is taken to be level
_START_RANGE = (0.8, 1.1)  # of a normalised B_l at l <= 2: power lost to the sidelobes may leave it short of one
_NOTABLE_START = 1e-3  # a first value that is nearer to one than this is not remarked on
_AGREEMENT = 0.01  # of the first value: beams of E and B that differ by less are taken as one
_SAME_SHAPE = 0.001  # the same for columns that have no such names, between which there is no telling
_LEAST_RIVAL = 0.05  # of the first column's height: a lower one holds its errors
_STEEPEST_FALL = 10  # from l = 0 to 2, which takes a beam of over 100 degrees
_HIGHEST_RISE = 1.5  # over its first value: a column that rises further is no beam


def _multipole_column(table: NumberTable) -> int | None:
    """By name; or the first, if it is whole numbers or rises. None if the table has no multipoles."""
    if (named := table.named("multipole")) is not None:
        return named
    first = table.numeric[0]
    values = table.read(first)
    steps = np.diff(values)
    rises = len(steps) > 0 and (steps > 0).all()
    is_angle = "angle" in map(abscissa_of, (table.names[first], table.units[first]))
    if len(table.numeric) > 1 and (is_angle or (rises and np.median(steps) < 1)):
        raise InputError(
            f"{table.where} is a profile against angle, from {values.min():g} to {values.max():g}, and not B_l. "
            "Convert it, as with healpy.beam2bl, and give l and B_l."
        )
    counts_up = rises or (values.max() > 1 and not (values % 1).any())
    mostly_rises = np.count_nonzero(steps >= 1) > len(steps) / 2  # as it does with thousands marks
    return first if len(table.numeric) > 1 and (counts_up or mostly_rises) else None


def _from_zero(table: NumberTable, ell_column: int | None, column: int) -> Array:
    """(l,): one column, which is linear between the rows."""
    values = table.read(column)
    ell = np.arange(len(values))
    if ell_column is not None:
        ell, order = sorted_multipoles(table, ell_column)
        values = values[order]
    in_range = len(ell) >= 3 and 0 <= ell[0] <= _LATEST_FIRST_MULTIPOLE and 2 <= ell[-1] < MULTIPOLE_LIMIT
    if not in_range or (np.diff(ell) <= 0).any():
        raise InputError(f"{table.where} should have three or more multipoles from near 0, each given once.")
    return np.interp(np.arange(int(ell[-1]) + 1), ell, values)


def _is_rival(first: Array, other: Array, tolerance: float) -> bool:
    """Whether a further column (l,) could be another beam than the first, and not its errors."""
    if first[2] <= 0:
        return True
    if other[2] < _LEAST_RIVAL * first[2] or other[2:].max() > _HIGHEST_RISE * other[2]:
        return False
    # A Gaussian beam's columns for T and E differ by a constant near one.
    scale = other[2] / first[2]
    return abs(scale - 1) > _AGREEMENT or bool(np.abs(other / scale - first)[2:].max() > tolerance * first[2])


def _beam_column(table: NumberTable, ell_column: int | None, spin: int) -> int:
    """That of the run's field; or else the first, if no other could be a different beam."""
    candidates = table.candidates(ell_column)
    if not candidates:
        table.ask("has no column of B_l", _KEY, table.numeric)
    named = columns_of_fields(table, candidates, spin)
    first, *others = named or candidates
    beam = _from_zero(table, ell_column, first)
    tolerance = _AGREEMENT if named else _SAME_SHAPE
    rivals = [column for column in others if _is_rival(beam, _from_zero(table, ell_column, column), tolerance)]
    if rivals and named:
        table.ask("has beams for E and B that differ by over 1%, and a channel has one for both", _KEY, named)
    if rivals:
        table.ask("has several beams", _KEY, [first, *rivals])
    if not named and (others or field_of(table.names[first]) == ("T" if spin else "E")):
        fields = "E and B" if spin else "T"
        assume(table.where, f"names no beam for {fields}", f"that {table.label(first)} serves", _KEY)
    return first


def _normalised(beam: Array, where: str, normalise: bool | None) -> Array:
    """B_l (l,) over its first value, if that is asked for or is far from one."""
    start = beam[0]
    lowest, highest = _START_RANGE
    if normalise is None and abs(start - 1) > _NOTABLE_START:
        normalise = not lowest < start < highest
        action = "that it is to be normalised to 1" if normalise else "that this is the map's true response"
        assume(where, f"has a beam that starts at {start:.5g}", action, "beam.normalise")
    return beam / start if normalise else beam


def read_beam(settings: Beam, frequency_ghz: float, spin: int) -> Array:
    """B_l (l,) from l = 0, as far as the table goes and stays positive."""
    table = open_table(
        settings.file, settings.extension, "beam.extension", lambda name: is_near(_PLANCK_TABLE, name, frequency_ghz)
    )
    ell_column = _multipole_column(table)
    if ell_column is None:
        assume(table.where, "has no column of l", "that its rows count up from l = 0")
    column = table.find(settings.column[0], _KEY) if settings.column else _beam_column(table, ell_column, spin)
    beam = _from_zero(table, ell_column, column)
    if not beam[2] > 0 or beam[2:].max() > _HIGHEST_RISE * beam[2] or beam[:2].max() > _STEEPEST_FALL * beam[2]:
        raise InputError(
            f"{table.where}: {table.label(column)} starts at {beam[2]:g} and reaches {beam.max():g}. A beam starts "
            f"positive and falls: give its amplitude on a linear scale, or set {_KEY}."
        )
    # Polarization has no l < 2, so its tables may hold zeros there.
    beam[:2] = np.where(beam[:2] > 0, beam[:2], beam[2])
    beam = beam[: np.append(beam > 0, False).argmin()]
    if _SQUARE.match(table.names[column]):
        assume(table.where, f"has the column {table.names[column]}", "that it is the square of B_l")
        beam = np.sqrt(beam)
    elif not re.fullmatch(_PLANCK_TABLE, table.extension):
        assume(table.where, f"has a beam in {table.label(column)}", "that it is the amplitude B_l, not its square")
    return _normalised(beam, table.where, settings.normalise)
