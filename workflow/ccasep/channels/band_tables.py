"""A measured bandpass, from a table in text or FITS, or from a Planck instrument model."""

import re

import numpy as np

from ccasep.base.arrays import Array
from ccasep.base.assumptions import assume
from ccasep.base.errors import InputError
from ccasep.base.units import LIGHT_M_S
from ccasep.channels.settings import Bandpass
from ccasep.emission.band_edges import band_rows, is_noisy, near_nominal
from ccasep.emission.bandpass import Band
from ccasep.files.column_names import normalised, words
from ccasep.files.number_table import NumberTable
from ccasep.files.tables import open_table

_KEY = "bandpass.column"
_RANGE_KEY = "bandpass.range_ghz"
_GHZ_PER_WAVENUMBER = LIGHT_M_S * 1e-7  # for wavenumbers in 1/cm
_GHZ_PER = {"GHz": 1.0, "MHz": 1e-3, "Hz": 1e-9, "1/cm": _GHZ_PER_WAVENUMBER}
_UNIT_SPELLINGS = {"GHZ": "GHz", "MHZ": "MHz", "HZ": "Hz", "1CM": "1/cm", "CM1": "1/cm", "ICM": "1/cm"}

# The names of tables in Planck's instrument models. The group is the nominal frequency in GHz.
_PLANCK_TABLE = r"BANDPASS_F?(\d+)"
_LFI_TABLE = r"BANDPASS_0\d\d"

_FREQUENCY_TOLERANCE = 0.1  # relative: the band that is called 30 GHz is centred on 28.4
_FURTHEST_MEAN = 0.2  # relative: a band whose mean is further from the channel's frequency is another channel's
_MOST_NEGATIVE_RESPONSE = 0.2  # of the peak: measurement noise gives less, and decibels give more
_LEAST_RIVAL = 0.25  # of the first column's peak: a lower one holds its errors, or a band at another frequency
_NOTABLE_SHARE = 0.01  # of a table's response, outside its band


def is_near(pattern: str, name: str, frequency_ghz: float) -> bool | None:
    """Whether a name of this `pattern`, whose group is a frequency in GHz, is near this one; None for another name."""
    match = re.fullmatch(pattern, name)
    return abs(float(match[1]) / frequency_ghz - 1) < _FREQUENCY_TOLERANCE if match else None


def _frequency_unit(table: NumberTable, column: int, given: str | None) -> str:
    """The config's, or that of the column or in its name, or else GHz."""
    if given:
        return given
    stated = table.units[column]
    for spelling in ["".join(words(stated)), *words(table.names[column])]:
        if spelling in _UNIT_SPELLINGS:
            return _UNIT_SPELLINGS[spelling]
    if words(stated) not in ([], ["UNKNOWN"], ["N", "A"]):
        raise InputError(f"{table.where} has frequencies in '{stated}'. Set bandpass.frequency_unit, or convert them.")
    assume(table.where, "states no unit of frequency", "GHz", "bandpass.frequency_unit")
    return "GHz"


def _not_centred(table: NumberTable, frequencies_ghz: Array, unit: str, frequency_ghz: float) -> InputError:
    """With the unit of frequency that would suit, if there is one."""
    stored = frequencies_ghz / _GHZ_PER[unit]
    suiting = [name for name, scale in _GHZ_PER.items() if near_nominal(stored * scale, frequency_ghz).any()]
    advice = f"Check that this is the right table, with frequency first, or set {_KEY}."
    if suiting and unit not in suiting:
        advice = f"Set bandpass.frequency_unit, perhaps to {suiting[0]}."
    return InputError(f"{table.where}, read in {unit}, is not centred near {frequency_ghz:g} GHz. {advice}")


def _response_column(table: NumberTable, abscissa: int, near: Array, name: str, frequency_ghz: float) -> int:
    """The only one; or the one named for the channel or its frequency; or the first, if no other has a band `near`."""
    candidates = table.candidates(abscissa)
    if not candidates:
        raise InputError(f"{table.where} needs two columns, frequency and a linear response.")
    if len(candidates) == 1:
        return candidates[0]
    of_channel = [column for column in candidates if name and normalised(table.names[column]) == normalised(name)]
    of_frequency = [
        column
        for column in candidates
        if any(is_near(r"(?:F|P|NU|BAND)?(\d+)(?:GHZ)?", word, frequency_ghz) for word in words(table.names[column]))
    ]
    named = of_channel or of_frequency
    if len(named) > 1:
        table.ask(f"has several bands near {frequency_ghz:g} GHz", _KEY, named)
    chosen = (named or candidates)[0]
    if not named:
        first, *others = (table.read(column)[near].max() for column in candidates)
        if max(others) > _LEAST_RIVAL * first:
            table.ask("has several columns that could be the response", _KEY, candidates)
    assume(table.where, f"has {len(candidates)} columns of values", f"that {table.label(chosen)} is the band", _KEY)
    return chosen


