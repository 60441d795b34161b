"""Beam and bandpass tables, from text or from a Planck instrument model."""

import re

import numpy as np
from astropy.io import fits

from ccasep.base.arrays import Array
from ccasep.base.errors import InputError
from ccasep.base.units import LIGHT_M_S
from ccasep.channels.settings import Bandpass, Beam
from ccasep.emission.bandpass import Band
from ccasep.files.healpix import is_fits, reading
from ccasep.files.text import read_numbers

_GHZ_PER = {"ghz": 1.0, "mhz": 1e-3, "hz": 1e-9, "1/cm": LIGHT_M_S * 1e-7, "cm-1": LIGHT_M_S * 1e-7}


def _extension(hdus: fits.HDUList, name: str | None, pattern: str, frequency_ghz: float) -> fits.BinTableHDU:
    """The named table, the only one, or the one whose name has the channel's frequency."""
    tables = {hdu.name.upper(): hdu for hdu in hdus if isinstance(hdu, fits.BinTableHDU)}
    numbered = {key: float(match[1]) for key in tables if (match := re.fullmatch(pattern, key))}
    if name:
        found = [key for key in tables if key == name.upper()]
    else:
        found = [key for key, nominal in numbered.items() if abs(nominal / frequency_ghz - 1) < 0.1]
        found = list(tables) if len(tables) == 1 and not numbered else found
    if len(found) != 1:
        raise InputError(
            f"{hdus.filename()} has no single table for {name or f'{frequency_ghz:g} GHz'}. "
            f"Set `extension` to one of {', '.join(numbered or tables)}."
        )
    return tables[found[0]]


def read_band(settings: Bandpass, frequency_ghz: float) -> Band:
    path, unit, rj = str(settings.file), settings.frequency_unit, settings.response == "rj"
    if is_fits(path):
        with reading(path), fits.open(path) as hdus:
            hdu = _extension(hdus, settings.extension, r"BANDPASS_F?(\d+)", frequency_ghz)
            table = np.array([hdu.data.field(i).ravel() for i in (0, 1)], float)
            unit = unit or hdu.columns[0].unit
            # LFI's radiometers were calibrated against antenna temperature.
            rj = rj or (not settings.response and bool(re.match(r"BANDPASS_0\d\d", hdu.name)))
    else:
        table = read_numbers(path, 2)
    if len(table) < 2 or not np.isfinite(table).all() or not (table.min(0) > 0).any():
        raise InputError(f"{path} needs two columns, frequency and a linear response that is somewhere positive.")
    if table[1].min() < -0.2 * table[1].max():
        raise InputError(f"{path} has a strongly negative response. Convert it from decibels to a linear scale.")
    scale = _GHZ_PER.get((unit or "GHz").lower().replace("^", ""), np.nan)
    if not 0.6 < table[0, table[1].argmax()] * scale / frequency_ghz < 1.5:
        raise InputError(
            f"{path}, read in {unit or 'GHz'}, is not centred near {frequency_ghz:g} GHz. "
            "Set bandpass.frequency_unit, or check that this is the right table with frequency first."
        )
    return Band.tabulated(frequency_ghz, table[0] * scale, table[1], rj=rj)


def read_beam(settings: Beam, frequency_ghz: float) -> Array:
    """B_l from l = 0, as far as the table goes and stays positive."""
    path = settings.file
    if is_fits(path):
        with reading(path), fits.open(path) as hdus:
            data = _extension(hdus, settings.extension, r"BEAMWF_(\d+)X\1", frequency_ghz).data
            table = np.array([data.field(0).ravel()], float)
    else:
        table = read_numbers(path, 2)
    ell, values = table[:, np.argsort(table[0])] if len(table) == 2 else (np.arange(table.shape[1]), table[0])
    if len(ell) < 3 or not 0 <= ell[0] <= 10 or (np.diff(ell) <= 0).any() or not ell[-1] < 1e6:
        raise InputError(f"{path}: the first column should be multipoles from near 0, each given once.")
    beam = np.interp(np.arange(int(ell[-1]) + 1), ell, values)
    if not 0.8 < beam[:3].max() < 1.1 or not beam[2] > 0:
        raise InputError(f"{path}: B_l starts at {beam[2]:g}. Give the amplitude, normalised to 1 at low l.")
    beam[:2] = np.where(beam[:2] > 0, beam[:2], beam[2])
    return beam[: np.argmin(np.append(beam, 0) > 0)]
