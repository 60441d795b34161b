import numpy as np
import pytest
from scipy import stats

from ccasep.likelihood.estimated_covariance import CovariancePart, StudentLikelihood, total_covariance

TEMPLATE = np.linspace(1, 0.2, 10)
CORRELATED = np.linalg.cholesky(0.8 ** np.abs(np.subtract.outer(np.arange(10), np.arange(10))))


def estimated(root, count, rng):
    draws = rng.standard_normal((count, 10)) @ root.T
    return CovariancePart(draws.T @ draws / count, count)


@pytest.mark.parametrize(
    "sets",
    [
        [(np.eye(10), 23)],
        [(np.eye(10), 23), (CORRELATED, 23)],
        [(np.eye(10), 99), (CORRELATED, 2)],
        [(np.eye(10), 99), (3 * np.eye(10), 16)],
    ],
    ids=["few realisations", "two sets", "two perturbed skies", "separation dominates"],
)
def test_intervals_cover_however_few_the_simulations(sets):
    rng = np.random.default_rng(0)
    covered = []
    for _ in range(2500):
        parts = [estimated(root, count, rng) for root, count in sets]
        data = sum(root @ rng.standard_normal(10) for root, _ in sets)  # the true parameter is zero
        weights = np.linalg.solve(total_covariance(parts), TEMPLATE)
        excess_chi2 = (weights @ data) ** 2 / (weights @ TEMPLATE)
        student = StudentLikelihood.for_fit(TEMPLATE[None], parts)
        covered.append(student(excess_chi2) > student.level_68)
    assert np.mean(covered) == pytest.approx(0.683, abs=0.03)


@pytest.mark.parametrize("parameters", [1, 2])
def test_one_set_gives_the_degrees_of_freedom_of_generalised_least_squares(parameters):
    templates = np.array([TEMPLATE, np.ones(10)])[:parameters]
    student = StudentLikelihood.for_fit(templates, [estimated(CORRELATED, 23, np.random.default_rng(0))])
    freedom = 23 - 10 + parameters
    assert student.degrees_of_freedom == pytest.approx(freedom)
    assert student.inflation == pytest.approx((23 / freedom) ** 2)
    distribution = stats.multivariate_t(shape=student.inflation * np.eye(parameters), df=freedom)
    offset = np.full(parameters, 1.7)
    assert student(offset @ offset) == pytest.approx(distribution.pdf(offset) / distribution.pdf(0 * offset))


def test_with_one_bin_the_degrees_of_freedom_are_satterthwaites():
    parts = [CovariancePart(np.array([[3.0]]), 4), CovariancePart(np.array([[1.0]]), 9)]
    student = StudentLikelihood.for_fit(np.array([[2.0]]), parts)
    assert student.inflation == pytest.approx(1)
    assert student.degrees_of_freedom == pytest.approx(4**2 / (3**2 / 4 + 1 / 9))
    distribution = stats.t(student.degrees_of_freedom)
    assert student.level_68 == pytest.approx(
        distribution.pdf(distribution.ppf(stats.norm.cdf(1))) / distribution.pdf(0)
    )
