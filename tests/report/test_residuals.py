from types import SimpleNamespace

import healpy as hp
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import toys
from ccasep.indices.maps import IndexMaps
from ccasep.pipeline.results import run_facts
from ccasep.report.true_indices import TrueIndices
from ccasep.report.validation.residuals import error_table, map_residuals, patch_residuals, residual_spectra

LONGITUDE, LATITUDE = hp.pix2ang(32, np.arange(12 * 32**2), lonlat=True)
FACTS = run_facts(toys.config(cca={"estimators": [{"name": "harmonic", "patch_size_deg": 20}]}))
(HARMONIC,) = FACTS.estimators


def results_with(beta_s, patches=None, power=1.0, **answers):
    """A run whose true beta_s is this number or map, and whose true beta_d is 1.5."""
    values = np.array([np.broadcast_to(beta_s, LATITUDE.shape), np.full_like(LATITUDE, 1.5)])
    powers = np.broadcast_to(power, values.shape)
    truth = TrueIndices(values, powers, powers * values)
    return SimpleNamespace(
        facts=FACTS, true_indices=lambda: truth, patches=lambda name: pd.DataFrame(patches), **answers
    )


def test_the_actual_error_is_true_less_fitted_for_converged_patches_only():
    patches = {"lon_deg": [0, 90], "lat_deg": 0, "converged": [False, True], "beta_s": 2.8, "beta_d": 1.6}
    table = patch_residuals(results_with(3.0, patches), HARMONIC)
    assert table.lon_deg.tolist() == [90]
    assert table.beta_s_actual.item() == pytest.approx(0.2)
    assert table.beta_d_actual.item() == pytest.approx(-0.1)


def test_a_patchs_truth_is_weighted_by_power_within_the_patch():
    east = LONGITUDE > 90
    beta_s = np.where(east, 3.0, 2.0)
    beta_s[(np.abs(LONGITUDE - 90) > 11) | (np.abs(LATITUDE) > 11)] = 100
    patches = {"lon_deg": [90], "lat_deg": 0, "converged": True, "beta_s": 0.0, "beta_d": 0.0}
    table = patch_residuals(results_with(beta_s, patches, power=np.where(east, 3.0, 1.0)), HARMONIC)
    assert table.beta_s_actual.item() == pytest.approx(2.75, abs=0.04)


def test_map_residuals_are_true_less_estimated_within_30_degrees_of_the_plane():
    estimate = IndexMaps(np.array([3 - LATITUDE, np.full_like(LATITUDE, 1.6)]), np.ones((2, LATITUDE.size)))
    residuals = map_residuals(results_with(3.0, index_maps=lambda name: estimate), HARMONIC)
    assert residuals["beta_s"].max() == pytest.approx(29.4, abs=0.8)
    assert residuals["beta_s"].min() == pytest.approx(-29.4, abs=0.8)
    assert np.allclose(residuals["beta_d"], -0.1)


def test_the_table_has_the_offset_and_width_of_the_errors_and_the_rms_of_the_quoted_ones():
    normal = stats.norm.ppf((np.arange(600) + 0.5) / 600)
    patches = {"lon_deg": 0, "lat_deg": 0, "converged": True, "beta_s": 2.7 + 0.4 * normal, "beta_d": 1.5 + normal}
    patches |= {"beta_s_err_marginal": np.tile([0.1, 0.7], 300), "beta_s_err_redundancy": 0.2}
    patches |= {"beta_d_err_marginal": 1.0, "beta_d_err_redundancy": np.nan}
    table = error_table(results_with(3.0, patches)).set_index(["estimator", "parameter"])
    synchrotron = table.loc["harmonic", "beta_s"].to_dict()
    dust = table.loc["harmonic", "beta_d"]
    expected = {"offset": 0.3, "gaussian_rms": 0.4, "rms": 0.5}
    expected |= {"quoted_rms_marginal": 0.5, "quoted_rms_redundancy": 0.2}
    assert synchrotron == pytest.approx(expected, rel=0.02)
    assert dust["gaussian_rms"] == pytest.approx(1, rel=0.02)
    assert np.isnan(dust["quoted_rms_redundancy"])


def test_residual_spectra_are_of_the_noiseless_cmb_less_the_true_one_with_gaps_at_zero():
    recovered = SimpleNamespace(stokes=np.array([[5.0, np.nan], [7.0, 3.0]]))
    biases = {("EE", "foreground_bias"): [1, 2], ("BB", "foreground_bias"): [3, 4]}
    results = results_with(
        3.0,
        noiseless_components=lambda: {"cmb": recovered},
        true_components=lambda: {"cmb": np.ones((2, 2))},
        measure_bandpowers=lambda maps: {"EE": maps[0], "BB": maps[1], "EB": maps[0]},
        noiseless_bandpowers=lambda: SimpleNamespace(edges=np.array([2, 10, 20]), bias=lambda *key: biases[key]),
    )
    assert residual_spectra(results).to_dict("list") == {
        "ell_min": [2, 10],
        "ell_max": [9, 19],
        "EE_actual": [4, 0],
        "EE_predicted": [1, 2],
        "BB_actual": [6, 2],
        "BB_predicted": [3, 4],
    }
