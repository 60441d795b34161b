"""Maps of the variance that errors in the indices cause.

Perturbed weights change the noise in a map as well as its foregrounds. That change is no residual, and it
would make the mask follow the noise, so it is measured on noise alone and subtracted.
"""

from collections.abc import Iterable

import numpy as np

from ccasep.arrays import Array, mean_variance, pack
from ccasep.montecarlo.experiment import Experiment, counted
from ccasep.separation.separator import Separator, combine
from ccasep.sphere.pixels import npix, nside_of, regrade
from ccasep.sphere.windows import mode_density

_NSIDE = 128
_NOISE_DRAWS = 2
_SIGNIFICANCE = 4


def _products(maps: Array) -> Array:
    """(component, packed, pixel) of (component, stokes, pixel), at no more than `_NSIDE`."""
    stokes = maps.swapaxes(0, 1)
    return regrade(pack(stokes[:, None] * stokes).swapaxes(0, 1), min(_NSIDE, nside_of(maps)))


def variance_sums(experiment: Experiment, indices: range) -> dict[str, Array]:
    """Sums over these perturbations of the squared change in each component, for the data and for noise."""
    weights, noises = experiment.weights(), [experiment.noise(i) for i in range(_NOISE_DRAWS)]
    on_data = on_noise = np.zeros(1)
    for index in counted(indices, "perturbation"):
        change = experiment.perturbed_weights(index)
        change -= weights
        on_data = on_data + _products(combine(change, experiment.separator.data))
        on_noise = on_noise + np.mean([_products(combine(change, noise)) for noise in noises], axis=0)
    return {"data": on_data, "noise": on_noise, "count": np.array(len(indices))}


def significant_average(excess: Array, noise: Array, valid: Array, samples: float) -> Array:
    """`excess` (packed, pixel) at the finest resolution at which it stands clear of its own scatter.

    `noise` (pixel,) is the variance that was subtracted from it, of which the sky holds `samples`
    independent values. What is nowhere significant is averaged over the twelve base pixels.
    """
    finest, pending, result = nside_of(excess), valid.copy(), np.zeros_like(excess)
    for level in reversed(range(finest.bit_length())):
        nside = 1 << level
        share = np.maximum(regrade(pending, nside).astype(float), 1e-12)
        mean = regrade(excess * pending, nside) / share
        independent = np.maximum(samples * share / npix(nside), 1)
        scatter = np.sqrt((2 + 2 / _NOISE_DRAWS) * regrade(noise**2 * pending, nside) / share / independent)
        clear = pending & regrade((mean_variance(mean) > _SIGNIFICANCE * scatter) | (nside == 1), finest)
        result[:, clear] = regrade(mean, finest)[:, clear]
        pending &= ~clear
    result[::2] = np.maximum(result[::2], 0)
    if len(result) == 3:
        limit = np.sqrt(result[0] * result[2])
        result[1] = np.clip(result[1], -limit, limit)
    return result


def separation_covariance(sums: Iterable[dict[str, Array]], separator: Separator) -> Array:
    """(component, packed, pixel) from the `variance_sums` of all batches."""
    total: dict[str, Array] = {}
    for batch in sums:
        total = {key: total.get(key, 0) + value for key, value in batch.items()}
    on_data, on_noise = total["data"] / total["count"], total["noise"] / total["count"]
    modes, power = 4 * np.pi * mode_density(separator.settings.lmax, separator.spin), separator.transfer**2
    samples = (modes @ power) ** 2 / (modes @ power**2)
    valid = regrade(separator.valid, nside_of(on_data)) > 0
    pairs = zip(on_data, on_noise, strict=True)
    return np.array([significant_average(d - n, mean_variance(n), valid, samples) for d, n in pairs])
