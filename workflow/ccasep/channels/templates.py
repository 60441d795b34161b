"""The user's maps for a simulation: templates of the foregrounds, and maps of their parameters."""

import numpy as np

from ccasep.base.arrays import Array
from ccasep.base.errors import InputError
from ccasep.base.units import rj_per_cmb
from ccasep.channels.settings import MapFile
from ccasep.channels.sources import read_scalar, stokes_source
from ccasep.emission.bandpass import Band
from ccasep.sphere.frames import alm_to_galactic
from ccasep.sphere.harmonics import analyse_precisely, synthesise


def _require_whole_sky(values: Array, settings: MapFile) -> None:
    """Refuse a map with gaps."""
    if not np.isfinite(values).all():
        raise InputError(f"{', '.join(settings.map or ())} has UNSEEN or NaN pixels. A simulation needs the whole sky.")


def read_template(settings: MapFile, frequency_ghz: float, nside: int, lmax: int, spin: int) -> Array:
    """(stokes, pixel) in uK_RJ at `frequency_ghz`, in Galactic coordinates."""
    source = stokes_source(settings, spin, Band.delta(frequency_ghz))
    stokes = source.read() * np.float32(rj_per_cmb(frequency_ghz))
    _require_whole_sky(stokes, settings)
    if source.nside == nside and source.frame == "galactic":
        return stokes
    alm = analyse_precisely(stokes, min(lmax, 3 * source.nside - 1), spin=spin)
    return synthesise(alm_to_galactic(alm, source.frame), nside, spin=spin)


def read_parameter_map(settings: MapFile, nside: int) -> Array:
    """(pixel,) in Galactic coordinates."""
    values = read_scalar(settings, nside)
    _require_whole_sky(values, settings)
    return values
