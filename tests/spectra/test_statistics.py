import numpy as np
import pytest

from ccasep.base.covariance import corrected_inverse, sample_covariance
from ccasep.base.errors import InputError
from ccasep.likelihood.tensor_ratio import BandLikelihood, describe
from ccasep.uncertainty.null_test import null_test


def test_the_corrected_inverse_is_unbiased_and_needs_enough_realisations():
    draws = np.random.default_rng(0).standard_normal((2000, 20, 6)) * 2
    assert np.mean([np.diag(corrected_inverse(sample_covariance(d), 20)) for d in draws]) == pytest.approx(
        0.25, rel=0.02
    )
    with pytest.raises(InputError, match="10 realisations are too few"):
        corrected_inverse(np.eye(6), 10)


def test_null_probabilities_are_uniform_under_the_null_and_small_otherwise():
    draws = np.random.default_rng(0).standard_normal((600, 21, 1, 6))
    found = np.array([null_test(d[0], d[1:])[1]["TT"] for d in draws])
    np.testing.assert_allclose([np.mean(found < level) for level in (0.1, 0.5, 0.9)], [0.1, 0.5, 0.9], atol=0.05)
    assert null_test(draws[0, 0] + 5, draws[0, 1:])[1]["TT"] < 1e-3


def likelihood(measured, noise, modes, r, lensing=(1.0, 3.0, 9.0), tensor=(40.0, 20.0, 5.0)):
    fiducial = np.array(lensing) + r * np.array(tensor)
    covariance = np.diag(2 * (fiducial + noise) ** 2 / modes)
    return BandLikelihood(
        measured, np.zeros(3), np.array(lensing), np.array(tensor), fiducial, covariance, modes, 10**9
    )


@pytest.mark.parametrize("fiducial", [0, 0.3])
def test_the_likelihood_is_exact_on_a_full_sky_with_few_modes(fiducial):
    modes, noise, measured, r = np.array([5.0, 12, 40]), 2.0, np.array([9.0, 3, 11]), np.linspace(0, 1, 30)
    own = likelihood(measured, noise, modes, fiducial)
    ratio = (measured + noise) / (own.lensing + r[:, None] * own.tensor + noise)
    np.testing.assert_allclose(own.chi2(r, np.ones(1)), (ratio - np.log(ratio) - 1) @ modes, rtol=1e-6)


@pytest.mark.parametrize("free", [False, True])
def test_intervals_cover_and_a_free_lensing_amplitude_widens_them(free):
    rng, modes, truth = np.random.default_rng(0), np.array([60.0, 200, 400]), np.array([3.0, 4, 9.25])
    skies = (truth + 2) * rng.chisquare(modes, (100, 3)) / modes - 2
    fits = [describe(*likelihood(sky, 2, modes, 0.05).curve(free)) for sky in skies]
    assert np.mean([fit["lower_68"] < 0.05 < fit["upper_68"] for fit in fits]) == pytest.approx(0.68, abs=0.11)
    assert np.mean([fit["upper_95"] > 0.05 for fit in fits]) > 0.88
    fixed = describe(*likelihood(skies[0], 2, modes, 0.05).curve(False))
    assert (fits[0]["sigma"] > 1.05 * fixed["sigma"]) == free
