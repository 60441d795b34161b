"""The objective against the paper's stacked Kronecker form."""

import numpy as np
import pytest

import toys
from ccasep.cca.least_squares import LeastSquares
from ccasep.emission.bandpass import Band

BANDS = [Band.delta(nu) for nu in toys.FREQUENCIES]
VALUES = np.array([[3.1, 1.4]])
ROW = np.array([0])
COUNTS = np.array([11.0, 30.0])
RMS = np.random.default_rng(0).uniform(1, 2, (2, 7))
SIGNAL = np.array([np.cov(samples) for samples in np.random.default_rng(1).standard_normal((2, 7, 20))])


def mixing(values):
    return np.array([toys.mixing(nu, *values) for nu in toys.FREQUENCIES])


def objective_of(model, signal=SIGNAL, stabiliser=0.0, whitening=1 / RMS):
    return LeastSquares(signal[None], whitening[None], COUNTS[None], model=model, bands=BANDS, stabiliser=stabiliser)


def kronecker_form(values, start, stabiliser):
    """Eq. 26 at the best sources, ln det of its normal matrix, and the fitted moments."""
    j, k = np.triu_indices(7)
    c, d = np.triu_indices(3)
    total = 0
    log_determinant = 0
    fitted = []
    for signal, rms, count in zip(SIGNAL, RMS, COUNTS, strict=True):
        columns = mixing(values) / np.linalg.norm(mixing(start) / rms[:, None], axis=0)
        product = np.kron(columns, columns)
        design = product[:, 3 * c + d] + product[:, 3 * d + c] * (c != d)
        error = np.sqrt(np.where(j == k, 2, 1) / count) * rms[j] * rms[k]  # eq. 20
        weighted = design[7 * j + k] / error[:, None]
        target = signal[j, k] / error
        penalty = stabiliser * count / 2 * np.diag(np.where(c == d, 1, 2))
        normal = weighted.T @ weighted + penalty
        sources = np.linalg.solve(normal, weighted.T @ target)
        total += np.sum((target - weighted @ sources) ** 2) + sources @ penalty @ sources
        log_determinant += np.linalg.slogdet(normal)[1]
        fitted.append((design @ sources).reshape(7, 7))
    return total, log_determinant, np.array(fitted)


@pytest.mark.parametrize("stabiliser", [0, 0.3])
def test_the_objective_is_the_papers_kronecker_form(model, stabiliser):
    objective = objective_of(model, stabiliser=stabiliser)
    expected, _, fitted = kronecker_form(VALUES[0], model.start, stabiliser)
    value, gradient = objective(VALUES, ROW)
    assert value[0] == pytest.approx(expected)
    np.testing.assert_allclose(objective.fitted(VALUES)[0], fitted, atol=1e-6)
    for slope, step in zip(gradient[0], 1e-5 * np.eye(2), strict=True):
        change = objective(VALUES + step, ROW)[0] - objective(VALUES - step, ROW)[0]
        assert slope == pytest.approx(change[0] / 2e-5, rel=1e-4)


def test_the_marginal_adds_the_determinant_of_eq_29(model):
    objective = objective_of(model, stabiliser=0.3)
    constants = []
    for values in np.array([[3.1, 1.4], [2.4, 2.2]]):
        value, log_determinant, _ = kronecker_form(values, model.start, 0.3)
        constants.append(objective.marginal(values[None], ROW)[0] - value - log_determinant)
    assert constants[0] == pytest.approx(constants[1], abs=1e-5)


def test_the_gradient_factors_give_its_response_to_the_moments(model):
    columns = mixing(VALUES[0])
    exact = np.array([columns @ np.cov(s) @ columns.T for s in np.random.default_rng(3).standard_normal((2, 3, 9))])
    change = objective_of(model, exact + 1e-3 * SIGNAL)(VALUES, ROW)[1]
    change -= objective_of(model, exact - 1e-3 * SIGNAL)(VALUES, ROW)[1]
    left, right = objective_of(model, exact).gradient_factors(VALUES)
    # b: statistic, i and j: channels, a: parameter
    predicted = np.einsum("bia,bij,bja->a", left[0], SIGNAL, right[0])
    np.testing.assert_allclose(predicted, change[0] / 2e-3, rtol=1e-4)


def test_unexplained_power_is_what_lies_in_the_null_space(model):
    unexplained = objective_of(model).unexplained(VALUES)[0]
    for power, signal, rms in zip(unexplained, SIGNAL, RMS, strict=True):
        null = np.linalg.svd(mixing(VALUES[0]) / rms[:, None])[0][:, 3:] / rms[:, None]
        assert power == pytest.approx(np.trace(null.T @ signal @ null))


def test_channels_and_statistics_without_weight_are_left_out(model):
    whitening = 1 / RMS
    whitening[0, 2] = 0
    whitening[1] = 0
    spoilt = SIGNAL.copy()
    spoilt[0, 2, 2] = 1e6
    spoilt[1] = 1e6
    objective = objective_of(model, spoilt, whitening=whitening)
    assert objective(VALUES, ROW)[0] == pytest.approx(objective_of(model, whitening=whitening)(VALUES, ROW)[0])
    fitted = objective.fitted(VALUES)[0]
    np.testing.assert_array_equal(np.isnan(np.diagonal(fitted, axis1=1, axis2=2)), whitening == 0)
