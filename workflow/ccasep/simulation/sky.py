"""The true sky of a simulation, and what a channel sees of it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ccasep.arrays import Array, covariance_root, draw_correlated, mean_variance
from ccasep.channels.noise import depth_covariance
from ccasep.config.channels import ChannelSettings
from ccasep.emission.bandpass import Band
from ccasep.emission.mixing import Component
from ccasep.files.products import Columns, read_maps, stokes_columns, stokes_names
from ccasep.files.store import PathLike
from ccasep.seeds import stream
from ccasep.simulation.scan import noise_pattern
from ccasep.sphere.harmonics import analyse_precisely, draw_alm, filtered, lmax_of, synthesise


@dataclass(frozen=True)
class Foreground:
    component: Component
    amplitude: Array  # (stokes, pixel), uK_RJ at the component's reference frequency
    varying: dict[str, Array]  # the parameters that change over the sky

    def in_band(self, band: Band) -> Array:
        """uK_CMB."""
        return self.amplitude * np.float32(self.component.response(band, **self.varying))

    def columns(self) -> Columns:
        parameters = {key.upper(): (values, "") for key, values in self.varying.items()}
        return stokes_columns(self.amplitude, "uK_RJ") | parameters

    @classmethod
    def load(cls, path: PathLike, name: str, settings: Mapping[str, Any]) -> "Foreground":
        maps = read_maps(path)
        amplitude = np.array([maps.pop(key) for key in stokes_names(1 if "I_STOKES" in maps else 2)])
        varying = {key.lower(): values.astype(float) for key, values in maps.items()}
        return cls(Component.from_settings(name, settings), amplitude, varying)


def draw_cmb(spectra: Array, seed: int) -> Array:
    """The CMB's coefficients, in uK_CMB."""
    return draw_alm(spectra, stream(seed, "cmb"))


def observe(cmb: Array, foregrounds: list[Foreground], band: Band, transfer: Array, nside: int) -> Array:
    """The noiseless map of a channel, (stokes, pixel) in uK_CMB. `transfer` is beam times pixel window."""
    alm = cmb
    if foregrounds:
        total = np.sum([foreground.in_band(band) for foreground in foregrounds], axis=0)
        alm = cmb + analyse_precisely(total, lmax_of(cmb))
    return synthesise(filtered(alm, transfer), nside)


def white_noise(
    channel: ChannelSettings, scan: str, nside: int, stokes: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """A noise map in uK_CMB and its packed covariance per pixel; NaN where a hit map has no hits."""
    covariance = depth_covariance(channel.noise, nside, stokes)
    if not channel.noise.hits:
        pattern = noise_pattern(scan, nside)
        covariance = covariance[0] * (pattern if stokes == 2 else mean_variance(pattern)[None])
    return draw_correlated(covariance_root(covariance), rng), covariance
