from types import SimpleNamespace

import healpy as hp
import numpy as np
import pytest
from scipy.stats import chi2, norm

import toys
from ccasep.sphere.pixels import latitudes_deg
from ccasep.uncertainty.variance import propagate, separation_covariance, significant_average, variance_sums


def mean_variance(channels, batches):
    experiment = toys.experiment(channels)
    return separation_covariance(variance_sums(experiment, experiment.separator, b) for b in batches)[0, 0].mean()


def test_noise_does_not_count_as_separation_variance():
    noisy, clean = toys.toy_sky(depth=6000)[0], toys.toy_sky(depth=6000, noisy=False)[0]
    quiet = toys.toy_sky(depth=1e-2)[0]
    expected = mean_variance(quiet, [range(6)])
    assert mean_variance(noisy, [range(6)]) == pytest.approx(expected, rel=0.25)
    # Subtracting noise that is not there shows that the noise matters in this sky.
    assert mean_variance(clean, [range(6)]) < 0.75 * expected


def test_batches_do_not_matter():
    channels = toys.toy_sky()[0]
    assert mean_variance(channels, [range(4)]) == mean_variance(channels, [range(1), range(1, 4)])


def test_the_covariance_is_the_square_of_the_real_change_in_each_component():
    offsets = np.outer([0.1, -0.05], np.ones(768))
    errors = SimpleNamespace(draw=lambda rng, window: offsets)
    experiment = toys.experiment(toys.toy_sky(nside=16, depth=1e-3)[0], index_errors=errors)
    separator = experiment.separator
    covariance = separation_covariance([variance_sums(experiment, separator, range(2))])
    right = separator.components(experiment.indices.values, separator.data)
    q, u = (separator.components(experiment.indices.values + offsets, separator.data) - right).swapaxes(0, 1)
    expected = np.stack([q * q, q * u, u * u], axis=1)
    for found, own in zip(covariance, expected, strict=True):
        np.testing.assert_allclose(found, own, atol=2e-3 * own.max())


def test_propagation_is_the_dense_product():
    rng = np.random.default_rng(0)
    leak = rng.standard_normal((2, 4))
    noise = np.cov(rng.standard_normal((4, 9)))
    found = propagate(leak.reshape(1, 2, 2, 2, 1), noise.reshape(2, 2, 2, 2, 1))
    np.testing.assert_allclose(found.ravel(), (leak @ noise @ leak.T)[[0, 0, 1], [0, 1, 1]])


def test_the_sky_holds_as_many_independent_values_as_a_gaussian_beam_allows():
    experiment = toys.experiment(toys.toy_sky()[0], fwhm_arcmin=600)
    sigma_squared = np.radians(10) ** 2 / (8 * np.log(2)) + hp.nside2pixarea(32) / 12
    assert variance_sums(experiment, experiment.separator, range(1)).samples == pytest.approx(
        2 / sigma_squared, rel=0.03
    )


def test_a_variance_is_smoothed_only_until_it_is_significant():
    rng = np.random.default_rng(0)
    latitude = latitudes_deg(32)
    noise = np.full(len(latitude), 3.0)
    truth = np.where(np.abs(latitude) < 3, 500, np.where(latitude > 0, 1.0, 0))
    excess = truth + noise * (rng.standard_normal(len(noise)) ** 2 - 1)
    found = significant_average(excess[None], noise, np.abs(latitude) < 80, len(noise))[0]
    np.testing.assert_array_equal(found[truth == 500], excess[truth == 500])
    faint = found[(latitude > 25) & (latitude < 70)]
    assert np.median(faint) == pytest.approx(1, abs=0.25)
    assert 0.08 < np.subtract(*np.percentile(faint, [75, 25])) < 0.8
    assert np.mean(found[(latitude < -25) & (latitude > -80)]) < 0.1


@pytest.mark.parametrize("samples_per_pixel", [4, 30])
def test_a_pixel_stands_alone_if_noise_would_rarely_reach_it(samples_per_pixel):
    limit = 2 * (chi2.isf(norm.sf(4.5), samples_per_pixel) / samples_per_pixel - 1)
    excess = np.zeros((1, 3072))
    excess[0, [500, 2500]] = 0.93 * limit, 1.15 * limit
    found = significant_average(excess, np.full(3072, 2.0), np.ones(3072, bool), samples_per_pixel * 3072)[0]
    assert found[500] < 0.5 * limit
    assert found[2500] == excess[0, 2500]
