"""The moments' shapes in frequency and in multipole, for a Galaxy that need not obey the model's SEDs.

A moment is the emission that the variation of an SED over the sky adds to its foreground. Both of its shapes follow
from that foreground as it was measured. See docs/methods/moment-fit.md.
"""

import numpy as np

from ccasep.base.arrays import Array
from ccasep.moments.expansion import MomentExpansion
from ccasep.moments.mean_seds import MeanSeds

_POWER_LAW_SCATTER = 0.2  # the rms of ln C_l about a power law, in a foreground's true bandpowers


def as_measured(moments: Array, component_indices: list[int], seds: MeanSeds, expansion: MomentExpansion) -> Array:
    """Scale the SEDs of the model's `moments` (channel, moment) by each foreground's measured SED over the model's.

    A change of an index multiplies the emission that is really there. If dust is 30% brighter at 100 GHz than the
    model's, so are its moments, and so is what they leave in the CMB. A wrong gain scales them in the same way.
    `component_indices` has each moment's foreground, and `seds` are the mean SEDs of one region of the sky. The result
    has the shape and unit of `moments`.
    """
    model = expansion.mixing(seds.pivots.offsets)
    ratios = np.divide(seds.mixing[:, 1:], model, out=np.ones_like(model), where=model != 0)
    # Lines trace the dust so closely that the regression confuses them. So their channels take their neighbours' ratio.
    of_lines = np.array([component.has_lines for component in expansion.foregrounds])
    holds_line = model[:, of_lines].any(axis=1)
    if not holds_line.all():
        log_frequency = np.log([band.centre_ghz for band in expansion.bands.values()])
        clear = np.flatnonzero(~holds_line)[np.argsort(log_frequency[~holds_line])]
        for ratio in ratios.T:
            ratio[holds_line] = np.interp(log_frequency[holds_line], log_frequency[clear], ratio[clear])
    return moments * ratios[:, component_indices]


def _without_noise(total: Array, noise: Array, modes: Array) -> Array:
    """Return positive estimates (bin, foreground) of the foregrounds' C_l, from their `total` with `noise`.

    The estimate is the difference where that is well measured, and tends to its standard error where it is not. Both
    arrays are (bin, foreground), in one unit, and `modes` (bin,) counts each bin's modes.
    """
    difference = total - noise
    variance = 2 * noise**2 / modes[:, None]
    return (difference + np.sqrt(difference**2 + 4 * variance)) / 2


def moment_spectra(total: Array, noise: Array, modes: Array, ell: Array) -> Array:
    """Return the spectrum (bin, foreground) that each foreground's moments are taken to follow, but for a slope.

    A moment is the foreground's map times a map of a parameter, so its spectrum is a convolution of their two. If the
    parameter varies slowly, the foreground's bandpowers survive that. If it varies quickly, their features are smoothed
    away. The result is the geometric mean of the two limits: the bandpowers, and a power law through them.

    Parameters
    ----------
    total, noise : (bin, foreground) array
        The foregrounds' measured C_l with noise, and that noise, in any one unit, which is also the result's.
    modes, ell : (bin,) array
        Each bin's number of modes and typical multipole.
    """
    powers = _without_noise(total, noise, modes)
    log_errors = np.sqrt(2 / modes[:, None] * (total / powers) ** 2 + _POWER_LAW_SCATTER**2)
    design = np.column_stack([np.ones(len(ell)), np.log(ell)])
    log_power_laws = [
        design @ np.linalg.lstsq(design / errors[:, None], values / errors)[0]
        for values, errors in zip(np.log(powers).T, log_errors.T, strict=True)
    ]
    return np.sqrt(powers * np.exp(log_power_laws).T)
