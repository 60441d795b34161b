"""HEALPix geometry. Maps are RING-ordered, with pixels along the last axis."""

from collections.abc import Callable
from functools import lru_cache
from math import isqrt
from typing import Any

import numpy as np
from ducc0.healpix import Healpix_Base, vec2ang

from ccasep.base.arrays import Array


def npix(nside: int) -> int:
    return 12 * nside**2


def nside_of(maps: Array) -> int:
    return isqrt(maps.shape[-1] // 12)


def pixel_area(nside: int) -> float:
    """Steradians."""
    return 4 * np.pi / npix(nside)


def nside_holding(lmax: int) -> int:
    """The smallest power of two whose maps hold `lmax` at two multipoles per nside."""
    return max(4, 1 << max(0, (lmax - 1).bit_length() - 1))


def base(nside: int) -> Healpix_Base:
    return Healpix_Base(nside, "RING")


def pixel_vectors(nside: int) -> Array:
    """Unit vectors, (pixel, 3)."""
    return base(nside).pix2vec(np.arange(npix(nside)))


def latitudes_deg(nside: int) -> Array:
    rings = base(nside).sht_info()
    return np.repeat(90 - np.degrees(rings["theta"]), rings["nphi"].astype(int))


def tangent_frame(lon_deg: Array, lat_deg: Array) -> tuple[Array, Array, Array]:
    """The unit vectors outward, east and north, each (..., 3)."""
    lon, lat = np.radians(lon_deg), np.radians(lat_deg)
    outward = np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], -1)
    east = np.stack([-np.sin(lon), np.cos(lon), np.zeros_like(lon)], -1)
    return outward, east, np.cross(outward, east)


def bearing(points: Array, direction: Array) -> Array:
    """The angle in radians from e_theta towards e_phi of `direction`, seen at unit vectors `points`."""
    x, y, z = np.moveaxis(points, -1, 0)
    dx, dy, dz = np.moveaxis(direction, -1, 0)
    return np.arctan2(x * dy - y * dx, z * (x * dx + y * dy) - (x * x + y * y) * dz)


@lru_cache(maxsize=8)
def parents(fine: int, coarse: int) -> Array:
    """For each pixel at nside `fine`, the pixel at nside `coarse` that holds it."""
    shift = 2 * (fine.bit_length() - coarse.bit_length())
    nested = base(fine).ring2nest(np.arange(npix(fine))) >> shift
    return base(coarse).nest2ring(np.arange(npix(coarse))).astype(np.int32)[nested]


def regrade(maps: Array, nside: int) -> Array:
    """Maps at another nside: the mean of the children, or the value of the parent."""
    current = nside_of(maps)
    if nside >= current:
        return maps if nside == current else maps[..., parents(nside, current)]
    rows = [np.bincount(parents(current, nside), row) for row in maps.reshape(-1, maps.shape[-1])]
    mean = np.reshape(rows, (*maps.shape[:-1], -1)) * (nside / current) ** 2
    return mean.astype(maps.dtype if maps.dtype.kind == "f" else float)


def _sparse_rows(centres_deg: Array, radius: float, nside: int, weigh: Callable[[Array], Array]) -> Any:
    """A sparse (centre, pixel) matrix. `weigh` takes the (outward, east, north) parts of nearby pixels."""
    from scipy.sparse import csr_array

    grid, vectors = base(nside), pixel_vectors(nside)
    rows, weights = [], []
    for frame in np.stack(tangent_frame(*centres_deg.T.astype(float)), 1):
        spans = grid.query_disc(vec2ang(frame[0]), radius)
        lengths = spans[:, 1] - spans[:, 0]
        rows.append(np.arange(lengths.sum()) + np.repeat(spans[:, 1] - np.cumsum(lengths), lengths))
        weights.append(weigh(frame @ vectors[rows[-1]].T))
    starts = np.cumsum([0, *map(len, rows)])
    return csr_array((np.concatenate(weights), np.concatenate(rows), starts), (len(rows), npix(nside)))


def cap_weights(centres_deg: Array, radius_deg: float, nside: int, profile: Callable[[Array], Array]) -> Any:
    """A sparse (centre, pixel) matrix of `profile` of the distance over the radius, zero outside."""
    radius = np.radians(radius_deg)
    return _sparse_rows(centres_deg, radius, nside, lambda v: profile(np.arccos(np.minimum(v[0], 1)) / radius))


def square_weights(centres_deg: Array, size_deg: float, nside: int) -> Any:
    """A sparse (centre, pixel) matrix that is one within each gnomonic square."""
    half = np.tan(np.radians(size_deg / 2))
    return _sparse_rows(
        centres_deg, np.arctan(half * 2**0.5), nside, lambda v: 1.0 * (np.abs(v[1:]) < half * v[0]).all(0)
    )
