"""Maps of the variance that errors in the indices cause.

Perturbed weights change the noise in a map as well as its foregrounds. That change is no residual, and it
would make the mask follow the noise. So the weights act on foregrounds traced with every channel, at a
resolution of about a degree, and the expected effect of the noise left in those is subtracted.
"""

from collections.abc import Iterable

import numpy as np

from ccasep.base.arrays import Array
from ccasep.base.stokes import mean_variance, pack, positive_part
from ccasep.separation.separator import Separator, combine
from ccasep.sphere.masks import blur
from ccasep.sphere.pixels import npix, nside_of, regrade
from ccasep.sphere.windows import FWHM_PER_SIGMA, mode_density
from ccasep.uncertainty.experiment import Experiment, counted

_SCALES_DEG = (0, 2, 4, 8, 16, 32)
_SIGNIFICANCE = 4.5  # noise alone then passes in about one beam of the whole sky


def variance_sums(experiment: Experiment, tracer: Separator, indices: range) -> dict[str, Array]:
    """Sums over these perturbations of the squared change in each component, and of the noise in it.

    The experiment's separator and the tracer must share their nside and beam.
    """
    values, weights = experiment.indices.values, experiment.weights()[0]
    mixing = regrade(experiment.separator.mixing(values)[:, 1:].astype(np.float32), tracer.nside)
    tracing = tracer.weights(values)[:, 1:]
    foregrounds, on_data, on_noise = combine(tracing, tracer.data), np.zeros(1), np.zeros(1)
    noise = tracer.joint_noise(tracing[0])
    for index in counted(indices, "perturbation"):
        leak = np.einsum("csitp,idp->csdtp", experiment.perturbed_weights(index)[0] - weights, mixing)
        stokes = np.einsum("csdtp,dtp->scp", leak, foregrounds)
        on_data = on_data + pack(stokes[:, None] * stokes).swapaxes(0, 1)
        spread = np.einsum("csdtp,dteup->cseup", leak, noise)
        on_noise = on_noise + pack(np.einsum("cseup,creup->srcp", spread, leak)).swapaxes(0, 1)
    modes, power = 4 * np.pi * mode_density(tracer.settings.lmax, tracer.spin), tracer.transfer**2
    return {
        "data": on_data,
        "noise": on_noise,
        "count": np.array(len(indices)),
        "valid": tracer.valid,
        "samples": (modes @ power) ** 2 / (modes @ power**2),
    }


def _chi_squared_limit(samples: Array) -> Array:
    """The relative excess that a mean of squared Gaussians rarely passes (Wilson and Hilferty)."""
    spread = 2 / (9 * np.maximum(samples, 1))
    return (1 - spread + _SIGNIFICANCE * np.sqrt(spread)) ** 3 - 1


def significant_average(excess: Array, noise: Array, valid: Array, samples: float) -> Array:
    """`excess` (packed, pixel), smoothed at each place only as far as it takes to stand clear of its scatter.

    `noise` (pixel,) is the variance that was subtracted from it, of which the sky holds `samples`
    independent values.
    """
    pending, result = valid.copy(), np.zeros_like(excess)
    for scale in _SCALES_DEG:
        fields = np.array([*excess, noise, noise**2, np.ones_like(noise)]) * pending
        *sums, share = (blur(field, 60 * scale) for field in fields) if scale else fields
        *mean, level, squares = np.array(sums) / np.maximum(share, 1e-3)
        area = (np.radians(scale) / FWHM_PER_SIGMA) ** 2 + 1 / npix(nside_of(noise))
        independent = samples * area * share * np.minimum(level**2 / np.maximum(squares, 1e-35), 1)
        clear = mean_variance(np.array(mean)) > np.abs(level) * _chi_squared_limit(independent)
        clear = (pending | ~valid) if scale == _SCALES_DEG[-1] else pending & clear
        result[:, clear] = np.array(mean)[:, clear]
        pending &= ~clear
    return positive_part(result)


def separation_covariance(batches: Iterable[dict[str, Array]]) -> Array:
    """(component, packed, pixel) from the `variance_sums` of all batches."""
    total: dict[str, Array] = {}
    for batch in batches:
        total = batch | {key: total.get(key, 0) + batch[key] for key in ("data", "noise", "count")}
    pairs = zip(total["data"] / total["count"], total["noise"] / total["count"], strict=True)
    valid, samples = total["valid"], float(total["samples"])
    return np.array([significant_average(d - n, mean_variance(n), valid, samples) for d, n in pairs])
