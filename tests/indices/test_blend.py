import healpy as hp
import numpy as np
import pytest

from ccasep.indices.blend import Blend
from ccasep.indices.overlap import OverlapErrors

TABLE = {
    "lon_deg": [0, 10, 180, 5],
    "lat_deg": [0, 0, 0, 0],
    "beta": [3.0, 2.0, 2.6, np.nan],
    "beta_err": [0.1, 0.3, 0.4, np.nan],
    "beta_final": [True, True, True, False],
}


def test_maps_are_weighted_means_that_fall_back_on_the_mean():
    maps = Blend(TABLE, 30, 64).maps(["beta"])
    between, pole = hp.ang2pix(64, [5, 0], [0, 90], lonlat=True)
    assert maps.values[0, between] == pytest.approx(0.75 * 3 + 0.25 * 2, abs=0.02)  # w2 is 3/4 and 1/4
    assert maps.errors[0, between] == pytest.approx(0.2, abs=0.01)
    assert maps.values[0, pole] == pytest.approx(2.75)
    assert maps.errors[0, pole] > 0.3 and np.isfinite(maps.values).all()


def test_correlated_perturbations_tie_the_parameters_and_nearby_pixels():
    table = TABLE | {key.replace("beta", "other"): TABLE[key] for key in TABLE} | {"corr_beta_other": [-0.6] * 4}
    errors = OverlapErrors.of(Blend(table, 30, 16), ["beta", "other"], np.ones((2, 12 * 16**2)))
    draws = np.array([errors.draw(np.random.default_rng(seed)) for seed in range(40)])
    np.testing.assert_allclose(np.cov(np.hstack(draws)), [[1, -0.6], [-0.6, 1]], atol=0.06)
    ring = draws[:, 0, 1504:1568]  # the equator, in steps of 5.6 degrees
    assert np.mean(ring * np.roll(ring, 1, 1)) > 0.75 and abs(np.mean(ring * np.roll(ring, 10, 1))) < 0.15
