import healpy as hp
import numpy as np
import pytest
from scipy import stats

from ccasep.report.validation.statistics import (
    LATITUDE_CENTRES,
    LATITUDE_EDGES,
    Gaussian,
    correlation,
    degree_pixels,
    fit_gaussian,
    histogram_density,
    rms,
    root_mean_by_latitude,
)


def ideal_sample(mean, sigma, count):
    """A Gaussian sample with no scatter: its own quantiles."""
    return stats.norm.ppf((np.arange(count) + 0.5) / count, mean, sigma)


def latitudes(nside):
    return hp.pix2ang(nside, np.arange(12 * nside**2), lonlat=True)[1]


def test_rms_is_about_zero_and_leaves_out_nan():
    assert rms(np.array([1.0, np.nan, 7.0])) == pytest.approx(5)
    assert np.isnan(rms(np.full(3, np.nan)))


@pytest.mark.parametrize("sigma", [0.3, -0.3])
def test_the_density_is_scipys_times_the_area(sigma):
    x = np.linspace(0, 3, 7)
    assert Gaussian(1.2, sigma, 0.8).density(x) == pytest.approx(0.8 * stats.norm.pdf(x, 1.2, 0.3))


def test_values_outside_a_histogram_lower_its_density():
    centres, density = histogram_density(np.array([1.1, 1.2, 1.7, 9.0]), np.array([1.0, 1.5, 2.0]))
    assert centres == pytest.approx([1.25, 1.75])
    assert density == pytest.approx([1, 0.5])


@pytest.mark.parametrize("sigma", [1e-4, 0.05, 30])
def test_a_gaussian_is_recovered_at_any_scale(sigma):
    fit = fit_gaussian(ideal_sample(-2.0, sigma, 20000))
    assert fit.mean == pytest.approx(-2, abs=0.002 * sigma)
    assert fit.sigma == pytest.approx(sigma, rel=0.005)
    assert fit.area == pytest.approx(1, rel=0.005)


def test_the_fit_follows_the_core_and_not_a_tail_that_moves_the_median():
    values = np.concatenate([ideal_sample(0.5, 0.1, 18000), np.full(2000, 50.0)])
    fit = fit_gaussian(values)
    assert np.median(values) > 0.51
    assert fit.mean == pytest.approx(0.5, abs=0.001)
    assert fit.sigma == pytest.approx(0.1, rel=0.01)
    assert fit.area == pytest.approx(0.9, rel=0.01)


def test_equal_values_have_no_width():
    fit = fit_gaussian(np.full(50, 0.25))
    assert fit.mean == pytest.approx(0.25)
    assert fit.sigma == pytest.approx(0, abs=1e-10)


def test_the_bands_cover_both_hemispheres_alike():
    assert LATITUDE_EDGES[0] == -90
    assert np.array_equal(LATITUDE_EDGES, -LATITUDE_EDGES[::-1])
    assert np.allclose(LATITUDE_CENTRES - LATITUDE_EDGES[:-1], LATITUDE_EDGES[1:] - LATITUDE_CENTRES)


def test_the_root_mean_in_each_band_is_the_integral_over_it():
    height = np.sin(np.radians(latitudes(128)))
    edges = np.sin(np.radians(LATITUDE_EDGES))
    mean_height = (edges[1:] + edges[:-1]) / 2  # area is uniform in sin b
    assert root_mean_by_latitude(3 + height) == pytest.approx(np.sqrt(3 + mean_height), rel=1e-3)


def test_gaps_are_left_out_and_an_empty_band_is_nan():
    squares = np.where(latitudes(32) > 50, np.nan, 9.0)
    profile = root_mean_by_latitude(squares)
    assert profile[:-1] == pytest.approx(3)
    assert np.isnan(profile[-1])


@pytest.mark.parametrize(("nside", "compared_at"), [(16, 16), (128, 64)])
def test_maps_are_compared_in_pixels_of_a_degree_or_more(nside, compared_at):
    first, second = np.random.default_rng(0).standard_normal((2, 12 * nside**2))
    second += first
    coarse = [hp.ud_grade(first, compared_at), hp.ud_grade(second, compared_at)]
    assert np.allclose(degree_pixels(first, second), coarse)
    assert correlation(first, second) == pytest.approx(stats.pearsonr(*coarse).statistic)


def test_a_gap_in_either_map_is_left_out_of_the_correlation():
    first = np.arange(48.0)
    second = 5 - 2 * first
    first[3] = np.nan
    second[7] = np.nan
    assert degree_pixels(first, second).shape == (2, 46)
    assert correlation(first, second) == pytest.approx(-1)


@pytest.mark.filterwarnings("error")
def test_a_constant_map_has_no_correlation():
    assert np.isnan(correlation(np.zeros(48), np.arange(48.0)))
