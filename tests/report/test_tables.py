"""The summary and the comparison with the paper, for a made-up run whose numbers can be worked out by hand."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import toys
from ccasep.cosmology.theory import Theory
from ccasep.indices.maps import IndexMaps
from ccasep.likelihood.optical_depth import OpticalDepth
from ccasep.likelihood.tensor_fit import TensorFit
from ccasep.pipeline.results import Results, run_facts
from ccasep.report.checks import all_warnings
from ccasep.report.summary import summarise
from ccasep.report.validation.paper import paper_comparison
from ccasep.spectra.bandpowers import Bandpowers
from ccasep.spectra.mask import MaskRecipe, SpectrumMask

PIXELS = 12 * 16**2
PLANCK = ["030", "070", "100", "143", "217", "353"]
ESTIMATORS = [{"name": "harmonic"}, {"name": "pixel", "channels": PLANCK}, {"name": "adaptive"}]


def bandpowers(bb, noise, separation):
    """Three bins of one multipole each. Every spectrum has the same errors, and none has cosmic variance."""
    windows = np.eye(9).reshape(3, 3, 3, 3)
    errors = {"noise": noise, "separation": separation, "cosmic": [0, 0, 0]}
    covariances = {part: np.diag(np.tile(np.square(error), 3)) for part, error in errors.items()}
    return Bandpowers(2, np.arange(4), np.array([[0, 0, 0], bb, [0, 0, 0]]), windows, {}, covariances, 1, 0, 10)


def made_up_run():
    rng = np.random.default_rng(0)
    normal = rng.permutation(stats.norm.ppf((np.arange(PIXELS) + 0.5) / PIXELS))
    patches = pd.DataFrame({"converged": [True, True, True, False]})
    for name in ("beta_s", "beta_d"):
        patches[name] = [1, 2, 50, 60]
        patches[f"{name}_err"] = [0.1, 0.3, 5, 6]
        patches[f"{name}_final"] = [True, True, False, False]
    true_map = np.array([normal, normal])
    recovered = {"dust": true_map * [[1], [-1]], "synchrotron": true_map + rng.standard_normal(PIXELS)}
    run = SimpleNamespace(
        facts=run_facts(toys.config(cca={"estimators": ESTIMATORS}, simulation={"r": 0.5})),
        theory=lambda: Theory(np.ones((3, 3)), np.array([[0, 0, 0], [0, 0, 0], [2, 2, 6]])),
        patches=lambda name: patches,
        index_maps=lambda name: IndexMaps(np.array([3 + 0.2 * normal, 1 + 0.05 * normal]), np.exp(true_map)),
        true_indices=lambda: SimpleNamespace(values=np.zeros((2, PIXELS))),
        components=lambda: {name: SimpleNamespace(stokes=stokes) for name, stokes in recovered.items()},
        true_components=lambda: {"dust": true_map, "synchrotron": true_map},
        mask=lambda: SpectrumMask(np.array([0, 0.3, 1, 1]), True, MaskRecipe(0.5, 10, 12, True)),
        bandpowers=lambda: bandpowers([0, 0, 0], noise=[2, 2, 2], separation=[1, 8, 3]),
        noiseless_bandpowers=lambda: bandpowers([4, 2, 2], noise=[0, 0, 0], separation=[1, 2, 4]),
        quality=lambda: SimpleNamespace(statistics={"chi2_reduced": 1.1, "warnings": ["Of the fit."]}),
        optical_depth=lambda: OpticalDepth({"value": 0.05, "warnings": ["Of tau."]}, {}),
        tensor_fit=lambda: TensorFit({"value": 0.4, "warnings": ["Of r."]}, {}),
        null_test=lambda: None,
        instrument=lambda: None,
        repairs=lambda: None,
    )
    run.smoothest = lambda: [run]
    run.model_spectra = lambda: Results.model_spectra(run)
    run.masked_fraction = lambda: Results.masked_fraction(run)
    return run


def test_the_summary_has_medians_over_the_final_sample_the_sky_and_the_bins():
    summary = summarise(made_up_run())
    harmonic = summary["estimators"]["harmonic"]
    assert harmonic["patches"] == 4
    assert harmonic["converged"] == 0.75
    assert harmonic["beta_s"] == pytest.approx({"median": 1.5, "median_error": 0.2})
    assert summary["estimators"]["adaptive"]["beta_s"] == pytest.approx({"median": 3, "median_error": 1})
    assert summary["masked_fraction"] == 0.25
    assert summary["spectra"] == {name: {"median_separation_over_noise": 1.5} for name in ("EE", "BB")}
    assert summary["r"] == {"value": 0.4, "warnings": ["Of r."]}
    assert summary["fit"]["warnings"] == ["Of the fit.", "Of r."]
    assert all_warnings(summary) == ["Of the fit.", "Of r.", "Of tau."]
    assert summary["chosen_mask"]["apodisation_deg"] == 12
    assert summary["null_test"] is None


def test_each_of_the_papers_numbers_is_set_beside_its_counterpart():
    errors = pd.DataFrame(
        [
            ("harmonic", "beta_s", 1, 2),
            ("harmonic", "beta_d", 3, 4),
            ("pixel", "beta_s", 5, 8),
            ("pixel", "beta_d", 7, 10),
        ],
        columns=["estimator", "parameter", "offset", "gaussian_rms"],
    )
    table = paper_comparison(made_up_run(), errors).set_index("quantity")
    expected = {
        "beta_s patch offset: harmonic, with 23 GHz": (0.002, 1),
        "beta_s patch rms: harmonic, with 23 GHz": (0.045, 2),
        "beta_d patch offset: harmonic, with 23 GHz": (0.003, 3),
        "beta_d patch rms: harmonic, with 23 GHz": (0.009, 4),
        "beta_s patch offset: pixel, without 23 GHz": (-0.009, 5),
        "beta_s patch rms: pixel, without 23 GHz": (0.080, 8),
        "beta_d patch offset: pixel, without 23 GHz": (-0.005, 7),
        "beta_d patch rms: pixel, without 23 GHz": (0.019, 10),
        "beta_s patch rms: harmonic over pixel": (0.56, 0.25),
        "beta_d patch rms: harmonic over pixel": (0.47, 0.4),
        "beta_s map residual: pixel": (0.11, pytest.approx(0.2, rel=0.05)),
        "beta_d map residual: pixel": (0.02, pytest.approx(0.05, rel=0.05)),
        "beta_s map residual: harmonic": (0.08, pytest.approx(0.2, rel=0.05)),
        "beta_d map residual: harmonic": (0.01, pytest.approx(0.05, rel=0.05)),
        "converged: harmonic": (0.9, 0.75),
        "converged: pixel": (0.8, 0.75),
        "sky masked": (0.09, 0.25),
        "correlation: dust Q": (0.99, pytest.approx(1)),
        "correlation: dust U": (0.98, pytest.approx(-1)),
        "correlation: synchrotron Q": (0.85, pytest.approx(0.5**0.5, abs=0.03)),
        "EE separation over noise error: worst bin": ("below 1", 4),
        # The model is 2, 2, 4. So the ratios are 2, 1, 1/2, their weights 4, 1, 1 and the pulls 2, 0, -1/2.
        "noiseless BB over input: weighted mean": ("unbiased", pytest.approx(9.5 / 6)),
        "noiseless BB: chi-squared per bin": ("unbiased", pytest.approx(4.25 / 3)),
    }
    assert dict(zip(table.index, zip(table.paper, table.ccasep, strict=True), strict=True)) == expected


def test_a_run_with_no_table_of_errors_has_no_rows_about_them():
    quantities = paper_comparison(made_up_run(), None).quantity
    assert quantities.tolist()[:3] == ["converged: harmonic", "converged: pixel", "sky masked"]
