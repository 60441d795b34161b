"""Physical constants and brightness units. Inside the library every map is in uK_CMB."""

import numpy as np
from numpy.typing import ArrayLike

from ccasep.arrays import Array

H_OVER_K = 0.04799243073  # K / GHz
T_CMB_K = 2.7255
ARCMIN = np.pi / 180 / 60  # radians


def rj_per_cmb(frequency_ghz: ArrayLike) -> Array:
    """Rayleigh-Jeans temperature per unit of thermodynamic temperature."""
    x = H_OVER_K * np.asarray(frequency_ghz, float) / T_CMB_K
    return x**2 * np.exp(-x) / np.expm1(-x) ** 2
