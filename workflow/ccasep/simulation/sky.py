"""The true sky of a simulation."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ccasep.base.arrays import Array
from ccasep.base.seeds import stream
from ccasep.emission.bandpass import Band
from ccasep.emission.mixing import Component
from ccasep.files.products import Columns, read_maps, stokes_columns, stokes_names
from ccasep.files.store import PathLike
from ccasep.sphere.harmonics import draw_alm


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
