"""The correlations of the blended maps' errors."""

import healpy as hp
import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import eval_legendre

from ccasep.indices.blend import Blend
from ccasep.indices.overlap import OverlapErrors

CORRELATION = np.array([[1, -0.6, 0.2], [-0.6, 1, 0.4], [0.2, 0.4, 1]])


def overlap_errors(errors):
    table = {"lon_deg": [0], "lat_deg": [0], "corr_a_b": [-0.6], "corr_a_c": [0.2], "corr_b_c": [0.4]}
    for name in "abc":
        table |= {f"{name}_err": [0.1], f"{name}_final": [True]}
    return OverlapErrors.of(Blend(table, 30, 8), "abc", errors)


def test_the_spectrum_is_that_of_white_noise_through_a_patch_and_then_w1():
    size = np.radians(30)
    ell = np.arange(17)
    cosine = np.cos(size / np.sqrt(np.pi))
    cap = (eval_legendre(ell - 1, cosine) - eval_legendre(ell + 1, cosine)) / (2 * ell + 1)

    def integrand(angle, degree):
        return np.cos(np.pi * angle / size) ** 2 * eval_legendre(degree, np.cos(angle)) * np.sin(angle)

    w1 = np.array([quad(integrand, 0, size / 2, args=degree)[0] for degree in ell])
    expected = (cap * w1) ** 2
    expected /= np.sum((2 * ell + 1) * expected) / (4 * np.pi)
    np.testing.assert_allclose(overlap_errors(np.ones((3, 768))).spectrum, expected, rtol=2e-3, atol=1e-9)


def test_draws_have_the_error_maps_as_their_rms_and_the_patches_correlation():
    errors = np.outer([0.1, 0.5, 2.0], 2 + hp.pix2vec(8, np.arange(768))[2])
    model = overlap_errors(errors)
    np.testing.assert_allclose(model.correlation[500], CORRELATION)
    rng = np.random.default_rng(0)
    pulls = np.hstack([model.draw(rng) / errors for _ in range(100)])
    assert np.cov(pulls) == pytest.approx(CORRELATION, abs=0.05)
