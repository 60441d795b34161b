"""The sky model: components, their free parameters and the mixing matrix H."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ccasep.base.arrays import Array
from ccasep.emission.bandpass import Band
from ccasep.emission.laws import Law, find_law, law_defaults

_SUFFIXES = {"synchrotron": "s", "dust": "d"}


def parameter_name(component: str, key: str) -> str:
    """What results call a parameter: beta_s, beta_d, peak_ghz_anomalous."""
    return f"{key}_{_SUFFIXES.get(component, component)}"


@dataclass(frozen=True)
class Parameter:
    name: str
    component: int
    key: str
    start: float
    low: float
    high: float


@dataclass(frozen=True)
class Component:
    """Its amplitude is in uK_RJ at `reference_ghz`; the CMB, which has none, is in uK_CMB."""

    name: str
    law: Law
    reference_ghz: float | None
    fixed: Mapping[str, Any]

    @classmethod
    def from_settings(cls, name: str, settings: Mapping[str, Any]) -> "Component":
        law, reference = find_law(settings["law"], settings.get("module")), settings.get("reference_ghz")
        keys = law_defaults(law)
        fixed = {key: settings[key] for key in keys if isinstance(settings.get(key), int | float)}
        return cls(name, law, reference, fixed)

    @property
    def unit(self) -> str:
        return "uK_CMB" if self.reference_ghz is None else "uK_RJ"

    def brightness(self, frequency_ghz: float, **values: Any) -> Array:
        """uK_RJ at a frequency per unit amplitude."""
        return self._weighted([frequency_ghz], [1.0], values)

    def response(self, band: Band, **values: Any) -> Array:
        """uK_CMB in a band per unit amplitude; the values broadcast."""
        return self._weighted(band.frequencies_ghz, band.weights, values)

    def _weighted(self, frequencies: Any, weights: Any, values: Mapping[str, Any]) -> Array:
        keywords = {**self.fixed, **values}
        total: Any = sum(w * self.law(nu, **keywords) for nu, w in zip(frequencies, weights, strict=True))
        return total if self.reference_ghz is None else total / self.law(self.reference_ghz, **keywords)


@dataclass(frozen=True)
class SkyModel:
    """The CMB is component 0."""

    components: tuple[Component, ...]
    parameters: tuple[Parameter, ...]

    @classmethod
    def from_settings(cls, model: Mapping[str, Mapping[str, Any]]) -> "SkyModel":
        """From the `model` section of a resolved config."""
        names = sorted(model, key=lambda name: name != "cmb")
        parameters = [
            Parameter(parameter_name(name, key), index, key, value["start"], value["min"], value["max"])
            for index, name in enumerate(names)
            for key, value in model[name].items()
            if isinstance(value, Mapping)
        ]
        return cls(tuple(Component.from_settings(name, model[name]) for name in names), tuple(parameters))

    @property
    def names(self) -> list[str]:
        return [parameter.name for parameter in self.parameters]

    @property
    def start(self) -> Array:
        return np.array([parameter.start for parameter in self.parameters])

    @property
    def bounds(self) -> Array:
        """(2, parameter): lowest and highest."""
        return np.array([[p.low for p in self.parameters], [p.high for p in self.parameters]])

    @property
    def owners(self) -> list[int]:
        """The component that each parameter belongs to."""
        return [parameter.component for parameter in self.parameters]

    def own_values(self, component: int, values: Array) -> dict[str, Array]:
        """One component's keywords out of `values` (..., parameter)."""
        return {p.key: values[..., i] for i, p in enumerate(self.parameters) if p.component == component}

    def _column(self, component: int, values: Array, bands: Sequence[Band]) -> Array:
        own = self.own_values(component, values)
        column = np.empty((*values.shape[:-1], len(bands)))
        for i, band in enumerate(bands):
            column[..., i] = self.components[component].response(band, **own)
        return column

    def mixing(self, values: Array, bands: Sequence[Band]) -> Array:
        """H, (..., channel, component), for `values` (..., parameter)."""
        values = np.asarray(values, float)
        return np.stack([self._column(c, values, bands) for c in range(len(self.components))], -1)

    def slopes(self, values: Array, bands: Sequence[Band]) -> Array:
        """(..., channel, parameter): the derivative of the one column of H that each parameter moves."""
        steps = np.diag(1e-5 * np.diff(self.bounds, axis=0)[0])
        columns = [
            (self._column(c, values + step, bands) - self._column(c, values - step, bands)) / (2 * step.sum())
            for c, step in zip(self.owners, steps, strict=True)
        ]
        return np.stack(columns, -1)
