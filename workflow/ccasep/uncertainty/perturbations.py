"""How the CMB's spectra change when the index maps are perturbed within their errors."""

from dataclasses import replace

import numpy as np

from ccasep.base.arrays import Array
from ccasep.separation.weights import Weights
from ccasep.spectra.pseudo import QuadraticEstimator
from ccasep.uncertainty.experiment import Experiment, counted
from ccasep.uncertainty.index_noise import IndexNoise
from ccasep.uncertainty.samples import PerturbedSamples


class _Reference:
    """Some smoothed maps, and their CMB under the unperturbed weights."""

    def __init__(self, smoothed: Array, weights: Weights, estimator: QuadraticEstimator) -> None:
        """`smoothed` is from `Separator.smooth`."""
        self._smoothed = smoothed
        self._estimator = estimator
        self._modes = estimator.modes(weights.cmb(smoothed))

    def perturbed(self, weight_change: Weights) -> Array:
        """(2, spectrum, l): the change in the pseudo-spectra, and the part that is the power of the map's change."""
        shift = self._estimator.modes(weight_change.cmb(self._smoothed))
        residual = self._estimator.cross(shift, shift)
        change = residual + 2 * self._estimator.cross(shift, self._modes)
        return np.array([change, residual])


def noise_correlation(
    experiment: Experiment, estimator: QuadraticEstimator, index_noise: IndexNoise, index: int
) -> Array:
    """(spectrum, l): twice the cross-spectrum of the foreground that one index error leaves with its own noise."""
    offsets = experiment.index_offsets(index, index_noise.response)
    foreground = estimator.modes(experiment.cmb_weights.cmb(index_noise.foreground(offsets)))
    noise = estimator.modes(experiment.cmb_weights.cmb(index_noise.noise(offsets)))
    return 2 * estimator.cross(foreground, noise)


def perturbed_realisations(
    experiment: Experiment,
    estimator: QuadraticEstimator,
    indices: range,
    *,
    noise_draws: int,
    noiseless: Array | None = None,
    index_noise: IndexNoise | None = None,
) -> PerturbedSamples:
    """Pseudo-spectra for these perturbations of the index maps, less what each does to `noise_draws` noise maps.

    The same noise draws serve every perturbation, so that their own scatter cancels. `noiseless` holds a
    simulation's smoothed maps without noise. `index_noise` is needed if the indices came from further channels.
    """
    separator = experiment.separator
    weights = experiment.cmb_weights
    data = _Reference(separator.data, weights, estimator)
    noises = [_Reference(experiment.noise(draw), weights, estimator) for draw in range(noise_draws)]
    quiet = None if noiseless is None else _Reference(noiseless, weights, estimator)
    realisations = []
    for index in counted(indices, "perturbed sky"):
        weight_change = separator.cmb_weights(experiment.perturbed_indices(index)) - weights
        noise_bias = np.mean([noise.perturbed(weight_change) for noise in noises], axis=0)
        change, residual = data.perturbed(weight_change) - noise_bias
        one = PerturbedSamples(change, residual)
        if quiet:
            change, residual = quiet.perturbed(weight_change)
            one = replace(one, noiseless_change=change, noiseless_residual=residual)
        if index_noise:
            one = replace(one, noise_correlation=noise_correlation(experiment, estimator, index_noise, index))
        realisations.append(one.mapped(lambda spectra: spectra[None]))
    return PerturbedSamples.joined(realisations)
