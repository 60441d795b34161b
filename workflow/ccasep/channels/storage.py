"""Writing a prepared channel to an .npz file, and reading back as much of it as a stage needs."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ccasep.base.arrays import Array
from ccasep.base.lazy import LazyArrays
from ccasep.channels.channel import COARSE_NSIDE, Channel
from ccasep.channels.gaps import MapPixels
from ccasep.emission.bandpass import Band
from ccasep.files.store import PathLike, array_names, read_arrays, write_arrays
from ccasep.noise.model import GaussianNoise, MatrixNoise, NoiseModel, SimulatedNoise
from ccasep.noise.spectrum import NoiseSpectrum
from ccasep.sphere.modes import Modes
from ccasep.sphere.pixels import nside_of, regrade


def _spectrum_key(field: str) -> str:
    """Return the key under which a field of `NoiseSpectrum` is stored in a channel's .npz file."""
    return "noise_colour" if field == "relative_power" else f"noise_{field}"


def write_channel(path: PathLike, channel: Channel, *, with_maps: bool = True) -> None:
    """Write a channel's coefficients, bandpass, transfer function, splits and noise model to an .npz file.

    With `with_maps` the file also holds the maps of noise level (variance times pixel area) and coverage (valid
    fraction), and copies of them at `COARSE_NSIDE` if they are finer than that. `StoredChannel` reads the file.
    """
    noise = channel.noise
    simulations = noise.simulations if isinstance(noise, SimulatedNoise) else LazyArrays()
    arrays = {
        "name": channel.name,
        "alm": channel.alm,
        "transfer": channel.transfer,
        "sky_filter": channel.sky_filter,
        "noise_transfer": noise.transfer,
        "noise_window": noise.window,
        **{_spectrum_key(name): values for name, values in vars(noise.spectrum).items()},
        **vars(channel.band),
        "simulations": simulations.count,
        "splits": channel.splits.count,
        "added_to_q": channel.added_to_q.count,
        "split_variances": channel.split_variances,
    }
    maps = {"noise_level": noise.level, "coverage": channel.coverage} if with_maps else {}
    if channel.nside > COARSE_NSIDE:
        maps |= {f"coarse_{key}": regrade(values, COARSE_NSIDE) for key, values in maps.items()}
    if channel.pixels:
        arrays |= {f"pixels_{name}": values for name, values in vars(channel.pixels).items()}
    if isinstance(noise, GaussianNoise):
        arrays |= {"map_nside": noise.map_nside, "map_lmax": noise.map_lmax}
    if isinstance(noise, MatrixNoise):
        arrays |= {"noise_root": noise.read_square_root(), "noise_unmeasured": noise.unmeasured}

    def one_at_a_time() -> Iterator[tuple[str, Array]]:
        """Yield the key and coefficients of each noise simulation, split and flaw, so that only one is in memory."""
        for key, members in {
            "simulations": simulations,
            "splits": channel.splits,
            "added_to_q": channel.added_to_q,
        }.items():
            for index, alm in enumerate(members):
                yield f"{key}_{index}", alm

    write_arrays(path, arrays | maps, one_at_a_time(), deflated=("coverage", "coarse_coverage"))


