import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import block_diag

from ccasep.base.gls import gls_weights
from ccasep.base.stokes import inverse_covariance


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
@pytest.mark.parametrize("count", [1, 2])
def test_the_first_components_alone_have_their_rows_of_the_dense_formula_in_every_pixel(stokes, count):
    rng = np.random.default_rng(0)
    mixing = rng.standard_normal((5, 3, 4))
    roots = rng.standard_normal((4, 5, stokes, 6))
    precision = roots @ roots.swapaxes(-1, -2)  # (pixel, channel, stokes, stokes)
    weights = gls_weights(mixing, precision.transpose(2, 3, 1, 0), count)
    assert weights.shape == (count, stokes, 5, stokes, 4)
    for pixel in range(4):
        dense_mixing = np.kron(mixing[..., pixel], np.eye(stokes))
        weighted = dense_mixing.T @ block_diag(*precision[pixel])
        expected = np.linalg.solve(weighted @ dense_mixing, weighted)
        np.testing.assert_allclose(weights[..., pixel].reshape(count * stokes, -1), expected[: count * stokes])
