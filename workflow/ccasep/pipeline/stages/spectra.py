"""The stages that give the CMB's bandpowers and the null test of the splits.

The maps are separated afresh from the channels, as the Monte Carlo's are. The files in components/ would not do: they
have no value in the gaps, and pure B needs a map that runs smoothly through them.
"""

import logging
from dataclasses import replace
from pathlib import Path
from typing import Any

from ccasep.base.arrays import Array
from ccasep.channels.channel import split_weights
from ccasep.files.store import read_arrays, read_columns, read_json
from ccasep.moments.cleaning import clean_spectra
from ccasep.pipeline.config.derived import allows_model_error, noise_batches, perturbation_batches, resolution_of
from ccasep.pipeline.paths import Paths
from ccasep.pipeline.run import Run, stage
from ccasep.pipeline.stages.coupling import invert_coupling
from ccasep.pipeline.stages.estimators import spectrum_estimator
from ccasep.pipeline.stages.expansion import moment_expansion
from ccasep.pipeline.stages.experiments import main_experiment, smoothed_noiseless
from ccasep.pipeline.stages.mask import make_mask
from ccasep.pipeline.stages.moments import cross_channels
from ccasep.pipeline.stages.monte_carlo import perturb_spectra, simulate_noise
from ccasep.pipeline.stages.theory import compute_theory
from ccasep.spectra.bandpowers import Bandpowers
from ccasep.spectra.mask import effective_sky_fraction
from ccasep.spectra.split_spectra import SplitSpectra
from ccasep.uncertainty.budget import ErrorBudget, auto_spectrum_noise, cross_spectrum_noise
from ccasep.uncertainty.instrument_errors import instrument_covariance
from ccasep.uncertainty.null_test import NullTest, null_test, pair_table
from ccasep.uncertainty.samples import NoiseBatch, PerturbedSamples
from ccasep.uncertainty.separation_terms import MomentTerm, PerturbationTerm, SeparationTerm

log = logging.getLogger(__name__)


def _cmb_modes(run: Run, smoothed: Array) -> Array:
    """Apply the CMB's GLS weights and the mask to channel maps, and return the a_lm (field, coefficient) in uK_CMB.

    `smoothed` (multipole band, channel, stokes, pixel) are maps in uK_CMB at the separation's common beam. The fields
    are T, or E and B.
    """
    return spectrum_estimator(run).modes(main_experiment(run).cmb_weights.cmb(smoothed))


def _split_spectra(run: Run) -> SplitSpectra:
    """Return the pseudo-C_l between the CMB maps of the data's splits, and those of their half differences."""
    separator = main_experiment(run).separator
    modes = [_cmb_modes(run, separator.split(index)) for index in range(len(run.config.split_names))]
    return SplitSpectra.of(modes, split_weights(separator.channels), spectrum_estimator(run))


def _cmb_power(run: Run, smoothed: Array) -> Array:
    """Separate the CMB from channel maps, and return its masked auto-spectra: pseudo-C_l (spectrum, l) in uK_CMB^2 sr.

    `smoothed` (band of multipoles, channel, stokes, pixel) are maps in uK_CMB at the separation's beam.
    """
    modes = _cmb_modes(run, smoothed)
    return spectrum_estimator(run).cross(modes, modes)


def _all_noise(run: Run) -> NoiseBatch:
    """Return the pseudo-spectra of all the run's noise realisations and simulated CMBs, joined into one batch."""
    return NoiseBatch.joined(run.result(simulate_noise, batch) for batch in noise_batches(run.config))


def _perturbation_term(run: Run, dataset: str) -> PerturbationTerm:
    """Return the bandpowers' bias and error from residual foregrounds, from draws of the spectral indices' errors.

    `dataset` is "data" or, for a simulation, "noiseless".
    """
    samples = PerturbedSamples.joined(run.result(perturb_spectra, batch) for batch in perturbation_batches(run.config))
    if dataset == "noiseless":
        samples = samples.noiseless()
    return PerturbationTerm(samples.mapped(run.result(invert_coupling)))


def _moment_term(run: Run, simulations: NoiseBatch) -> MomentTerm:
    """Return the bandpowers' bias and error from residual foregrounds, from a fit to the channels' cross-spectra.

    The fit models the foregrounds' SEDs and their moments, which describe how the spectral parameters vary on the sky.
    `simulations` are the CMB map's noise and CMB realisations, whose mean spectra enter the sample variance.
    """
    config = run.config
    spectra = run.result(cross_channels)
    decoupling = run.result(invert_coupling)
    mask = run.result(make_mask).weights
    expansion = moment_expansion(run, config.separation.channels)
    assert simulations.cmb is not None
    return MomentTerm(
        cleaned=clean_spectra(
            spectra,
            expansion,
            resolution_of(config).transfer(config.spin),
            mask,
            model_error=allows_model_error(config),
        ),
        decoupling=decoupling,
        map_noise=simulations.noise.noise.mean(axis=0),
        scalar=simulations.cmb.scalar.mean(axis=0),
        tensor=simulations.cmb.tensor.mean(axis=0),
        sky_fraction=effective_sky_fraction(mask),
        noise_scatter=spectra.noise_scatter,
        cross=config.spectra.cross,
    )


