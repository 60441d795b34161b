import numpy as np
import pytest
from scipy.stats import truncnorm

from ccasep.likelihood.curve import LikelihoodCurve


@pytest.mark.parametrize("centre", [-3.0, 0.0, 4.0, 30.0])
def test_a_gaussian_on_an_uneven_grid(centre):
    grid = centre + np.sinh(np.linspace(-3.5, 3.5, 801))
    curve = LikelihoodCurve(grid, np.exp(-((grid - centre) ** 2) / 8), np.exp(-0.5))
    limit = truncnorm.ppf(0.95, -centre / 2, np.inf, centre, 2)
    expected = {"value": centre, "sigma": 2, "upper_95": limit, "lower_68": centre - 2, "upper_68": centre + 2}
    assert curve.summary() == pytest.approx(expected, abs=2e-3)
    assert curve.at(np.array([-99, centre + 2, 99])) == pytest.approx([0, np.exp(-0.5), 0], abs=1e-4)


def test_the_interval_ends_at_the_stated_level_on_each_side():
    grid = np.linspace(-8, 12, 2001)
    summary = LikelihoodCurve(grid, np.exp(-((grid / np.where(grid < 0, 1, 2)) ** 2) / 2), np.exp(-2)).summary()
    assert (summary["lower_68"], summary["upper_68"]) == pytest.approx((-2, 4))
