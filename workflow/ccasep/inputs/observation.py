"""A channel's maps in their own pixels, whether they come from the user's files or from a simulation."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ccasep.base.arrays import Array
from ccasep.base.assumptions import assume
from ccasep.base.errors import InputError
from ccasep.base.lazy import LazyArrays
from ccasep.base.stokes import rotate_covariance, rotate_stokes
from ccasep.emission.bandpass import Band
from ccasep.inputs.instrument import band_of
from ccasep.inputs.maps.stokes import StokesSource, companion, intensity_beside, stokes_source
from ccasep.inputs.noise.matrix import MatrixSquareRoot, matrix_source, pixel_covariance
from ccasep.inputs.noise.sources import noise_source
from ccasep.inputs.settings import ChannelSettings
from ccasep.sphere.grids import Grid, HealpixGrid
from ccasep.sphere.pixels import nside_of


@dataclass(frozen=True)
class Observation:
    """One channel's maps and noise, on their own pixels and in their own coordinate frame.

    Every map is (stokes, pixel), holding I or Q and U. It is in uK_CMB, with the COSMO sign of U, and is NaN where it
    has no value.
    """

    spin: int  # 0 for I, 2 for Q and U
    maps: Array
    # (packed, pixel): each pixel's noise covariance (QQ, QU, UU), or (II,), in uK_CMB^2. None if there are `noise_maps`
    covariance: Array | None
    splits: Sequence[Array] = ()  # maps made from independent parts of the data
    noise_maps: LazyArrays = field(default_factory=LazyArrays)  # the user's noise simulations
    frame: str = "galactic"
    source: StokesSource | None = None  # the user's files, whose units are to be checked; None for a simulation
    noise_root: MatrixSquareRoot | None = None  # the square root of the dense noise covariance, if one is given
    intensity: Array | None = None  # (pixel,): the I beside Q and U, if its leakage is fitted. It is never calibrated.

    @property
    def grid(self) -> Grid:
        """The pixelisation of the maps: that of the user's files, or HEALPix for a simulation."""
        return self.source.grid if self.source else HealpixGrid(nside_of(self.maps))

    def divided_by(self, weights: Array) -> "Observation":
        """Return a copy with the map, its splits and its noise simulations divided by `weights` (pixel,).

        This undoes a mask by which they were multiplied. Splits are maps made from independent parts of the data. The
        noise covariance is left as it is.
        """
        noise_maps = self.noise_maps
        return replace(
            self,
            maps=self.maps / weights,
            intensity=None if self.intensity is None else self.intensity / weights,
            splits=[split / weights for split in self.splits],
            noise_maps=LazyArrays(noise_maps.count, lambda index: noise_maps.read(index) / weights),
        )

    def calibrated(self, gain: float, angle_deg: float) -> "Observation":
        """Return the observation with the instrument's gain and polarization angle taken out of its maps and noise.

        Every map is divided by `gain`, and its Q + iU is multiplied by exp(-2i angle), for `angle_deg` in degrees with
        the COSMO sign. The splits, noise simulations and covariances are transformed to match.
        """
        if gain == 1 and angle_deg == 0:
            return self
        angle = np.array(np.radians(angle_deg), np.float32)

        def restored(stokes: Array) -> Array:
            """Return maps (stokes, ...) of I, or Q and U, with the angle error rotated out and the gain divided out."""
            return rotate_stokes(stokes, angle) / gain

        noise_maps = self.noise_maps
        square_root = self.noise_root
        return replace(
            self,
            maps=restored(self.maps),
            covariance=None if self.covariance is None else rotate_covariance(self.covariance, angle) / gain**2,
            splits=list(map(restored, self.splits)),
            noise_maps=LazyArrays(noise_maps.count, lambda index: restored(noise_maps.read(index))),
            noise_root=None
            if square_root is None
            else MatrixSquareRoot(*(restored(columns.swapaxes(0, 1)).swapaxes(0, 1) for columns in square_root)),
        )


def _read_intensity(settings: ChannelSettings, source: StokesSource, band: Band) -> Array | None:
    """Read the I (pixel,), in uK_CMB, that goes with the Q and U of `source`, or return None if none can be read."""
    intensity = intensity_beside(settings, source, band)
    try:
        return intensity.read()[0] if intensity else None
    except InputError as error:
        assume(source.tables[0].path, f"has an I that cannot be read ({error})", "that none of it leaks into Q and U")
        return None


def read_observation(settings: ChannelSettings, spin: int, *, with_intensity: bool = False) -> Observation:
    """Read a channel's map, splits and noise from the files that its settings name.

    Splits are maps made from independent parts of the data. `spin` is 0 to read I, or 2 to read Q and U. The maps, each
    (stokes, pixel), are converted to uK_CMB and the COSMO sign of U, and stay on their own pixels and in their own
    frame. Noise simulations are read only when they are used. `with_intensity` also reads any I beside Q and U.
    """
    band = band_of(settings)
    source = stokes_source(settings, spin, band)
    noise_paths = settings.noise.simulations or []

    def read_noise_map(index: int) -> Array:
        """Read the user's noise simulation of this index, as (stokes, pixel) in uK_CMB."""
        return companion(settings, [noise_paths[index]], source, band).read()

    covariance = noise_root = None
    if settings.noise.matrix:
        noise_root = matrix_source(source, settings, band).read_square_root()
        covariance = pixel_covariance(noise_root.measured)
    elif not noise_paths:
        covariance = noise_source(source, settings, band).read()
    return Observation(
        spin=spin,
        maps=source.read(),
        covariance=covariance,
        splits=[companion(settings, paths, source, band).read() for paths in settings.splits or ()],
        noise_maps=LazyArrays(len(noise_paths), read_noise_map),
        frame=source.frame,
        source=source,
        noise_root=noise_root,
        intensity=_read_intensity(settings, source, band) if with_intensity else None,
    )
