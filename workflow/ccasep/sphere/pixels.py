"""HEALPix geometry. Maps are RING-ordered, with pixels along the last axis."""

from collections.abc import Callable
from functools import lru_cache
from math import isqrt
from typing import Any

import numpy as np
from ducc0.healpix import Healpix_Base, vec2ang

from ccasep.base.arrays import Array

_LEAST_NSIDE = 4  # that `nside_holding` gives: coarser pixels make a poor quadrature at any multipole


def npix(nside: int) -> int:
    """The number of pixels on the whole sphere."""
    return 12 * nside**2


def nside_of(maps: Array) -> int:
    """The resolution of whole-sky maps (..., pixel)."""
    return isqrt(maps.shape[-1] // 12)


def pixel_area(nside: int) -> float:
    """The solid angle of every pixel, in steradians."""
    return 4 * np.pi / npix(nside)


def nside_holding(lmax: int) -> int:
    """The smallest power of two whose maps hold `lmax` at two multipoles per nside."""
    nside = _LEAST_NSIDE
    while 2 * nside < lmax:
        nside *= 2
    return nside


def base(nside: int) -> Healpix_Base:
    """ducc's description of the RING grid, which converts between pixels, angles and vectors."""
    return Healpix_Base(nside, "RING")


def pixel_vectors(nside: int) -> Array:
    """Unit vectors to the pixels' centres, (pixel, 3)."""
    return base(nside).pix2vec(np.arange(npix(nside)))


def latitudes_deg(nside: int) -> Array:
    """The latitudes of the pixels' centres, (pixel,), positive in the north."""
    rings = base(nside).sht_info()
    ring_latitudes = 90 - np.degrees(rings["theta"])
    return np.repeat(ring_latitudes, rings["nphi"].astype(int))


def tangent_frame(lon_deg: Array, lat_deg: Array) -> tuple[Array, Array, Array]:
    """The unit vectors outward, east and north at some points, each (..., 3)."""
    lon = np.radians(lon_deg)
    lat = np.radians(lat_deg)
    outward = np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1)
    east = np.stack([-np.sin(lon), np.cos(lon), np.zeros_like(lon)], axis=-1)
    north = np.cross(outward, east)
    return outward, east, north


def bearing(points: Array, direction: Array) -> Array:
    """The angle in radians from e_theta towards e_phi of `direction`, seen at unit vectors `points` (..., 3)."""
    x, y, z = np.moveaxis(points, -1, 0)
    dx, dy, dz = np.moveaxis(direction, -1, 0)
    # Both parts carry a factor sin(theta), which leaves the angle as it is and avoids a division at the poles.
    along_phi = x * dy - y * dx
    along_theta = z * (x * dx + y * dy) - (x * x + y * y) * dz
    return np.arctan2(along_phi, along_theta)


@lru_cache(maxsize=8)
def parents(fine: int, coarse: int) -> Array:
    """For each pixel at nside `fine`, the pixel at nside `coarse` that holds it."""
    # In NESTED order the children of a pixel are consecutive.
    children = (fine // coarse) ** 2
    nested_parent = base(fine).ring2nest(np.arange(npix(fine))) // children
    ring_of_nested = base(coarse).nest2ring(np.arange(npix(coarse))).astype(np.int32)
    return ring_of_nested[nested_parent]


def regrade(maps: Array, nside: int) -> Array:
    """Maps (..., pixel) at another nside: the mean of the children, or the value of the parent."""
    current = nside_of(maps)
    if nside == current:
        return maps
    if nside > current:
        return np.take(maps, parents(nside, current), axis=-1)  # indexing would leave the pixels as the slowest axis
    parent = parents(current, nside)
    sums = [np.bincount(parent, weights=row) for row in maps.reshape(-1, maps.shape[-1])]
    children = (current // nside) ** 2
    mean = np.reshape(sums, (*maps.shape[:-1], -1)) / children
    return mean.astype(maps.dtype if maps.dtype.kind == "f" else float)


def _disc_pixels(grid: Healpix_Base, centre: Array, radius: float) -> Array:
    """The indices of the pixels whose centres are within `radius` radians of a unit vector."""
    # ducc gives runs of consecutive pixels, one or two to a ring. They are joined here without a loop.
    starts, stops = grid.query_disc(vec2ang(centre), radius).T
    lengths = stops - starts
    offsets = stops - np.cumsum(lengths)  # from a place in the result to the index of the pixel there
    return np.arange(lengths.sum()) + np.repeat(offsets, lengths)


def _sparse_rows(centres_deg: Array, radius: float, nside: int, weigh: Callable[[Array], Array]) -> Any:
    """A sparse (centre, pixel) matrix of the weights of the pixels within `radius` radians of each centre.

    `weigh` takes the outward, east and north parts, (3, pixel), of those pixels' unit vectors.
    """
    from scipy.sparse import csr_array

    grid = base(nside)
    vectors = pixel_vectors(nside)
    lon_deg, lat_deg = centres_deg.T.astype(float)
    frames = np.stack(tangent_frame(lon_deg, lat_deg), axis=1)
    pixels = []
    weights = []
    for frame in frames:
        nearby = _disc_pixels(grid, frame[0], radius)
        pixels.append(nearby)
        weights.append(weigh(frame @ vectors[nearby].T))
    row_starts = np.cumsum([0, *map(len, pixels)])
    return csr_array((np.concatenate(weights), np.concatenate(pixels), row_starts), shape=(len(frames), npix(nside)))


def cap_weights(centres_deg: Array, radius_deg: float, nside: int, profile: Callable[[Array], Array]) -> Any:
    """A sparse (centre, pixel) matrix of `profile` of the distance over the radius, zero outside.

    `centres_deg` is (centre, 2): longitude and latitude.
    """
    radius = np.radians(radius_deg)

    def weigh(parts: Array) -> Array:
        """The outward part is the cosine of the distance, which rounding can take above one."""
        distance = np.arccos(np.minimum(parts[0], 1))
        return profile(distance / radius)

    return _sparse_rows(centres_deg, radius, nside, weigh)


def square_weights(centres_deg: Array, size_deg: float, nside: int) -> Any:
    """A sparse (centre, pixel) matrix that is one within each gnomonic square, whose sides face east and north.

    `centres_deg` is (centre, 2): longitude and latitude.
    """
    half_side = np.tan(np.radians(size_deg / 2))  # in the tangent plane
    corner_radius = np.arctan(np.sqrt(2) * half_side)

    def weigh(parts: Array) -> Array:
        """A pixel's gnomonic coordinates are its east and north parts over its outward one."""
        outward, east, north = parts
        inside = (np.abs(east) < half_side * outward) & (np.abs(north) < half_side * outward)
        return inside.astype(float)

    return _sparse_rows(centres_deg, corner_radius, nside, weigh)
