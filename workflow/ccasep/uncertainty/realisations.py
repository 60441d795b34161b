"""Pseudo-spectra of simulations. Each array is (realisation, spectrum, l), before decoupling."""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from ccasep.base.arrays import Array
from ccasep.base.seeds import stream
from ccasep.cosmology.theory import Theory
from ccasep.separation.separator import combine
from ccasep.spectra.pseudo import MaskedTransform, pseudo_spectra
from ccasep.sphere.harmonics import draw_alm, synthesise
from ccasep.uncertainty.control_variate import ControlVariate
from ccasep.uncertainty.experiment import Experiment, counted

Samples = dict[str, Array]


def join_samples(batches: Iterable[Samples]) -> Samples:
    parts = defaultdict(list)
    for batch in batches:
        for key, values in batch.items():
            parts[key].append(values)
    return {key: np.concatenate(values) for key, values in parts.items()}


def noise_realisations(
    experiment: Experiment,
    transform: MaskedTransform,
    theory: Theory,
    indices: range,
    *,
    with_signal: int,
    splits: bool,
    control: bool,
) -> Samples:
    """Noise through the separation; realisations below `with_signal` also draw a CMB.

    Scalar (s) and tensor (t) modes stay apart from each other and from the noise (n), and every cross term
    is kept, so that the covariance can be formed later for any amplitudes. With `splits`, d is their half
    difference. With `control`, `control` is the control variate, unless the noise is the user's own.
    """
    separator, weights, results = experiment.separator, experiment.weights(1), []
    spectra = dict(zip("st", theory.parts(separator.spin, transform.lmax), strict=True))
    control = control and not any(channel.simulations.count for channel in separator.channels)
    variate = ControlVariate(separator, weights, transform) if control else None
    for index in counted(indices, "noise realisation"):
        result, pairs = {}, ["nn"]
        if variate:
            noise, result["control"] = variate.draw(experiment.seed, index)
        else:
            noise = experiment.noise(index)
        alm = {"n": transform(combine(weights, noise)[0])}
        if splits:
            pairs.append("dd")
            alm["d"] = transform(combine(weights, experiment.noise(index, difference=True))[0])
        if index < with_signal:
            pairs += ["ss", "st", "tt", "sn", "tn"]
            for part, spectrum in spectra.items():
                # The weights pass the CMB unchanged, so it need not go through the channels.
                sky = draw_alm(spectrum * separator.transfer**2, stream(experiment.seed, "signal", part, index))
                alm[part] = transform(synthesise(sky, separator.nside))
        result |= {pair: pseudo_spectra(alm[pair[0]], alm[pair[1]]) for pair in pairs}
        results.append({key: values[None] for key, values in result.items()})
    return join_samples(results)


def perturbed_realisations(
    experiment: Experiment, transform: MaskedTransform, indices: range, draws: int, noiseless: Array | None
) -> Samples:
    """How the CMB's spectrum changes when the indices are perturbed, less the change in its noise bias.

    `change` is the whole of it, and `residual` the power of the change in the map. The same noise draws
    serve every perturbation, so that their own scatter cancels.
    """
    maps = [experiment.separator.data, *(experiment.noise(i) for i in range(draws))]
    maps += [] if noiseless is None else [noiseless]
    weights = experiment.weights(1)
    references, results = [transform(combine(weights, smoothed)[0]) for smoothed in maps], []
    for index in counted(indices, "perturbed sky"):
        difference, changes, residuals = experiment.perturbed_weights(index, 1) - weights, [], []
        for smoothed, reference in zip(maps, references, strict=True):
            shift = transform(combine(difference, smoothed)[0])
            residuals.append(pseudo_spectra(shift, shift))
            changes.append(residuals[-1] + 2 * pseudo_spectra(shift, reference))
        result = {}
        for key, values in (("change", np.array(changes)), ("residual", np.array(residuals))):
            result[key] = values[:1] - values[1 : draws + 1].mean(0)
            result |= {} if noiseless is None else {f"noiseless_{key}": values[-1:]}
        results.append(result)
    return join_samples(results)
