"""A channel's response to frequency."""

from dataclasses import dataclass

import numpy as np

from ccasep.arrays import Array
from ccasep.units import rj_per_cmb


@dataclass(frozen=True)
class Band:
    """A quadrature rule: the signal in uK_CMB is the sum of `weights` times T_RJ at `frequencies_ghz`."""

    centre_ghz: float
    frequencies_ghz: Array
    weights: Array

    @classmethod
    def delta(cls, frequency_ghz: float) -> "Band":
        frequencies = np.array([float(frequency_ghz)])
        return cls(frequency_ghz, frequencies, 1 / rj_per_cmb(frequencies))