@dataclass(frozen=True)
class StoredChannel:
    """A channel in a file from `write_channel`, of which only as much is read as a stage needs."""

    path: PathLike
    spin: int
    maps_path: PathLike | None = None  # the file with the noise level and coverage, if `path` was written without them

    def _read(self, key: str) -> Array:
        """Read the array stored under `key` in the channel's file."""
        return read_arrays(self.path, key)[key]

    def _map(self, key: str, nside: int) -> Array:
        """Read the channel's noise level or coverage map, at the coarsest stored resolution that serves for `nside`.

        `key` is "noise_level", for covariance (QQ, QU, UU, or II) times pixel area, (packed, pixel) in uK_CMB^2 sr, or
        "coverage", for each pixel's valid fraction, (pixel,) from 0 to 1.
        """
        path = self.maps_path or self.path
        if nside <= COARSE_NSIDE and f"coarse_{key}" in array_names(path):
            key = f"coarse_{key}"
        return read_arrays(path, key)[key]

    def _lazy(self, key: str) -> LazyArrays:
        """Return the stored coefficients under `key`, as a list that reads each on demand.

        The key is "splits", for the maps of parts of the data, "simulations", for the user's noise maps, or
        "added_to_q", for the patterns of offsets and leakage. Each is a_lm (field, coefficient) in uK_CMB.
        """
        return LazyArrays(int(self._read_or(key, 0)), lambda index: self._read(f"{key}_{index}"))

    def _read_or(self, key: str, default: Any) -> Any:
        """Read the array stored under `key`, or return `default` if an earlier release's file lacks it."""
        return self._read(key) if key in array_names(self.path) else default

    def _noise(self, level: Array, coverage: Array) -> NoiseModel:
        """Rebuild the channel's noise model from its file: simulated, dense-matrix or Gaussian, as it was written.

        `level` (packed, pixel), the pixel covariance times pixel area in uK_CMB^2 sr, and `coverage` (pixel,), the
        valid fraction of each pixel, have already been read. The model keeps their resolution.
        """
        transfer = self._read("noise_transfer")
        window = self._read_or("noise_window", np.tile(transfer, (2 if self.spin else 1, 1)))
        white = NoiseSpectrum.as_stated(np.ones_like(window))
        spectrum = NoiseSpectrum(
            **{name: self._read_or(_spectrum_key(name), default) for name, default in vars(white).items()}
        )
        simulations = self._lazy("simulations")
        if simulations.count:
            return SimulatedNoise(level, coverage, spectrum, window, simulations)
        name = str(self._read("name"))
        if "noise_root" in array_names(self.path):
            modes = Modes(len(transfer) - 1, self.spin)
            unmeasured = self._read_or("noise_unmeasured", np.zeros((0, modes.size)))
            return MatrixNoise(
                level, coverage, spectrum, window, modes, name, lambda: self._read("noise_root"), unmeasured
            )
        # Release 1.0.0 took every map to be on the run's own grid.
        map_nside = self._read_or("map_nside", None) or nside_of(self._read("coverage"))
        map_lmax = self._read_or("map_lmax", len(transfer) - 1)
        return GaussianNoise(level, coverage, spectrum, window, self.spin, name, map_nside, map_lmax)

    def _pixels(self) -> MapPixels | None:
        """Read the frame, nside, holes and window of the channel's own map, or return None if the file lacks them."""
        if "pixels_frame" not in array_names(self.path):
            return None
        frame, nside, holes, window = (self._read(f"pixels_{key}") for key in ("frame", "nside", "holes", "window"))
        return MapPixels(str(frame), int(nside), holes, window)

    def reduced(self, nside: int, lmax: int) -> Channel:
        """Read the channel, cut to multipoles up to `lmax` and with its noise level and coverage at `nside`.

        The `Channel` holds a_lm in uK_CMB with their bandpass, beam and noise model. The noise level is each pixel's
        variance times its area, and the coverage is its valid fraction.
        """
        transfer = self._read("transfer")
        splits = self._lazy("splits")
        channel = Channel(
            name=str(self._read("name")),
            band=Band(
                **read_arrays(self.path, "centre_ghz", "frequencies_ghz", "weights"),
                line_weights=self._read_or("line_weights", np.empty(0)),
            ),
            spin=self.spin,
            alm=self._read("alm"),
            transfer=transfer,
            sky_filter=self._read_or("sky_filter", np.ones_like(transfer)),
            noise=self._noise(self._map("noise_level", nside), self._map("coverage", nside)),
            splits=splits,
            split_variances=self._read_or("split_variances", np.full(splits.count, 2.0)),
            pixels=self._pixels(),
            added_to_q=self._lazy("added_to_q"),
        )
        return channel.reduced(nside, lmax)
