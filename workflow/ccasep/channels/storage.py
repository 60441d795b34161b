"""A channel's standard form in a file."""

from collections.abc import Iterator
from dataclasses import dataclass

from ccasep.base.arrays import Array
from ccasep.base.lazy import LazyArrays
from ccasep.channels.channel import COARSE_NSIDE, Channel
from ccasep.channels.noise_model import GaussianNoise, NoiseModel, SimulatedNoise
from ccasep.emission.bandpass import Band
from ccasep.files.store import PathLike, array_names, read_arrays, write_arrays
from ccasep.sphere.pixels import nside_of, regrade


def write_channel(path: PathLike, channel: Channel) -> None:
    """An .npz file, which holds the noise level and the coverage at `COARSE_NSIDE` too."""
    noise = channel.noise
    coarse_nside = min(channel.nside, COARSE_NSIDE)
    simulations = noise.simulations if isinstance(noise, SimulatedNoise) else LazyArrays()
    arrays = {
        "name": channel.name,
        "alm": channel.alm,
        "transfer": channel.transfer,
        "noise_transfer": noise.transfer,
        "noise_level": noise.level,
        "coarse_noise_level": regrade(noise.level, coarse_nside),
        "coverage": channel.coverage,
        "coarse_coverage": regrade(channel.coverage, coarse_nside),
        **vars(channel.band),
        "simulations": simulations.count,
        "splits": channel.splits.count,
    }
    if isinstance(noise, GaussianNoise):
        arrays |= {"map_nside": noise.map_nside, "map_lmax": noise.map_lmax}

    def one_at_a_time() -> Iterator[tuple[str, Array]]:
        """The members that are never all in memory together."""
        for key, members in (("simulations", simulations), ("splits", channel.splits)):
            for index, alm in enumerate(members):
                yield f"{key}_{index}", alm

    write_arrays(path, arrays, one_at_a_time())


@dataclass(frozen=True)
class StoredChannel:
    """A file from `write_channel`, of which only as much is read as a stage needs."""

    path: PathLike
    spin: int

    def _read(self, key: str) -> Array:
        """One member of the file."""
        return read_arrays(self.path, key)[key]

    def _lazy(self, key: str) -> LazyArrays:
        """The numbered members of one kind."""
        return LazyArrays(int(self._read(key)), lambda index: self._read(f"{key}_{index}"))

    def _noise(self, level: Array) -> NoiseModel:
        """The noise model, with the level at the resolution at which it was read."""
        transfer = self._read("noise_transfer")
        simulations = self._lazy("simulations")
        if simulations.count:
            return SimulatedNoise(level, transfer, simulations)
        if "map_nside" in array_names(self.path):
            grid = read_arrays(self.path, "map_nside", "map_lmax")
        else:  # release 1.0.0 took every map to be on the run's own grid
            grid = {"map_nside": nside_of(self._read("coverage")), "map_lmax": len(transfer) - 1}
        return GaussianNoise(level, transfer, self.spin, str(self._read("name")), **grid)

    def reduced(self, nside: int, lmax: int) -> Channel:
        """As `Channel.reduced`."""
        prefix = "coarse_" if nside <= COARSE_NSIDE else ""
        channel = Channel(
            name=str(self._read("name")),
            band=Band(**read_arrays(self.path, "centre_ghz", "frequencies_ghz", "weights")),
            spin=self.spin,
            alm=self._read("alm"),
            transfer=self._read("transfer"),
            noise=self._noise(self._read(f"{prefix}noise_level")),
            coverage=self._read(f"{prefix}coverage"),
            splits=self._lazy("splits"),
        )
        return channel.reduced(nside, lmax)
