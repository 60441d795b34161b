import numpy as np
import pytest

from ccasep.base.covariance import corrected_inverse, fewest_realisations, sample_covariance
from ccasep.base.errors import InputError

COVARIANCE = np.array([[4.0, 1.0, -0.5], [1.0, 2.0, 0.3], [-0.5, 0.3, 1.0]])


def test_the_sample_covariance_is_about_the_mean_and_over_the_flattened_axes():
    samples = 5 + np.random.default_rng(0).standard_normal((7, 2, 3))
    deviations = (samples - samples.mean(axis=0)).reshape(7, 6)
    np.testing.assert_allclose(sample_covariance(samples), deviations.T @ deviations / 6)


def test_one_number_has_a_covariance_matrix_too():
    assert sample_covariance(np.array([1.0, 3.0])).tolist() == [[2.0]]


def test_the_corrected_inverse_is_unbiased():
    draws = np.random.default_rng(0).multivariate_normal(np.zeros(3), COVARIANCE, size=(2000, 12))
    inverses = [corrected_inverse(sample_covariance(samples), 12) for samples in draws]
    # Without the correction the diagonal would be 11 / 7.
    np.testing.assert_allclose(np.mean(inverses, axis=0) @ COVARIANCE, np.eye(3), atol=0.06)


def test_the_correction_is_hartlaps_even_if_variances_span_decades():
    scale = np.outer([1e-8, 1, 1e8], [1e-8, 1, 1e8])
    inverse = corrected_inverse(COVARIANCE * scale, 21)
    np.testing.assert_allclose(inverse * scale, 16 / 20 * np.linalg.inv(COVARIANCE))


@pytest.mark.parametrize("size", [1, 3, 10])
def test_the_fewest_realisations_halve_the_inverse_and_fewer_are_refused(size):
    fewest = fewest_realisations(size)
    np.testing.assert_allclose(corrected_inverse(np.eye(size), fewest), np.eye(size) / 2)
    with pytest.raises(InputError, match=f"noise_realisations to {fewest} or more"):
        corrected_inverse(np.eye(size), fewest - 1)
