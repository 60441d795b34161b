"""Large-scale Galactic emission, integrated along lines of sight through a model magnetic field.

The field is a logarithmic spiral that tilts out of the plane with height, plus Gaussian turbulence.
Lengths are in kpc, with the Sun at the origin and the Galactic centre along x.
"""

import numpy as np

from ccasep.base.arrays import Array
from ccasep.sphere.pixels import bearing, pixel_vectors

_SUN_RADIUS = 8.2
_PITCH = np.radians(-20)
_TILT = np.radians(20)
_TURBULENCE = 0.9  # rms, over the ordered field
_BOX, _CELLS = 6.0, 48  # the periodic cube that holds the turbulence


def _turbulent_cube(rng: np.random.Generator) -> Array:
    """(3, x, y, z) with a Kolmogorov spectrum below a third of the box."""
    k = np.fft.fftfreq(_CELLS, 1 / _CELLS)
    k_squared = k[:, None, None] ** 2 + k[:, None] ** 2 + k**2
    white = np.fft.fftn(rng.standard_normal((3, *k_squared.shape)), axes=(1, 2, 3))
    cube = np.fft.ifftn(white * (k_squared + 9) ** (-11 / 12) * (k_squared > 0), axes=(1, 2, 3)).real
    return cube * _TURBULENCE / np.sqrt(3) / cube.std()


def _field(position: Array, cube: Array) -> tuple[Array, Array]:
    """The field (point, 3), and each point's distance from the Galaxy's axis."""
    from scipy.ndimage import map_coordinates  # slow to import, and most jobs that import this module only read maps

    x, y, z = position[:, 0] - _SUN_RADIUS, position[:, 1], position[:, 2]
    heading = np.arctan2(y, x) + np.pi / 2 - _PITCH
    tilt = _TILT * np.tanh(z)
    ordered = np.array([np.cos(heading) * np.cos(tilt), np.sin(heading) * np.cos(tilt), np.sin(tilt)])
    cells = position.T * (_CELLS / _BOX)
    turbulent = np.array([map_coordinates(axis, cells, order=1, mode="grid-wrap") for axis in cube])
    return (ordered + turbulent).T, np.hypot(x, y)


def line_of_sight_maps(nside: int, rng: np.random.Generator) -> dict[str, Array]:
    """I, Q and U of synchrotron and of dust, (3, pixel) each, on an arbitrary scale."""
    cube, sight = _turbulent_cube(rng), pixel_vectors(nside)
    maps = {"synchrotron": np.zeros((3, len(sight))), "dust": np.zeros((3, len(sight)))}
    edges = np.geomspace(0.04, 16, 33)
    for distance, step in zip(np.sqrt(edges[1:] * edges[:-1]), np.diff(edges), strict=True):
        field, radius = _field(distance * sight, cube)
        strength = (field**2).sum(1)
        across = strength - (field * sight).sum(1) ** 2
        angle = 2 * bearing(sight, field)  # both are polarized at right angles to the field
        polarized = -across * np.array([np.cos(angle), np.sin(angle)])
        height = np.abs(distance * sight[:, 2])
        electrons = step * np.exp(-radius / 5 - height / 1.0)
        grains = step * np.exp(-radius / 4 - height / 0.15)
        maps["synchrotron"] += electrons * np.array([across, *(0.7 * polarized)])
        maps["dust"] += grains * np.array([np.ones_like(across), *(0.2 * polarized / strength)])
    return maps
