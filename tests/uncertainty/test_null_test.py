import numpy as np
import pytest
from scipy import stats

import skies
from ccasep.uncertainty.null_test import null_test, probability_to_exceed


def test_probabilities_are_uniform_under_the_null_and_small_otherwise():
    draws = np.random.default_rng(0).standard_normal((600, 21, 6))
    found = np.array([probability_to_exceed(own[0], own[1:]) for own in draws])
    np.testing.assert_allclose([np.mean(found < level) for level in (0.1, 0.5, 0.9)], [0.1, 0.5, 0.9], atol=0.05)
    assert probability_to_exceed(draws[0, 0] + 5, draws[0, 1:]) < 1e-3
    assert np.isnan(probability_to_exceed(draws[0, 0], draws[0, :14]))
    assert np.isfinite(probability_to_exceed(draws[0, 0], draws[0, :15]))


def test_one_bin_is_students_two_sample_test():
    simulated = np.random.default_rng(0).standard_normal((8, 3, 3)) + 4
    observed = np.array([[0, 0, 5.0], [0, 0, 3], [0, 0, 9]])
    result = null_test(observed, simulated, skies.plain_bins([2, 3], 2)[0])
    for row, name in enumerate(["EE", "BB", "EB"]):
        expected = stats.ttest_ind(observed[row, 2:], simulated[:, row, 2])
        assert result.probabilities[name] == pytest.approx(expected.pvalue)
        assert result.table[name] / result.table[f"{name}_err"] == pytest.approx(expected.statistic)
