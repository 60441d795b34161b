import numpy as np
import pytest

import toys
from ccasep.separation.ilc import apply_ilc, ilc_weights
from ccasep.sphere.harmonics import filtered

TRUTH = np.array([[3.05], [1.45]]) * np.ones(12 * 8**2)
WIDE = [500, 300, 90, 60, 60, 40, 40]  # beams that need several bands


def separator(channels, fwhm_arcmin=240):
    return toys.separator(channels, fwhm_arcmin, multiresolution=fwhm_arcmin < 240)


@pytest.mark.parametrize("stokes", [1, 2])
@pytest.mark.parametrize("fwhm", [240, 90])
def test_true_indices_and_no_noise_return_the_components(stokes, fwhm):
    channels, sources = toys.toy_sky(noisy=False, stokes=stokes, beams=WIDE)
    gls = toys.separator(channels, fwhm, multiresolution=True)
    for found, source in zip(gls.weights(TRUTH).components(gls.data), sources, strict=True):
        np.testing.assert_allclose(found, toys.to_map(filtered(source, gls.transfer), 32), atol=3e-4)


def test_each_pixel_uses_its_own_indices():
    gls, rng = separator(toys.toy_sky()[0]), np.random.default_rng(0)
    values, sources = (rng.uniform([[2.5], [1.2]], [[3.3], [2]], (2, 12288)), rng.standard_normal((3, 2, 12288)))
    maps = [sum(h * s for h, s in zip(toys.mixing(nu, *values), sources, strict=True)) for nu in toys.FREQUENCIES]
    np.testing.assert_allclose(gls.weights(values).components(np.array([maps])), sources, atol=1e-4)


@pytest.mark.parametrize("fwhm", [240, 90])
def test_predicted_noise_matches_independent_simulations(fwhm):
    gls = toys.separator(toys.toy_sky(beams=WIDE)[0], fwhm, multiresolution=True)
    weights, squares = gls.weights(TRUTH), 0
    for seed in range(12):
        pairs = zip(toys.toy_sky(seed)[0], toys.toy_sky(seed, noisy=False)[0], strict=True)
        q, u = weights.components(gls.smooth(a.alm - b.alm for a, b in pairs)).swapaxes(0, 1)
        squares += np.stack([q * q, q * u, u * u], 1) / 12
    predicted = gls.noise_covariance(weights)
    for half in (predicted[0, 0] > np.median(predicted[0, 0]), predicted[0, 0] <= np.median(predicted[0, 0])):
        np.testing.assert_allclose(squares[:, ::2, half].mean(-1), predicted[:, ::2, half].mean(-1), rtol=0.05)
    assert (squares[0, 1] @ predicted[0, 1]) / (predicted[0, 1] @ predicted[0, 1]) == pytest.approx(1, abs=0.1)


def test_with_equal_beams_the_multiresolution_solver_is_the_per_pixel_one():
    channels = toys.toy_sky(beams=[200] * 7)[0]
    solvers = [toys.separator(channels, 240, multiresolution=choice) for choice in (False, True)]
    for first, second in zip(*(gls.components_and_noise(TRUTH, gls.data) for gls in solvers), strict=True):
        np.testing.assert_array_equal(first, second)


def test_channels_with_wide_beams_lower_the_noise_at_a_sharp_one():
    channels, sources = toys.toy_sky(beams=WIDE)
    errors = []
    for gls in (separator(channels, fwhm_arcmin=90), toys.separator(channels[2:], 90)):
        errors.append(
            toys.rms(gls.components(TRUTH, gls.data)[0] - toys.to_map(filtered(sources[0], gls.transfer), 32))
        )
    assert errors[0] < 0.85 * errors[1]


def test_the_ilc_keeps_the_cmb_and_removes_bright_foregrounds():
    channels, sources = toys.toy_sky(depth=1, beams=[0] * 7)
    alms = np.array([channel.alm for channel in channels])
    weights = ilc_weights(alms)
    np.testing.assert_allclose(weights.sum(0), 1)
    assert toys.rms(np.abs(apply_ilc(weights, alms) - sources[0])) < 0.15 * toys.rms(np.abs(sources[0]))
