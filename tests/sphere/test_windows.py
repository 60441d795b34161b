import healpy as hp
import numpy as np
import pytest
from scipy.special import eval_legendre

from ccasep.sphere.windows import (
    beam_reach,
    gaussian_beam,
    geometric_nodes,
    mode_density,
    partition,
    pixel_window,
    ramp,
    squared_kernel,
    trimmed,
    wigner_d,
)


@pytest.mark.parametrize("nside", [2, 8, 16, 64, 256, 2048])
def test_pixel_windows_match_healpix(reference, nside):
    scalar, spin2 = hp.pixwin(nside, pol=True, lmax=2 * nside, datapath=reference)
    np.testing.assert_allclose(pixel_window(nside, 2 * nside, 0), scalar, atol=1e-3)
    np.testing.assert_allclose(pixel_window(nside, 2 * nside, 2)[2:], spin2[2:], atol=1e-3)


def test_polarized_beam_matches_healpy():
    expected = hp.gauss_beam(np.radians(1.5), 100, pol=True)[2:, 1]
    np.testing.assert_allclose(gaussian_beam(90, 100, 2)[2:], expected)


@pytest.mark.parametrize(("m", "n"), [(0, 0), (2, 2), (2, -2), (1, -1), (2, 0), (0, 1)])
def test_wigner_functions_are_orthogonal(m, n):
    x, weights = np.polynomial.legendre.leggauss(40)
    d, ell = wigner_d(m, n, 30, x), np.arange(31)
    expected = np.diag(2 / (2 * ell + 1) * (ell >= max(abs(m), abs(n))))
    np.testing.assert_allclose(d * weights @ d.T, expected, atol=1e-12)


def test_the_square_of_a_gaussian_is_narrower_by_root_two():
    np.testing.assert_allclose(squared_kernel(gaussian_beam(120, 400)), gaussian_beam(120 / 2**0.5, 400), atol=1e-4)


def test_wigner_functions_have_their_closed_forms_and_signs():
    x = np.linspace(-1, 1, 9)
    sine = np.sqrt(1 - x**2)
    closed_forms = {
        (5, 0, 0): eval_legendre(5, x),
        (1, 1, 0): -sine / np.sqrt(2),
        (1, 0, 1): sine / np.sqrt(2),
        (2, 1, -1): (1 - x) * (2 * x + 1) / 2,
        (2, 2, 1): -sine * (1 + x) / 2,
        (2, 2, -1): -sine * (1 - x) / 2,
        (3, 2, 2): (1 + x) ** 2 * (3 * x - 2) / 4,
        (3, 2, -2): (1 - x) ** 2 * (3 * x + 2) / 4,
    }
    for (ell, m, n), expected in closed_forms.items():
        np.testing.assert_allclose(wigner_d(m, n, ell, x)[ell], expected, atol=1e-14)
    np.testing.assert_array_equal(wigner_d(2, 2, 1, x), np.zeros((2, 9)))


def test_a_beam_is_scalar_by_default_and_one_below_its_spin():
    np.testing.assert_allclose(gaussian_beam(90, 100), hp.gauss_beam(np.radians(1.5), 100))
    assert gaussian_beam(900, 5, 2)[:2].tolist() == [1, 1]


@pytest.mark.parametrize("level", [0.5, 1e-3])
def test_a_beam_has_fallen_to_the_level_at_its_reach(level):
    beam = hp.gauss_beam(np.radians(0.5), 2000)
    assert beam_reach(30, level) == pytest.approx(np.argmin(np.abs(beam - level)), abs=1)
    assert beam_reach(0, level) > 3 * 8192


@pytest.mark.parametrize("nside", [4, 16])
def test_the_pixel_window_squared_is_the_power_that_averaging_within_pixels_keeps(nside):
    # By the addition theorem, that is the mean of P_l over pairs of points in a pixel.
    rng = np.random.default_rng(0)
    parents = rng.integers(12 * nside**2, size=100_000)
    children = parents * 4**6 + rng.integers(4**6, size=(2, parents.size))
    first, second = np.swapaxes(hp.pix2vec(nside * 2**6, children, nest=True), 0, 1)
    cosines = (first * second).sum(axis=0)
    window = pixel_window(nside, 3 * nside)
    assert window[0] == pytest.approx(1)
    for ell in (nside, 2 * nside):
        assert 1 - window[ell] ** 2 == pytest.approx(1 - eval_legendre(ell, cosines).mean(), rel=0.008)


def test_the_polarized_pixel_window_has_the_spin_factor_of_a_beam():
    ell = np.arange(2, 9)
    polarized = pixel_window(16, 48, 2)
    scalar = pixel_window(16, 48, 0)
    assert polarized[:2].tolist() == [1, 1]
    np.testing.assert_allclose(np.log(polarized[ell]) / np.log(scalar[ell]), 1 - 4 / (ell * (ell + 1)), rtol=0.01)


def test_a_ramp_is_a_raised_cosine_in_either_direction():
    x = np.array([0, 10, 12, 13, 16, 30])
    np.testing.assert_allclose(ramp(x, 10, 16), [0, 0, 0.25, 0.5, 1, 1])
    np.testing.assert_allclose(ramp(x, 16, 10), [1, 1, 0.75, 0.5, 0, 0])


def test_modes_are_counted_from_the_spin_upwards():
    np.testing.assert_allclose(4 * np.pi * mode_density(3, 0), [1, 3, 5, 7])
    np.testing.assert_allclose(4 * np.pi * mode_density(3, 2), [0, 0, 5, 7])


def test_the_square_of_a_sharply_cut_kernel_is_exact():
    window = np.random.default_rng(0).random(12)
    modes = 2 * np.arange(12) + 1
    kernel = np.polynomial.Legendre(modes * window)
    expected = (kernel**2).coef[:12] / modes
    np.testing.assert_allclose(squared_kernel(window), expected / expected[0])


def test_bands_peak_at_their_nodes_and_sum_to_one():
    bands = partition([4, 10, 22], 30)
    np.testing.assert_allclose(bands.sum(axis=0), np.ones(31))
    expected = [[1, 1, 0.75, 0, 0, 0, 0], [0, 0, 0.25, 1, 0.5, 0, 0], [0, 0, 0, 0, 0.5, 1, 1]]
    np.testing.assert_allclose(bands[:, [0, 4, 6, 10, 16, 22, 30]], expected, atol=1e-14)


@pytest.mark.parametrize("ratio", [1.9, 2, 2.1])
def test_nodes_take_the_nearest_ratio_that_ends_at_lmax(ratio):
    np.testing.assert_allclose(geometric_nodes(5, 80, ratio), [5, 10, 20, 40, 80])
    np.testing.assert_allclose(geometric_nodes(70, 80, ratio), [70, 80])


def test_trimming_drops_only_trailing_zeros_and_keeps_the_quadrupole():
    assert trimmed(np.array([0, 1, 0, 2, 3, 0, 0])).tolist() == [0, 1, 0, 2, 3]
    assert trimmed(np.array([1, 0, 0, 0, 0])).tolist() == [1, 0, 0]
