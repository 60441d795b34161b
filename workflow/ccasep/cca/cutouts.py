"""Square gnomonic patches, cut from the sphere without interpolation error."""

from dataclasses import dataclass

import numpy as np
from ducc0 import fft, sht
from ducc0.healpix import vec2ang

from ccasep.base.arrays import Array
from ccasep.base.stokes import rotate_covariance, rotate_stokes
from ccasep.sphere.harmonics import lmax_of
from ccasep.sphere.pixels import base, bearing, nside_of, tangent_frame

_ACCURACY = 3e-6  # relative, of a field's values at the points: about what single precision allows
# Left free, the transform's oversampling would follow the number of points, and so would the last digits.
_LEAST_OVERSAMPLING = 1.99
_MOST_OVERSAMPLING = 2.01


@dataclass(frozen=True)
class FlatGrid:
    """The points of a patch in its tangent plane, close enough together to hold `lmax`.

    Lengths are in radii of the sphere, so they are radians at the centre. y runs north and x east.
    """

    size_deg: float
    lmax: int

    @property
    def width(self) -> float:
        """The length of the square's edge in the plane."""
        return 2 * float(np.tan(np.radians(self.size_deg / 2)))

    @property
    def side(self) -> int:
        """The number of points along an edge: even, quick to transform, and over two a wavelength at `lmax`."""
        wavelengths = self.width * self.lmax / (2 * np.pi)
        return 2 * fft.good_size(int(wavelengths) + 2)

    @property
    def spacing(self) -> float:
        """The distance between neighbouring points."""
        return self.width / self.side

    @property
    def coordinates(self) -> Array:
        """(side,): the x of each column, which is also the y of each row."""
        return (np.arange(self.side) + 0.5 - self.side / 2) * self.width / self.side

    @property
    def secant(self) -> Array:
        """(y, x): of each point's angle from the centre. Its cube is the flat area per solid angle."""
        return np.sqrt(1 + self.coordinates[:, None] ** 2 + self.coordinates**2)

    @property
    def wave_vectors(self) -> Array:
        """(2, side, side / 2 + 1): north and east components, in multipoles, on the half plane of a real FFT."""
        north = np.fft.fftfreq(self.side, self.spacing / (2 * np.pi))
        east = np.fft.rfftfreq(self.side, self.spacing / (2 * np.pi))
        return np.array(np.meshgrid(north, east, indexing="ij"))

    @property
    def multiplicity(self) -> Array:
        """(side, side / 2 + 1): how many modes of the whole plane each entry of the half plane stands for."""
        count = np.full((self.side, self.side // 2 + 1), 2.0)
        count[:, [0, -1]] = 1
        return count


class Cutouts:
    """Samples fields at the points of some patches, with Q and U in each patch's own frame."""

    def __init__(self, grid: FlatGrid, centres: Array) -> None:
        """`centres` is (patch, 2): longitude and latitude in degrees."""
        frame = np.array(tangent_frame(*centres.T.astype(float)))
        outward, east, north = frame[:, :, None, None]
        x = grid.coordinates[None, :, None]
        y = grid.coordinates[:, None, None]
        self._points = (outward + x * east + y * north) / grid.secant[..., None]  # (patch, y, x, 3)
        self._angles = vec2ang(self._points.reshape(-1, 3))
        # Q and U are measured from the local south, which turns across a patch. The centre's serves throughout.
        self._rotation = bearing(self._points, -north).astype(np.float32)

    def of_alm(self, alm: Array, *, spin: int) -> Array:
        """(stokes, patch, y, x): the field whose coefficients are `alm` (field, coefficient)."""
        values = sht.synthesis_general(
            alm=alm.astype(np.complex64),
            spin=spin,
            lmax=lmax_of(alm),
            loc=self._angles,
            epsilon=_ACCURACY,
            sigma_min=_LEAST_OVERSAMPLING,
            sigma_max=_MOST_OVERSAMPLING,
        )
        return rotate_stokes(values.reshape(-1, *self._rotation.shape), self._rotation)

    def pixels(self, like: Array) -> Array:
        """(patch, y, x): the pixel of the map `like` that holds each point."""
        return base(nside_of(like)).vec2pix(self._points)

    def of_covariance(self, covariance: Array, pixels: Array) -> Array:
        """(packed, patch, y, x): a map of covariances (packed, pixel), read at the points' `pixels`."""
        return rotate_covariance(np.take(covariance, pixels, axis=1), self._rotation)
