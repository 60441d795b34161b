"""Emission laws: Rayleigh-Jeans temperature as a function of frequency, up to a constant."""

import inspect
import runpy
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from ccasep.base.arrays import Array
from ccasep.base.errors import InputError
from ccasep.base.units import H_OVER_K, rj_per_cmb

Law = Callable[..., Any]
_LAWS: dict[str, Law] = {}


def register_law(law: Law) -> Law:
    """Make a function available, under its own name, as a component's `law`.

    It takes the frequency in GHz, then its parameters as keywords with default values, and returns the
    Rayleigh-Jeans temperature on any scale. Every argument may be an array, and they broadcast. A parameter
    called `reference_ghz` receives the component's reference frequency.
    """
    _LAWS[law.__name__] = law
    return law


@cache
def _import_file(path: str) -> None:
    try:
        runpy.run_path(path, run_name="ccasep_user_laws")
    except Exception as error:
        raise InputError(f"{path} could not be imported: {type(error).__name__}: {error}") from None


def find_law(name: str, module: str | None = None) -> Law:
    """`module` is a Python file that registers further laws."""
    if module:
        _import_file(module)
    if name not in _LAWS:
        raise InputError(f"there is no emission law '{name}'. Choose from {', '.join(_LAWS)}, or name its `module`.")
    return _LAWS[name]


def law_defaults(law: Law) -> dict[str, Any]:
    """A law's parameters and their default values."""
    return {p.name: p.default for p in list(inspect.signature(law).parameters.values())[1:]}


@register_law
def cmb(frequency_ghz: Array) -> Array:
    return rj_per_cmb(frequency_ghz)


@register_law
def power_law(frequency_ghz: Array, *, reference_ghz: float = 30, beta: float = 2.9, curvature: float = 0.0) -> Array:
    """Falls as frequency^-beta at the reference frequency; positive curvature steepens it above."""
    log_ratio = np.log(frequency_ghz / reference_ghz)
    return np.exp(-(beta + curvature * log_ratio) * log_ratio)


@register_law
def modified_black_body(frequency_ghz: Array, *, beta: float = 1.6, temperature_k: float = 18.0) -> Array:
    return frequency_ghz ** (beta + 1) / np.expm1(H_OVER_K * frequency_ghz / temperature_k)


@register_law
def free_free(frequency_ghz: Array, *, electron_temperature_k: float = 7000.0) -> Array:
    """Optically thin bremsstrahlung, with Draine's approximation to the Gaunt factor."""
    scaled = frequency_ghz * (electron_temperature_k / 1e4) ** -1.5
    return np.logaddexp(5.960 - np.sqrt(3) / np.pi * np.log(scaled), 1) / frequency_ghz**2


@register_law
def anomalous_dust(frequency_ghz: Array, *, peak_ghz: float = 22.0, width: float = 0.6) -> Array:
    """A flux density that is Gaussian in log frequency, of standard deviation `width`."""
    return np.exp(-0.5 * (np.log(frequency_ghz / peak_ghz) / width) ** 2) / frequency_ghz**2