def _check_linear(table: NumberTable, column: int, response: Array) -> None:
    """Refuse a `response`, of the rows about the band, that is in decibels or has no band."""
    in_decibels = "DB" in words(f"{table.names[column]} {table.units[column]}")
    if in_decibels or response.min() < -_MOST_NEGATIVE_RESPONSE * response.max():
        raise InputError(
            f"{table.where}: {table.label(column)} runs from {response.min():.3g} to {response.max():.3g} about the "
            "band. If it is in decibels, convert it to a linear scale; if that is noise, set bandpass.range_ghz."
        )
    if not response.max() > 0:
        raise InputError(f"{table.where}: {table.label(column)} is nowhere positive near the band. Set {_KEY}.")


def _rows_to_integrate(where: str, frequencies_ghz: Array, response: Array, frequency_ghz: float) -> slice:
    """All of them, unless those outside the band are noise."""
    rows = band_rows(frequencies_ghz, response, frequency_ghz)
    low, high = frequencies_ghz[rows][[0, -1]]
    if is_noisy(response, rows):
        assume(where, "has noise outside its band", f"the band to run from {low:.4g} to {high:.4g} GHz", _RANGE_KEY)
        return rows
    weights = response * frequencies_ghz**2
    whole = np.trapezoid(weights, frequencies_ghz)
    outside = whole - np.trapezoid(weights[rows], frequencies_ghz[rows])
    if outside > _NOTABLE_SHARE * whole:
        found = f"has {outside / whole:.0%} of its response outside {low:.4g} to {high:.4g} GHz"
        assume(where, found, "that this is real", _RANGE_KEY)
    return slice(None)


def _responds_to_rj(table: NumberTable, given: str | None) -> bool:
    """Whether the response is to Rayleigh-Jeans temperature, and not to spectral radiance."""
    if given:
        return given == "rj"
    # LFI's radiometers were calibrated against antenna temperature.
    is_lfi = bool(re.match(_LFI_TABLE, table.extension))
    quantity = "Rayleigh-Jeans temperature, as LFI's are" if is_lfi else "spectral radiance"
    assume(table.where, "does not say what it is a response to", quantity, "bandpass.response")
    return is_lfi


def read_band(settings: Bandpass, frequency_ghz: float, name: str = "") -> Band:
    """The band in a table of frequency and response, which must lie near the channel's `frequency_ghz`.

    A column may have the channel's `name`.
    """
    table = open_table(
        str(settings.file),
        settings.extension,
        "bandpass.extension",
        lambda extension: is_near(_PLANCK_TABLE, extension, frequency_ghz),
    )
    named = table.named("frequency")
    abscissa = table.numeric[0] if named is None else named
    unit = _frequency_unit(table, abscissa, settings.frequency_unit)
    frequencies_ghz = table.centres(abscissa) * _GHZ_PER[unit]
    low, high = settings.range_ghz or (0, np.inf)
    wanted = (frequencies_ghz >= low) & (frequencies_ghz <= high) & (frequencies_ghz > 0)
    near = wanted & near_nominal(frequencies_ghz, frequency_ghz)
    if not near.any() and settings.range_ghz:
        raise InputError(f"{table.where} has no rows near {frequency_ghz:g} GHz within bandpass.range_ghz. Widen that.")
    if not near.any():
        raise _not_centred(table, frequencies_ghz, unit, frequency_ghz)
    if settings.column:
        column = table.find(settings.column[0], _KEY)
    else:
        column = _response_column(table, abscissa, near, name, frequency_ghz)
    response = table.read(column)
    _check_linear(table, column, response[near])

    rows = np.flatnonzero(wanted)[np.argsort(frequencies_ghz[wanted], kind="stable")]
    if not settings.range_ghz:
        rows = rows[_rows_to_integrate(table.where, frequencies_ghz[rows], response[rows], frequency_ghz)]
    rj = _responds_to_rj(table, settings.response)
    with np.errstate(all="ignore"):
        band = Band.tabulated(frequency_ghz, frequencies_ghz[rows], response[rows], rj=rj)
        if not abs(band.mean_ghz / frequency_ghz - 1) < _FURTHEST_MEAN:
            raise _not_centred(table, frequencies_ghz, unit, frequency_ghz)
    return band
