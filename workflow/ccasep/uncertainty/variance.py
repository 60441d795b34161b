"""Maps of the variance that errors in the indices cause.

Perturbed weights change the noise in a map as well as its foregrounds. That change is no residual, and it
would make the mask follow the noise. So the weights act on foregrounds traced with every channel, at a
resolution of about a degree, and the expected effect of the noise left in those is subtracted.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from ccasep.base.arrays import Array
from ccasep.base.stokes import mean_variance, pack, positive_part
from ccasep.separation.separator import Separator
from ccasep.separation.weights import Weights
from ccasep.sphere.masks import blur
from ccasep.sphere.pixels import npix, nside_of, regrade
from ccasep.sphere.windows import FWHM_PER_SIGMA, mode_density
from ccasep.uncertainty.experiment import Experiment, counted

_CHUNK = 4096  # pixels whose algebra fits in the processor's cache
_SCALES_DEG = (0, 2, 4, 8, 16, 32)  # the FWHM of each smoothing that is tried
_SIGNIFICANCE = 4.5  # in sigma: noise alone then passes in about one beam of the whole sky
_LEAST_SHARE = 1e-3  # of a smoothing kernel on usable pixels; less is not divided by


@dataclass(frozen=True)
class VarianceSums:
    """Sums over some perturbations of the index maps."""

    data: Array  # (component, packed, pixel): of the squared change in each component
    noise: Array  # the same shape: of what the tracer's noise is expected to add to that
    count: int  # of the perturbations
    valid: Array  # (pixel,)
    samples: float  # how many independent values of the tracer's noise the whole sky holds

    def __add__(self, other: "VarianceSums") -> "VarianceSums":
        """The sums over both sets of perturbations."""
        count = self.count + other.count
        return replace(self, data=self.data + other.data, noise=self.noise + other.noise, count=count)


def leakage(weight_change: Weights, foreground_mixing: Array) -> Array:
    """L = dW H: how much of each foreground enters each component, for a single band's change of weights.

    The mixing is (channel, foreground, pixel), and L is (component, stokes, foreground, stokes, pixel).
    """
    (values,) = weight_change.values
    # c: component, s and t: Stokes out and in, i: channel, d: foreground, p: pixel
    return np.einsum("csitp,idp->csdtp", values, foreground_mixing)


def squared_change(leak: Array, foregrounds: Array) -> Array:
    """(L f) (L f)^T, as (component, packed, pixel), for foregrounds (foreground, stokes, pixel)."""
    # c: component, s and t: Stokes out and in, d: foreground, p: pixel
    change = np.einsum("csdtp,dtp->scp", leak, foregrounds)
    return pack(change[:, None] * change).swapaxes(0, 1)


def propagate(leak: Array, noise: Array) -> Array:
    """L N L^T, as (component, packed, pixel), for N (foreground, stokes, foreground, stokes, pixel)."""
    # c: component, s and r: Stokes out, d and e: foregrounds, t and u: Stokes in, p: pixel
    leak_times_noise = np.einsum("csdtp,dteup->cseup", leak, noise)
    return pack(np.einsum("cseup,creup->srcp", leak_times_noise, leak)).swapaxes(0, 1)


def _independent_samples(tracer: Separator) -> float:
    """Of a map smoothed by the tracer's beam, over the whole sky: (sum of b^2)^2 / sum of b^4, over modes."""
    modes = 4 * np.pi * mode_density(tracer.resolution.lmax, tracer.spin)
    power = tracer.transfer**2
    return float((modes @ power) ** 2 / (modes @ power**2))


def variance_sums(experiment: Experiment, tracer: Separator, indices: range) -> VarianceSums:
    """For these perturbations. The experiment's separator and the tracer must share their nside and beam."""
    separator = experiment.separator
    values = experiment.indices.values
    weights = separator.weights(values)
    foreground_mixing = regrade(separator.mixing(values)[:, 1:].astype(np.float32), tracer.nside)
    tracing_weights = Weights(tracer.weights(values).values[:, 1:])
    foregrounds = tracing_weights.components(tracer.data)
    foreground_noise = tracer.joint_noise(tracing_weights)
    packed = tracer.stokes * (tracer.stokes + 1) // 2
    on_data = np.zeros((len(separator.model.components), packed, npix(tracer.nside)))
    on_noise = np.zeros_like(on_data)
    for index in counted(indices, "perturbation"):
        weight_change = separator.weights(experiment.perturbed_indices(index)) - weights
        for first in range(0, on_data.shape[-1], _CHUNK):
            pixels = np.s_[..., first : first + _CHUNK]
            leak = leakage(Weights(weight_change.values[pixels]), foreground_mixing[pixels])
            on_data[pixels] += squared_change(leak, foregrounds[pixels])
            on_noise[pixels] += propagate(leak, foreground_noise[pixels])
    return VarianceSums(on_data, on_noise, len(indices), tracer.valid, _independent_samples(tracer))


def _chi_squared_limit(samples: Array) -> Array:
    """The relative excess that a mean of so many squared Gaussians rarely passes (Wilson and Hilferty)."""
    spread = 2 / (9 * np.maximum(samples, 1))
    return (1 - spread + _SIGNIFICANCE * np.sqrt(spread)) ** 3 - 1


def _local_means(fields: Array, used: Array, scale_deg: float) -> tuple[Array, Array]:
    """Means of `fields` (n, pixel) over the `used` pixels nearby, and the share (pixel,) of the kernel on those."""
    sums = np.vstack([fields, np.ones_like(fields[:1])]) * used
    if scale_deg:
        sums = np.array([blur(field, 60 * scale_deg) for field in sums])
    share = sums[-1]
    return sums[:-1] / np.maximum(share, _LEAST_SHARE), share


def significant_average(excess: Array, noise: Array, valid: Array, samples: float) -> Array:
    """`excess` (packed, pixel), smoothed at each place only as far as it takes to stand clear of its scatter.

    `noise` (pixel,) is the variance that was subtracted from it, of which the sky holds `samples`
    independent values.
    """
    fields = np.array([*excess, noise, noise**2])
    pending = valid.copy()
    result = np.zeros_like(excess)
    for scale_deg in _SCALES_DEG:
        means, share = _local_means(fields, pending, scale_deg)
        mean_excess = means[:-2]
        mean_noise = means[-2]
        sky_fraction = (np.radians(scale_deg) / FWHM_PER_SIGMA) ** 2 + 1 / npix(nside_of(noise))
        # Uneven noise has fewer independent values in effect, since its largest ones dominate.
        evenness = np.minimum(mean_noise**2 / np.maximum(means[-1], 1e-35), 1)
        independent = samples * sky_fraction * share * evenness
        significant = mean_variance(mean_excess) > np.abs(mean_noise) * _chi_squared_limit(independent)
        # The widest smoothing takes all that is left.
        settled = pending | ~valid if scale_deg == _SCALES_DEG[-1] else pending & significant
        result[:, settled] = mean_excess[:, settled]
        pending &= ~settled
    return positive_part(result)


def separation_covariance(batches: Iterable[VarianceSums]) -> Array:
    """(component, packed, pixel), in each component's unit squared, from the sums of all batches."""
    remaining = iter(batches)
    total = sum(remaining, next(remaining))
    covariances = []
    for on_data, on_noise in zip(total.data / total.count, total.noise / total.count, strict=True):
        covariances.append(significant_average(on_data - on_noise, mean_variance(on_noise), total.valid, total.samples))
    return np.array(covariances)
