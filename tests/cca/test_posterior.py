import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import norm, truncnorm

from ccasep.cca.posterior import TemperedPosterior, sandwich

BEST = np.array([[3.0, 1.5]])
HESSIAN = np.array([[[900.0, 500.0], [500.0, 400.0]]])
COVARIANCE = np.array([[[0.01, 0.001], [0.001, 0.04]]])
WIDE = np.array([[-10, -10], [10, 10]])


def quadratic(values, rows):
    assert rows.tolist() == [7]
    offset = (values - BEST)[0]
    return np.array([1e5 + offset @ HESSIAN[0] @ offset / 2])


def posterior_of(marginal=quadratic, bounds=WIDE):
    return TemperedPosterior(marginal, np.array([7]), BEST, HESSIAN, COVARIANCE, bounds)


def test_the_sandwich_is_the_covariance_of_least_squares_with_wrong_weights():
    rng = np.random.default_rng(0)
    design = rng.standard_normal((9, 2))
    noise = np.diag(rng.uniform(1, 5, 9))
    solver = np.linalg.pinv(design)
    covariance = sandwich(2 * design.T @ design, 4 * design.T @ noise @ design)
    np.testing.assert_allclose(covariance, solver @ noise @ solver.T)


def test_a_gaussian_peak_takes_the_width_of_the_covariance():
    np.testing.assert_allclose(posterior_of().errors(), [[0.1, 0.2]], rtol=2e-4)
    distribution = posterior_of().distribution(1, points=81)
    np.testing.assert_allclose(distribution.values[0], 1.5 + 0.2 * np.arange(-40, 41) / 9)
    np.testing.assert_allclose(distribution.density, norm.pdf(distribution.values, 1.5, 0.2), rtol=1e-4)


def test_bounds_cut_the_distribution():
    error = posterior_of(bounds=np.array([[2.95, -10], [3.2, 10]])).errors()[0, 0]
    assert error == pytest.approx(0.1 * np.sqrt(truncnorm(-0.5, 2).moment(2)), rel=0.005)


def test_the_other_parameters_stay_within_their_bounds():
    visited = []

    def recording(values, rows):
        visited.append(values[0, 1])
        return quadratic(values, rows)

    posterior_of(recording, np.array([[-10, 1.4], [10, 1.7]])).distribution(0)
    assert min(visited) == 1.4
    assert max(visited) == 1.7


def test_the_tails_are_tempered_as_the_peak_is():
    def steeper(values, rows):
        return quadratic(values, rows) + 100 * (values[:, 0] - 3) ** 4

    curvature = 900 - 500**2 / 400  # along the valley
    temperature = 0.01 * curvature / 2

    def density(x):
        return np.exp(-(curvature * x**2 / 2 + 100 * x**4) / (2 * temperature))

    variance = quad(lambda x: x**2 * density(x), -1, 1)[0] / quad(density, -1, 1)[0]
    assert posterior_of(steeper).errors()[0, 0] == pytest.approx(np.sqrt(variance), rel=1e-3)
