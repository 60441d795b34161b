import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import toys
from ccasep.base.gls import gls_weights
from ccasep.base.stokes import inverse_covariance
from ccasep.separation.ilc import apply_ilc, ilc_weights
from ccasep.separation.separator import Separator, combine
from ccasep.sphere.harmonics import filtered

TRUTH = np.array([[3.05], [1.45]]) * np.ones(12 * 8**2)
WIDE = [500, 300, 90, 60, 60, 40, 40]  # beams that need several bands


def separator(channels, /, **settings):
    separation = toys.config(lmax=64, separation={"fwhm_arcmin": 240, **settings}).separation
    return Separator(channels, toys.model(), separation)


@given(st.integers(1, 4), st.integers(0, 3), st.integers(0, 99))
def test_weights_equal_the_dense_formula_and_invert_the_mixing(components, spare, seed):
    rng, channels = np.random.default_rng(seed), components + spare
    mixing, variances = rng.standard_normal((channels, components, 1)), rng.uniform(1, 3, (2, channels, 1))
    covariance = np.array([variances[0], rng.uniform(-0.9, 0.9, (channels, 1)), variances[1]])
    weights = gls_weights(mixing, inverse_covariance(covariance)).reshape(2 * components, -1)
    noise, big = np.zeros((2 * channels, 2 * channels)), np.kron(mixing[..., 0], np.eye(2))
    for i, (qq, qu, uu) in enumerate(covariance[..., 0].T):
        noise[2 * i : 2 * i + 2, 2 * i : 2 * i + 2] = [[qq, qu], [qu, uu]]
    weighted = big.T @ np.linalg.inv(noise)
    np.testing.assert_allclose(weights, np.linalg.solve(weighted @ big, weighted), rtol=1e-6, atol=1e-8)
    np.testing.assert_allclose(weights @ big, np.eye(2 * components), atol=1e-8)


@pytest.mark.parametrize("stokes", [1, 2])
@pytest.mark.parametrize("fwhm", [240, 90])
def test_true_indices_and_no_noise_return_the_components(stokes, fwhm):
    channels, sources = toys.toy_sky(noisy=False, stokes=stokes, beams=WIDE)
    gls = separator(channels, fwhm_arcmin=fwhm)
    for found, source in zip(combine(gls.weights(TRUTH), gls.data), sources, strict=True):
        np.testing.assert_allclose(found, toys.to_map(filtered(source, gls.transfer), 32), atol=3e-4)


def test_each_pixel_uses_its_own_indices():
    gls, rng = separator(toys.toy_sky()[0]), np.random.default_rng(0)
    values, sources = (rng.uniform([[2.5], [1.2]], [[3.3], [2]], (2, 12288)), rng.standard_normal((3, 2, 12288)))
    maps = [sum(h * s for h, s in zip(toys.mixing(nu, *values), sources, strict=True)) for nu in toys.FREQUENCIES]
    np.testing.assert_allclose(combine(gls.weights(values), np.array([maps])), sources, atol=1e-4)


@pytest.mark.parametrize("fwhm", [240, 90])
def test_predicted_noise_matches_independent_simulations(fwhm):
    gls = separator(toys.toy_sky(beams=WIDE)[0], fwhm_arcmin=fwhm)
    weights, squares = gls.weights(TRUTH), 0
    for seed in range(12):
        pairs = zip(toys.toy_sky(seed)[0], toys.toy_sky(seed, noisy=False)[0], strict=True)
        q, u = combine(weights, gls.smooth(a.alm - b.alm for a, b in pairs)).swapaxes(0, 1)
        squares += np.stack([q * q, q * u, u * u], 1) / 12
    predicted = gls.noise_covariance(weights)
    for half in (predicted[0, 0] > np.median(predicted[0, 0]), predicted[0, 0] <= np.median(predicted[0, 0])):
        np.testing.assert_allclose(squares[:, ::2, half].mean(-1), predicted[:, ::2, half].mean(-1), rtol=0.05)
    assert (squares[0, 1] @ predicted[0, 1]) / (predicted[0, 1] @ predicted[0, 1]) == pytest.approx(1, abs=0.1)


def test_with_equal_beams_the_multiresolution_solver_is_the_per_pixel_one():
    channels = toys.toy_sky(beams=[200] * 7)[0]
    solvers = [separator(channels, method=method) for method in ("pixel", "multiresolution")]
    for first, second in zip(*(gls.solve(TRUTH, gls.data) for gls in solvers), strict=True):
        np.testing.assert_array_equal(first, second)


def test_channels_with_wide_beams_lower_the_noise_at_a_sharp_one():
    channels, sources = toys.toy_sky(beams=WIDE)
    errors = []
    for gls in (
        separator(channels, fwhm_arcmin=90),
        separator(channels[2:], fwhm_arcmin=90, channels=["070", "100", "143", "217", "353"]),
    ):
        errors.append(toys.rms(gls.solve(TRUTH, gls.data)[0][0] - toys.to_map(filtered(sources[0], gls.transfer), 32)))
    assert errors[0] < 0.85 * errors[1]


def test_the_ilc_keeps_the_cmb_and_removes_bright_foregrounds():
    channels, sources = toys.toy_sky(depth=1, beams=[0] * 7)
    alms = np.array([channel.alm for channel in channels])
    weights = ilc_weights(alms)
    np.testing.assert_allclose(weights.sum(0), 1)
    assert toys.rms(np.abs(apply_ilc(weights, alms) - sources[0])) < 0.15 * toys.rms(np.abs(sources[0]))
