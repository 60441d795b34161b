"""Physical constants and brightness units. Inside the library every map is in uK_CMB."""

import re
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ccasep.base.arrays import Array

H_OVER_K = 0.04799243073  # K / GHz
T_CMB_K = 2.7255
LIGHT_M_S = 299_792_458.0
BOLTZMANN_J_K = 1.380649e-23
ARCMIN = np.pi / 180 / 60  # radians


def rj_per_cmb(frequency_ghz: ArrayLike) -> Array:
    """Rayleigh-Jeans temperature per unit of thermodynamic temperature."""
    x = H_OVER_K * np.asarray(frequency_ghz, float) / T_CMB_K
    return x**2 * np.exp(-x) / np.expm1(-x) ** 2


def rj_per_megajansky(frequency_ghz: ArrayLike) -> Array:
    """uK_RJ per MJy/sr."""
    return 1e-14 * LIGHT_M_S**2 / (2 * BOLTZMANN_J_K * (np.asarray(frequency_ghz, float) * 1e9) ** 2)


@dataclass(frozen=True)
class Unit:
    kind: Literal["CMB", "RJ", "flux"]
    scale: float  # to uK, or to MJy/sr
    assumed: bool = False  # a bare kelvin, taken as thermodynamic


_KELVIN = re.compile(r"(n|u|micro|m|milli|)(?:kelvins?|k)(|t?cmb|therm[a-z]*|t?rj|rayleighjeans|a|ant[a-z]*|b)")
_JANSKY = re.compile(r"(m|k|)jy(?:per)?(?:sr|steradian)1?")
_PREFIXES = {"n": 1e-3, "u": 1.0, "micro": 1.0, "m": 1e3, "milli": 1e3, "": 1e6}


def parse_unit(text: str | None) -> Unit | None:
    """A brightness unit, or its square, in any of the usual spellings; None if it is neither."""
    letters = re.sub(r"[^a-z0-9]|2|temperature", "", re.sub("\u00b5|\u03bc|\\\\?mu", "u", (text or "").lower()))
    if match := _KELVIN.fullmatch(letters):
        thermodynamic = not match[2] or "cmb" in match[2] or match[2].startswith("therm")
        return Unit("CMB" if thermodynamic else "RJ", _PREFIXES[match[1]], assumed=not match[2])
    if match := _JANSKY.fullmatch(letters):
        return Unit("flux", 1e-9 if "mJy" in (text or "") else {"m": 1.0, "k": 1e-3, "": 1e-6}[match[1]])
    return None
