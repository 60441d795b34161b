"""Noise and CMB realisations, through the same filters, weights and mask as the data."""

from ccasep.base.arrays import Array
from ccasep.base.seeds import stream
from ccasep.cosmology.theory import Theory
from ccasep.spectra.pseudo import QuadraticEstimator
from ccasep.sphere.harmonics import draw_alm, synthesise
from ccasep.uncertainty.control_variate import ControlVariate
from ccasep.uncertainty.experiment import Experiment, counted
from ccasep.uncertainty.samples import CmbSamples, NoiseBatch, NoiseSamples


def simulated_cmb(experiment: Experiment, spectra: Array, part: str, index: int) -> Array:
    """A CMB with C_l (field, l), as the separation would return it: (stokes, pixel) in uK_CMB.

    The weights pass the CMB unchanged, so it need not go through the channels. `part` names its random stream.
    """
    separator = experiment.separator
    alm = draw_alm(spectra * separator.transfer**2, stream(experiment.seed, "signal", part, index))
    return synthesise(alm, separator.nside, spin=separator.spin)


def _cmb_sample(
    experiment: Experiment, estimator: QuadraticEstimator, theory: Theory, noise_modes: Array, index: int
) -> CmbSamples:
    """One realisation of scalar and tensor modes, and their products with each other and with the noise."""
    scalar_spectra, tensor_spectra = theory.parts(estimator.spin, estimator.lmax)
    scalar = estimator.modes(simulated_cmb(experiment, scalar_spectra, "s", index))
    tensor = estimator.modes(simulated_cmb(experiment, tensor_spectra, "t", index))
    return CmbSamples(
        scalar=estimator.cross(scalar, scalar)[None],
        tensor=estimator.cross(tensor, tensor)[None],
        scalar_x_tensor=estimator.cross(scalar, tensor)[None],
        scalar_x_noise=estimator.cross(scalar, noise_modes)[None],
        tensor_x_noise=estimator.cross(tensor, noise_modes)[None],
    )


def noise_realisations(
    experiment: Experiment,
    estimator: QuadraticEstimator,
    theory: Theory,
    indices: range,
    *,
    with_signal: int,
    splits: bool,
    control: bool,
) -> NoiseBatch:
    """Pseudo-spectra of W n (eq. 43). Realisations whose index is below `with_signal` also draw a CMB.

    With `splits`, each has a half difference too. With `control` it has the control variate, if the noise allows.
    """
    weights = experiment.cmb_weights
    variate = ControlVariate.if_possible(experiment, estimator) if control else None
    realisations = []
    for index in counted(indices, "noise realisation"):
        departure = None
        if variate:
            noise, departure = variate.draw(index)
        else:
            noise = experiment.noise(index)
        noise_modes = estimator.modes(weights.cmb(noise))
        half_difference = None
        if splits:
            half_difference = estimator.power(weights.cmb(experiment.noise(index, difference=True)))
        one = NoiseSamples(estimator.cross(noise_modes, noise_modes), half_difference, departure)
        cmb = _cmb_sample(experiment, estimator, theory, noise_modes, index) if index < with_signal else None
        realisations.append(NoiseBatch(one.mapped(lambda spectra: spectra[None]), cmb))
    return NoiseBatch.joined(realisations)
