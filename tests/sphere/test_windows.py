import healpy as hp
import numpy as np
import pytest

from ccasep.sphere.windows import gaussian_beam, pixel_window, squared_kernel, wigner_d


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
