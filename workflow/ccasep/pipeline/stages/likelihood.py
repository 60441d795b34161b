"""The tensor-to-scalar ratio."""

from ccasep.files.store import read_columns, read_json
from ccasep.likelihood.tensor_ratio import TensorFit, fit_tensor_ratio
from ccasep.pipeline.paths import Paths
from ccasep.pipeline.run import Run, stage
from ccasep.pipeline.stages.mask import make_mask
from ccasep.pipeline.stages.spectra import estimate_spectra
from ccasep.pipeline.stages.theory import compute_theory
from ccasep.spectra.mask import effective_sky_fraction


def _read_fit(paths: Paths) -> TensorFit:
    """From r.json and r.csv."""
    return TensorFit(read_json(paths.tensor_ratio("json")), read_columns(paths.tensor_ratio("csv")))


@stage(_read_fit)
def fit_r(run: Run) -> TensorFit:
    """r from the BB of the CMB map."""
    settings = run.config.likelihood
    bandpowers = run.result(estimate_spectra, "data")
    return fit_tensor_ratio(
        bandpowers,
        run.result(compute_theory),
        settings.bins(bandpowers.edges.tolist()),
        sky_fraction=effective_sky_fraction(run.result(make_mask)),
        perturbed_skies=run.config.monte_carlo.perturbed_skies,
        free_lensing=settings.lensing == "free",
    )
