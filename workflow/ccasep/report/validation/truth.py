"""A simulation's truth, reduced to what the estimates are compared with."""

from collections.abc import Mapping

import numpy as np

from ccasep.base.arrays import Array
from ccasep.emission.mixing import Component, SkyModel
from ccasep.report.true_indices import TrueIndices
from ccasep.separation.resolution import Resolution
from ccasep.simulation.sky import Foreground
from ccasep.sphere.harmonics import analyse_precisely, filtered, synthesise
from ccasep.sphere.pixels import regrade

_PATCH_NSIDE = 32  # fine enough to average over a patch


def true_indices(foregrounds: Mapping[str, Foreground], model: SkyModel, nside: int) -> TrueIndices:
    """Of each parameter that the model fits."""
    values = []
    powers = []
    weighted = []
    for parameter in model.parameters:
        foreground = foregrounds[model.components[parameter.component].name]
        power = (foreground.amplitude.astype(float) ** 2).sum(axis=0)
        number_or_map = {**foreground.component.fixed, **foreground.varying}[parameter.key]
        field = np.full_like(power, number_or_map)
        values.append(regrade(field, nside))
        powers.append(regrade(power, _PATCH_NSIDE))
        weighted.append(regrade(power * field, _PATCH_NSIDE))
    return TrueIndices(np.array(values), np.array(powers), np.array(weighted))


def as_separated(stokes: Array, resolution: Resolution, spin: int) -> Array:
    """A true map (stokes, pixel) at the beam and resolution of the components."""
    alm = analyse_precisely(stokes, resolution.lmax, spin=spin)
    return synthesise(filtered(alm, resolution.transfer(spin)), resolution.nside, spin=spin)


def at_reference(foreground: Foreground, component: Component) -> Array:
    """A true foreground, (stokes, pixel) in uK_RJ, at the reference frequency of the model's component."""
    assert component.reference_ghz is not None
    scale = foreground.component.brightness(component.reference_ghz, **foreground.varying)
    return foreground.amplitude * np.float32(scale)
