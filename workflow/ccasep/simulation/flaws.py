"""The flaws of a simulated instrument, which the analysis is not told of."""

from dataclasses import dataclass

import numpy as np

from ccasep.base.arrays import Array
from ccasep.base.seeds import stream
from ccasep.base.stokes import rotate_stokes

_POLARIZATION_FRACTION = 0.1  # of the Galaxy, which gives the I that goes with its simulated Q and U


@dataclass(frozen=True)
class ChannelFlaws:
    """One channel's errors of polarization angle and of zero level, and the leakage of I into its Q and U."""

    angle_deg: float  # beyond any that the config states, and in the same sense
    offsets: Array  # (2,): the constants in Q and in U, in uK_CMB
    leakage: Array  # (2,): the fractions of I in Q and in U

    @classmethod
    def draw(
        cls, seed: int, channel: str, *, angle_rms_deg: float, offset_rms_uk: float, leakage_rms: float
    ) -> "ChannelFlaws":
        """Draw the flaws of the channel named `channel` from independent Gaussians of these widths."""
        normals = stream(seed, "flaws", channel).standard_normal(5)
        return cls(angle_rms_deg * normals[0], offset_rms_uk * normals[1:3], leakage_rms * normals[3:])

    @property
    def parameters(self) -> Array:
        """The angle in radians, the two offsets and the two leakages, (5,), in the order in which they are fitted."""
        return np.array([np.radians(self.angle_deg), *self.offsets, *self.leakage])

    def observe(self, stokes: Array, intensity: Array | None) -> Array:
        """Return the map (stokes, pixel) that the channel makes of Q and U `stokes` and of any `intensity` (pixel,).

        All are in uK_CMB.
        """
        observed = rotate_stokes(stokes, np.array(-np.radians(self.angle_deg))) + self.offsets[:, None]
        return observed if intensity is None else observed + np.outer(self.leakage, intensity)


def galactic_intensity(galaxy: Array) -> Array:
    """Return an I (pixel,) to go with the Galaxy's Q and U, `galaxy` (stokes, pixel), which is 10% polarized."""
    return np.hypot(*galaxy) / _POLARIZATION_FRACTION


@dataclass(frozen=True)
class PairedNoise:
    """The noise that a simulated channel shares with one other."""

    pair: int  # names the random stream that the two have in common
    white_correlation: float  # of their white noise
    red_correlation: float  # of their noise above the white level

    def power(self, relative_power: Array) -> Array:
        """Return the shared part (field, l) of a channel's noise spectrum `relative_power`, which is one if white."""
        white = np.minimum(relative_power, 1)
        return self.white_correlation * white + self.red_correlation * (relative_power - white)
