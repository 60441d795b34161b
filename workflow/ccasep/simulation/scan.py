"""The pattern of a satellite's noise over the sky."""

from functools import lru_cache

import numpy as np

from ccasep.base.arrays import Array
from ccasep.sphere.harmonics import smooth_scalars
from ccasep.sphere.pixels import base, bearing, npix, tangent_frame
from ccasep.sphere.windows import gaussian_beam

_ECLIPTIC_POLE_DEG = (96.384, 29.811)  # Galactic longitude and latitude
_OPENING, _PRECESSION = np.radians(85), np.radians(7.5)
_MONTHS = 14
_IMBALANCE = 0.2  # excess weight of the detectors that lie along the scan
_NSIDE = 32


@lru_cache(maxsize=1)
def _planck_moments() -> Array:
    """Hits, and hits times cos and sin of four times the scan angle, (3, pixel)."""
    pole, first, second = tangent_frame(*map(np.array, _ECLIPTIC_POLE_DEG))
    year = np.linspace(0, 2 * np.pi * _MONTHS / 12, 900)[:, None, None]
    away = np.cos(year) * first + np.sin(year) * second
    wobble = np.cos(2 * year) * pole + np.sin(2 * year) * np.cross(pole, away)
    axis = np.cos(_PRECESSION) * away + np.sin(_PRECESSION) * wobble
    side = np.cross(pole, axis)
    side /= np.linalg.norm(side, axis=-1, keepdims=True)
    spin = np.linspace(0, 2 * np.pi, 540, endpoint=False)[:, None] + 977 * year
    circle = np.cos(spin) * side + np.sin(spin) * np.cross(axis, side)
    sight = np.cos(_OPENING) * axis + np.sin(_OPENING) * circle
    angle = 4 * bearing(sight, np.cross(axis, sight)).ravel()
    pixel = base(_NSIDE).vec2pix(sight.reshape(-1, 3))
    return np.array([np.bincount(pixel, w, npix(_NSIDE)) for w in (None, np.cos(angle), np.sin(angle))])


def noise_pattern(scan: str, nside: int) -> Array:
    """(QQ, QU, UU) over the sky, such that (QQ + UU) / 2 averages to one."""
    if scan == "uniform":
        return np.repeat(np.array([[1], [0], [1]], np.float32), npix(nside), axis=1)
    hits, cos, sin = smooth_scalars(_planck_moments().astype("f4"), gaussian_beam(300, 90), nside)
    cos, sin = _IMBALANCE * cos / hits, _IMBALANCE * sin / hits
    pattern = np.array([1 - cos, -sin, 1 + cos]) / (hits * (1 - cos**2 - sin**2))
    return pattern / pattern[::2].mean()
