"""Square gnomonic patches, cut from the sphere without interpolation error."""

from dataclasses import dataclass

import numpy as np
from ducc0 import fft, sht
from ducc0.healpix import vec2ang

from ccasep.base.arrays import Array
from ccasep.base.stokes import rotate_covariance, rotate_stokes
from ccasep.sphere.harmonics import lmax_of, spin_of
from ccasep.sphere.pixels import base, bearing, nside_of, tangent_frame


@dataclass(frozen=True)
class FlatGrid:
    """The points of a patch in its tangent plane, close enough together to hold `lmax`."""

    size_deg: float
    lmax: int

    @property
    def width(self) -> float:
        return 2 * float(np.tan(np.radians(self.size_deg / 2)))

    @property
    def side(self) -> int:
        return 2 * fft.good_size(int(self.width * self.lmax / np.pi / 2) + 2)

    @property
    def coordinates(self) -> Array:
        return (np.arange(self.side) + 0.5 - self.side / 2) * self.width / self.side

    @property
    def secant(self) -> Array:
        """Of each point's angle from the centre. Its cube is the flat area per solid angle."""
        return np.sqrt(1 + self.coordinates[:, None] ** 2 + self.coordinates**2)

    @property
    def wave_vectors(self) -> tuple[Array, Array]:
        """North and east components, in multipoles, on the half plane of a real FFT."""
        step = self.width / self.side / (2 * np.pi)
        north, east = np.fft.fftfreq(self.side, step), np.fft.rfftfreq(self.side, step)
        return north[:, None] + 0 * east, east + 0 * north[:, None]

    @property
    def multiplicity(self) -> Array:
        """How many modes of the whole plane each entry of the half plane stands for."""
        count = np.full((self.side, self.side // 2 + 1), 2.0)
        count[:, [0, -1]] = 1
        return count


class Cutouts:
    """Samples fields at the points of some patches, with Q and U in each patch's own frame."""

    def __init__(self, grid: FlatGrid, centres: Array) -> None:
        outward, east, north = (v[:, None, None] for v in tangent_frame(*centres.T.astype(float)))
        x = grid.coordinates[:, None]
        self._points = (outward + x * east + x[:, None] * north) / grid.secant[..., None]
        self._turn = bearing(self._points, -north).astype(np.float32)
        self._angles = vec2ang(self._points.reshape(-1, 3))

    def of_alm(self, alm: Array) -> Array:
        """(stokes, patch, y, x)."""
        values = sht.synthesis_general(
            alm=alm.astype(np.complex64),
            spin=spin_of(alm),
            lmax=lmax_of(alm),
            loc=self._angles,
            epsilon=3e-6,
            # Left free, the oversampling follows the number of points, and so would the last digits.
            sigma_min=1.99,
            sigma_max=2.01,
        )
        return rotate_stokes(values.reshape(-1, *self._turn.shape), self._turn)

    def pixels(self, like: Array) -> Array:
        """(patch, y, x): the pixel of the map `like` that holds each point."""
        return base(nside_of(like)).vec2pix(self._points)

    def of_covariance(self, covariance: Array, pixels: Array) -> Array:
        """(packed, patch, y, x)."""
        return rotate_covariance(np.take(covariance, pixels, axis=1), self._turn)
