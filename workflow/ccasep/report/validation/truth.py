"""A simulation's truth, reduced to what the estimates are compared with."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ccasep.base.arrays import Array
from ccasep.emission.mixing import Component, SkyModel
from ccasep.files.store import PathLike
from ccasep.pipeline.config.sections import Separation
from ccasep.separation.separator import output_transfer
from ccasep.simulation.sky import Foreground
from ccasep.sphere.harmonics import analyse_precisely, filtered, spin_of, synthesise
from ccasep.sphere.pixels import regrade

_PATCH_NSIDE = 32


def load_foregrounds(paths: Sequence[PathLike], sky: Mapping[str, Any]) -> dict[str, Foreground]:
    return {name: Foreground.load(path, name, sky[name]) for path, name in zip(paths, sky, strict=True)}


def true_indices(foregrounds: Mapping[str, Foreground], model: SkyModel, nside: int) -> dict[str, Array]:
    """Each (parameter, pixel): `values`; and, coarser, the component's `power` and its product with them."""
    reduced = []
    for parameter in model.parameters:
        foreground = foregrounds[model.components[parameter.component].name]
        power = (foreground.amplitude.astype(float) ** 2).sum(0)
        values = {**foreground.component.fixed, **foreground.varying}[parameter.key] + 0 * power
        reduced.append([regrade(values, nside), *regrade(np.array([power, power * values]), _PATCH_NSIDE)])
    return dict(zip(("values", "power", "weighted"), map(np.array, zip(*reduced, strict=True)), strict=True))


def as_separated(stokes: Array, settings: Separation) -> Array:
    """A true map at the beam and resolution of the components."""
    transfer = output_transfer(settings, spin_of(stokes))
    return synthesise(filtered(analyse_precisely(stokes, settings.lmax), transfer), settings.nside)


def at_reference(foreground: Foreground, component: Component) -> Array:
    """A true foreground in uK_RJ at the reference frequency of the model's component."""
    assert component.reference_ghz is not None
    scale = foreground.component.brightness(component.reference_ghz, **foreground.varying)
    return foreground.amplitude * np.float32(scale)
