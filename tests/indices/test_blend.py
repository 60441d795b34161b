import healpy as hp
import numpy as np
import pytest

from ccasep.indices.blend import Blend, distance_weight, error_weight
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


def test_w1_falls_from_one_at_the_centre_to_zero_at_half_the_patch():
    np.testing.assert_allclose(distance_weight(np.array([0, 1 / 3, 1 / 2, 1, 1.5])), [1, 0.75, 0.5, 0, 0], atol=1e-15)


def test_w2_is_one_minus_the_error_over_the_largest_unless_all_are_equal():
    np.testing.assert_allclose(error_weight(np.array([0.1, 0.4, 0.3])), [0.75, 0, 0.25])
    np.testing.assert_array_equal(error_weight(np.array([0.2, 0.2])), [1, 1])


@pytest.mark.parametrize("scatter", [0.01, 1.0], ids=["errors dominate", "scatter dominates"])
def test_maps_are_equations_38_and_39_with_a_little_of_the_skys_mean(scatter):
    rng = np.random.default_rng(0)
    lon = rng.uniform(0, 90, 30)
    lat = rng.uniform(-20, 30, 30)
    values = rng.normal(3, scatter, 30)
    errors = rng.uniform(0.1, 0.3, 30)
    final = np.arange(30) >= 5
    errors[0] = 9  # outside the final sample, so it does not set the scale of w2
    table = {"lon_deg": lon, "lat_deg": lat, "beta": values, "beta_err": errors, "beta_final": final}
    maps = Blend(table, 40, 8).maps(["beta"])

    distance_deg = np.degrees(np.arccos(hp.ang2vec(lon, lat, lonlat=True) @ hp.pix2vec(8, np.arange(768))))[final]
    w1 = np.where(distance_deg < 20, np.cos(np.pi * distance_deg / 40) ** 2, 0)
    w2 = 1 - errors[final] / errors[final].max()

    def weighted_mean(column, weights, elsewhere):
        total = weights.sum(axis=0)
        extra = 0.05 * np.median(total[total > 0])
        return (column @ weights + extra * elsewhere) / (total + extra)

    sky_mean = values[final] @ w2 / w2.sum()
    np.testing.assert_allclose(maps.values[0], weighted_mean(values[final], w1 * w2[:, None], sky_mean))
    sky_error = errors[final].mean() if scatter < 0.1 else values[final].std()
    np.testing.assert_allclose(maps.errors[0], weighted_mean(errors[final], w1, sky_error))