def _instrument_covariance(run: Run) -> Array:
    """Return the bandpowers' covariance, in uK_CMB^4, from the errors of the corrections for the instrument's flaws."""
    separator = main_experiment(run).separator
    return instrument_covariance(
        separator.channels,
        lambda channel, alm: _cmb_modes(run, separator.smooth_one(channel, alm)),
        _cmb_modes(run, separator.data),
        run.result(invert_coupling),
    )


def _read_spectra(paths: Paths, dataset: str) -> Bandpowers:
    """Read the CMB's bandpowers for a `dataset`, data or noiseless, from their .npz file."""
    return Bandpowers.from_arrays(read_arrays(paths.spectra("npz", dataset)), paths.config.spin)


@stage(_read_spectra)
def estimate_spectra(run: Run, dataset: str) -> Bandpowers:
    """Estimate the CMB's MASTER bandpowers, D_l in uK_CMB^2, with noise and foreground biases subtracted, and errors.

    `dataset` is data or, for a simulation, noiseless.
    """
    config = run.config
    separator = main_experiment(run).separator
    decoupling = run.result(invert_coupling)
    simulations = _all_noise(run)
    if dataset == "noiseless":
        pseudo = _cmb_power(run, smoothed_noiseless(run))
        noise = None
    elif config.spectra.cross:
        pseudo = _split_spectra(run).cross
        noise = cross_spectrum_noise(simulations.noise, decoupling)
    else:
        pseudo = _cmb_power(run, separator.data)
        noise = auto_spectrum_noise(simulations.noise, decoupling)
    separation: SeparationTerm
    if dataset == "data" and config.spectra.foreground_bias == "moments":
        separation = _moment_term(run, simulations)
    else:
        separation = _perturbation_term(run, dataset)
    assert simulations.cmb is not None
    budget = ErrorBudget.from_pseudo_spectra(decoupling, run.result(compute_theory), noise, simulations.cmb, separation)
    if dataset == "data" and any(channel.flaw_errors.any() for channel in separator.channels):
        budget = replace(budget, instrument=_instrument_covariance(run))
    bandpowers = budget.bandpowers(pseudo)
    for warning in bandpowers.warnings if dataset == "data" else ():
        log.warning("%s", warning)
    return bandpowers


def _read_null(paths: Paths) -> NullTest:
    """Read the null test from null.csv, null.json and splits.csv. Results of release 1.0.0 lack the last."""
    pairs = read_columns(paths.split_spectra()) if Path(paths.split_spectra()).exists() else {}
    return NullTest(read_columns(paths.null_test("csv")), read_json(paths.null_test("json")), pairs)


@stage(_read_null)
def check_null(run: Run) -> NullTest:
    """Test the half differences of the splits' CMB maps against simulated noise: all together, and pair by pair."""
    splits = _split_spectra(run)
    simulated = _all_noise(run).noise
    assert simulated.half_difference is not None and simulated.pair_differences is not None
    decoupling = run.result(invert_coupling)
    pairs = pair_table(splits, len(run.config.split_names), simulated.pair_differences, decoupling)
    return replace(null_test(splits.difference, simulated.half_difference, decoupling), pairs=pairs)


def export_realisation(run: Run, kind: str, index: int) -> dict[str, Any]:
    """Return the bandpowers of Monte Carlo realisation number `index`, as D_l (bin,) in uK_CMB^2.

    The result has the bins' limits, and a dictionary by spectrum for each quantity. For the `kind` "noise" those are
    `noise` and any `scalar_cmb`. For "perturbed", a draw of the spectral indices' errors, they are `change`, the change
    in the CMB's spectra, and `residual`, the power of the change in its map.
    """
    batch = range(index, index + 1)
    if kind == "noise":
        simulated = run.result(simulate_noise, batch)
        samples = {"noise": simulated.noise.noise}
        if simulated.cmb:
            samples["scalar_cmb"] = simulated.cmb.scalar
    else:
        perturbed = run.result(perturb_spectra, batch)
        samples = {"change": perturbed.change, "residual": perturbed.residual}
    decoupling = run.result(invert_coupling)
    record: dict[str, Any] = decoupling.limits
    for title, pseudo in samples.items():
        record[title] = dict(zip(decoupling.names, decoupling(pseudo[0]), strict=True))
    return record
