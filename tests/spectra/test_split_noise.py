"""The correction of a simulated noise bias to the splits' differences, on Wishart matrices of a known noise."""

import numpy as np
import pytest

import toys
from ccasep.spectra.split_noise import corrected_noise

ELL = np.geomspace(10, 200, 8)
MODES = 400
MODEL = np.tile(np.diag([1.0, 4, 9]), (2, len(ELL), 1, 1))


def corrected(truth, seed, measured_channels=(1, 1, 1)):
    draws = np.linalg.cholesky(truth) @ np.random.default_rng(seed).standard_normal((*truth.shape[:3], MODES))
    modes = np.full(truth.shape[:3], MODES) * measured_channels
    return corrected_noise(MODEL, draws @ draws.mT / MODES, modes, ELL, np.eye(3, dtype=bool))


def test_a_right_model_is_changed_by_far_less_than_the_differences_scatter():
    changes = [corrected(MODEL, seed)[0] - MODEL for seed in range(10)]
    assert toys.rms(np.diagonal(changes, 0, -2, -1) / [1, 4, 9]) < 0.3 * np.sqrt(2 / MODES)
    assert not np.triu(changes, 1).any()


def test_missing_red_noise_a_wrong_region_and_shared_noise_are_corrected_within_the_errors():
    truth = MODEL.copy()
    truth[..., 0, 0] *= 1 + (ELL / 30) ** -2
    truth[1, :, 1, 1] *= 0.6
    truth[..., 1, 2] = truth[..., 2, 1] = 1.5
    pulls = []
    for seed in range(10):
        noise, errors = corrected(truth, seed)
        sigmas = {pair.channels: np.linalg.norm(pair.errors, axis=0) for pair in errors}
        pulls.append([(noise - truth)[..., i, j] / sigmas[i, j] for i, j in ((0, 0), (1, 1), (1, 2))])
    np.testing.assert_allclose(np.sqrt(np.mean(np.square(pulls), axis=(0, 2, 3))), 1, atol=0.45)
    assert sigmas[1, 2].mean() == pytest.approx(np.sqrt(31 / MODES / 16), rel=0.4)


def test_a_channel_without_splits_keeps_its_model():
    noise = corrected(3 * MODEL, 0, measured_channels=(1, 1, 0))[0]
    np.testing.assert_allclose(np.diagonal(noise / (MODEL + 1e-30), 0, -2, -1).mean(axis=(0, 1)), [3, 3, 1], rtol=0.05)
