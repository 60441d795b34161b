"""From equatorial or ecliptic coordinates to Galactic ones, and back."""

from functools import cache

import numpy as np
from ducc0 import sht

from ccasep.base.arrays import Array
from ccasep.base.stokes import rotate_covariance
from ccasep.sphere.harmonics import lmax_of
from ccasep.sphere.pixels import base, bearing, nside_of, pixel_vectors


@cache
def rotation(source: str, target: str = "galactic") -> Array:
    """The matrix that takes a vector's components from one frame to another."""
    if source == target:
        return np.eye(3)
    from healpy import Rotator

    letters = {"galactic": "G", "equatorial": "C", "ecliptic": "E"}
    # healpy's matrices are orthogonal to a few digits only
    left, _, right = np.linalg.svd(Rotator(coord=[letters[source], letters[target]]).mat)
    return left @ right


def alm_to_galactic(alm: Array, frame: str) -> Array:
    """E and B turn like scalars, which turns the polarization angle too."""
    if frame == "galactic":
        return alm
    m = rotation(frame)
    angles = np.arctan2(m[2, 1], -m[2, 0]), np.arccos(m[2, 2]), np.arctan2(m[1, 2], m[0, 2])
    return sht.rotate_alm(alm, lmax_of(alm), *angles)


def _sources(nside: int, source: str, target: str) -> Array:
    return base(nside).vec2pix(pixel_vectors(nside) @ rotation(source, target))


def turn_scalar(values: Array, source: str, target: str = "galactic") -> Array:
    """A map in another frame, by nearest pixel."""
    return values if source == target else values[_sources(nside_of(values), source, target)]


def covariance_to_galactic(covariance: Array, frame: str) -> Array:
    """A packed Stokes covariance, by nearest pixel."""
    if frame == "galactic":
        return covariance
    nside = nside_of(covariance)
    old_south = bearing(pixel_vectors(nside), -rotation(frame)[:, 2]).astype(np.float32)
    return rotate_covariance(covariance[:, _sources(nside, frame, "galactic")], -old_south)
