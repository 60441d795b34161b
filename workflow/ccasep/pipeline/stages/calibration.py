"""The whole pipeline on many simulated skies: do its errors cover the truth as often as they should?"""

from typing import Any

import numpy as np
import pandas as pd

from ccasep.base.seeds import stream
from ccasep.files.store import read_table
from ccasep.pipeline.config.derived import calibration_config, comparable
from ccasep.pipeline.config.load import parse_config
from ccasep.pipeline.config.schema import Config
from ccasep.pipeline.paths import Paths
from ccasep.pipeline.run import Run, RunInMemory, stage
from ccasep.pipeline.stages.coupling import invert_coupling
from ccasep.pipeline.stages.experiments import main_experiment
from ccasep.pipeline.stages.indices import fit_fields
from ccasep.pipeline.stages.instrument import fit_instrument
from ccasep.pipeline.stages.likelihood import fit_r
from ccasep.pipeline.stages.mask import make_mask
from ccasep.pipeline.stages.monte_carlo import perturb_spectra, simulate_noise
from ccasep.pipeline.stages.simulation import simulate_foreground, true_flaws
from ccasep.pipeline.stages.spectra import estimate_spectra
from ccasep.pipeline.stages.theory import compute_theory
from ccasep.pipeline.stages.validation import reduce_true_indices
from ccasep.report.validation.calibration import (
    COLUMNS,
    bandpower_pulls,
    index_pulls,
    instrument_pulls,
    summarise_skies,
    tensor_pulls,
)


def _other_sky(config: Config, seed: int, r: float) -> Config:
    """Return a copy of a simulation's config with another seed and another true tensor-to-scalar ratio r."""
    return config.model_copy(update={"seed": seed, "simulation": config.simulation.model_copy(update={"r": r})})


def _borrow_all_but_the_cmb(run: RunInMemory, other: RunInMemory) -> None:
    """Let `run` reuse the results that do not depend on the CMB from `other`, the same sky with another r.

    Those are the foregrounds and, with the adaptive estimator, its spectral-index maps, the mask, its mode coupling and
    the Monte Carlo. That estimator removes the CMB from the channels before it fits, so its errors do not see it.
    """
    run.borrow(other, [simulate_foreground])
    if run.config.estimator(run.config.separation.estimator).method == "adaptive":
        run.borrow(other, [fit_fields, make_mask, invert_coupling, simulate_noise, perturb_spectra])


def _pulls(run: RunInMemory) -> list[dict[str, Any]]:
    """Return a table row of pulls, (estimate - truth) / error, for each quantity that a simulated run estimates.

    The quantities are any fitted flaws of the instrument, the spectral indices if they have true counterparts, the
    bandpowers, and r if it is fitted.
    """
    config = run.config
    rows = []
    if config.instrument.fits_flaws and (flaws := run.result(fit_instrument).flaws):
        true_values = [true_flaws(config, name).parameters for name in flaws.names]
        rows += instrument_pulls(flaws, np.array(true_values), np.radians(config.simulation.flaws.birefringence_deg))
    if comparable(config):
        experiment = main_experiment(run)
        truth = run.result(reduce_true_indices).values
        rows += index_pulls(experiment.indices, truth, experiment.separator.valid, config.sky_model.names)
    true_spectra = run.result(compute_theory).total(config.simulation.r, config.spin, config.separation.lmax)
    rows += bandpower_pulls(run.result(estimate_spectra, "data"), true_spectra)
    if config.likelihood.enabled:
        rows += tensor_pulls(run.result(fit_r), config.simulation.r)
    return rows


def _read_sky(paths: Paths, sky: int) -> pd.DataFrame:
    """Read the table of pulls, (estimate - truth) / error, of simulated sky number `sky` from calibration/skies/."""
    return read_table(paths.calibration_sky(sky))


@stage(_read_sky)
def calibrate_sky(run: Run, sky: int) -> pd.DataFrame:
    """Run the pipeline on simulated sky number `sky`, and return a table of pulls, (estimate - truth) / error.

    The sky has its own seed, is at `calibration.nside`, and is analysed once for each true r in `calibration.r`.
    """
    config = parse_config(calibration_config(run.config))
    seed = int(stream(config.seed, "calibration", sky).integers(2**62))
    rows = []
    previous = None
    for r in run.config.calibration.r:
        small_run = RunInMemory(_other_sky(config, seed, r))
        small_run.assume(compute_theory, run.result(compute_theory))
        if previous:
            _borrow_all_but_the_cmb(small_run, previous)
        rows += [{"sky": sky, "r_true": r} | row for row in _pulls(small_run)]
        previous = small_run
    return pd.DataFrame(rows).reindex(columns=COLUMNS)


def summarise_calibration(run: Run) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return two tables that test the quoted errors: the pulls on all the simulated skies, and their statistics.

    A pull is (estimate - truth) / error.
    """
    skies = pd.concat([run.result(calibrate_sky, sky) for sky in range(run.config.calibration.skies)])
    return skies, summarise_skies(skies)
