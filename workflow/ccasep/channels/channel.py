"""The standard form of a channel, which is all that later stages know of the data."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from ccasep.base.arrays import Array
from ccasep.base.seeds import stream
from ccasep.base.stokes import covariance_root, draw_correlated
from ccasep.emission.bandpass import Band
from ccasep.files.store import PathLike, read_arrays, write_arrays
from ccasep.sphere.harmonics import analyse, filtered, lmax_of, resize, spin_of
from ccasep.sphere.pixels import nside_of, pixel_area, regrade

COARSE_NSIDE = 128  # stored beside the full resolution, which the fits then need not read
_LAZY = ("simulations", "splits")


@dataclass(frozen=True)
class LazyArrays:
    """Arrays read only when asked for, since hundreds of noise simulations would not fit in memory."""

    count: int = 0
    read: Callable[[int], Array] = np.empty


@dataclass(frozen=True)
class Channel:
    """alm = transfer x sky + noise_transfer x (white noise of the given level); Galactic, COSMO, uK_CMB."""

    name: str
    band: Band
    alm: Array  # (field, coefficient)
    transfer: Array  # (l,): beam times pixel window
    noise_transfer: Array  # (l,)
    noise_level: Array  # packed covariance times pixel area, uK^2 sr, so that it does not depend on nside
    coverage: Array  # (pixel,): the share of each pixel that holds valid data
    simulations: LazyArrays = field(default_factory=LazyArrays)  # coefficients of the user's noise maps
    splits: LazyArrays = field(default_factory=LazyArrays)  # coefficients of its two halves

    @property
    def spin(self) -> int:
        return spin_of(self.alm)

    @property
    def lmax(self) -> int:
        return lmax_of(self.alm)

    @property
    def nside(self) -> int:
        return nside_of(self.coverage)

    def reduced(self, nside: int, lmax: int) -> "Channel":
        """With fewer multipoles, and its noise and coverage at another nside."""
        return replace(
            self,
            alm=resize(self.alm, lmax),
            transfer=self.transfer[: lmax + 1],
            noise_transfer=self.noise_transfer[: lmax + 1],
            noise_level=regrade(self.noise_level, nside),
            coverage=regrade(self.coverage, nside),
        )

    @cached_property
    def _noise_root(self) -> Array:
        return covariance_root(self.noise_level / np.float32(pixel_area(self.nside)))

    def draw_pixels(self, seed: int, index: int, purpose: str = "noise") -> Array:
        """(stokes, pixel): white noise of the channel's level."""
        return draw_correlated(self._noise_root, stream(seed, purpose, self.name, index))

    def observe_noise(self, pixels: Array) -> Array:
        """The coefficients, to be treated like `alm`, that such noise leaves."""
        return filtered(analyse(pixels, self.lmax), self.noise_transfer)

    def draw_noise(self, seed: int, index: int, *, difference: bool = False) -> Array:
        """One realisation of the noise, or of the splits' half difference, which is as large and independent."""
        if count := self.simulations.count:
            return resize(self.simulations.read((index + difference) % count), self.lmax)
        return self.observe_noise(self.draw_pixels(seed, index, "difference" if difference else "noise"))

    def save(self, path: PathLike) -> None:
        coarse = min(self.nside, COARSE_NSIDE)
        arrays = {key: getattr(self, key) for key in ("name", "alm", "transfer", "noise_transfer")}
        for key in ("noise_level", "coverage"):
            arrays |= {key: getattr(self, key), f"coarse_{key}": regrade(getattr(self, key), coarse)}
        lazy = {key: getattr(self, key) for key in _LAZY}
        arrays |= vars(self.band) | {key: values.count for key, values in lazy.items()}
        write_arrays(path, arrays, ((f"{key}_{i}", own.read(i)) for key, own in lazy.items() for i in range(own.count)))

    @classmethod
    def load(cls, path: PathLike, nside: int, lmax: int) -> "Channel":
        prefix = "coarse_" if nside <= COARSE_NSIDE else ""
        band = Band(**read_arrays(path, "centre_ghz", "frequencies_ghz", "weights"))
        keys = ("name", "alm", "transfer", "noise_transfer", f"{prefix}noise_level", f"{prefix}coverage")
        arrays = {key.removeprefix("coarse_"): value for key, value in read_arrays(path, *keys).items()}
        arrays |= {
            key: LazyArrays(count, partial(_member, path, key)) for key, count in read_arrays(path, *_LAZY).items()
        }
        return cls(band=band, **arrays).reduced(nside, lmax)


def _member(path: PathLike, key: str, index: int) -> Array:
    return read_arrays(path, f"{key}_{index}").popitem()[1]


def load_channels(paths: Sequence[PathLike], nside: int, lmax: int) -> list[Channel]:
    return [Channel.load(path, nside, lmax) for path in paths]


def common_coverage(channels: Sequence[Channel]) -> Array:
    return np.min([channel.coverage for channel in channels], axis=0)
