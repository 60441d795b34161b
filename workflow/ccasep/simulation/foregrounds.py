"""A simulated foreground, from built-in templates and random parameter maps or from the user's files."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ccasep.base.arrays import Array
from ccasep.base.errors import InputError
from ccasep.base.seeds import stream
from ccasep.base.units import rj_per_cmb
from ccasep.channels.settings import MapFile
from ccasep.channels.sources import read_scalar, stokes_source
from ccasep.emission.bandpass import Band
from ccasep.emission.laws import law_defaults
from ccasep.emission.mixing import Component
from ccasep.simulation.galaxy import intensity_template, parameter_map, polarized_template
from ccasep.simulation.sky import Foreground
from ccasep.sphere.frames import alm_to_galactic
from ccasep.sphere.harmonics import analyse_precisely, synthesise


def _whole(values: Array, settings: MapFile) -> Array:
    if not np.isfinite(values).all():
        raise InputError(f"{', '.join(settings.map or ())} has UNSEEN or NaN pixels. A simulation needs the whole sky.")
    return values


def _user_template(settings: MapFile, frequency_ghz: float, nside: int, lmax: int, spin: int) -> Array:
    source = stokes_source(settings, spin, Band.delta(frequency_ghz))
    stokes = _whole(source.read(), settings) * np.float32(rj_per_cmb(frequency_ghz))
    if (source.nside, source.frame) == (nside, "galactic"):
        return stokes
    return synthesise(alm_to_galactic(analyse_precisely(stokes, min(lmax, 3 * source.nside - 1)), source.frame), nside)


def make_foreground(
    name: str, settings: Mapping[str, Any], *, seed: int, nside: int, lmax: int, spin: int, brightness_factor: float
) -> Foreground:
    """From one resolved entry of `simulation.sky`."""
    component, source, varying = Component.from_settings(name, settings), settings["template"], {}
    if isinstance(source, str):
        template = (polarized_template if spin else intensity_template)(source, seed, nside, lmax)
    else:
        template = _user_template(MapFile(**source), settings["reference_ghz"], nside, lmax, spin)
    for key in law_defaults(component.law).keys() - component.fixed.keys():
        if "map" in (given := settings[key]):
            values = _whole(read_scalar(MapFile(**given), nside), MapFile(**given))
        else:
            rng = stream(seed, name, key)
            values = parameter_map(given["min"], given["max"], nside, rng, smooth=name == "synchrotron")
        varying[key] = values.astype(float)
    return Foreground(component, template * brightness_factor * settings["scale"], dict(sorted(varying.items())))
