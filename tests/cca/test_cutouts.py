import healpy as hp
import numpy as np
import pytest

import toys
from ccasep.cca.cutouts import Cutouts, FlatGrid

THETA, PHI = hp.pix2ang(32, np.arange(12 * 32**2))


def test_a_grid_of_90_degrees_is_the_face_of_a_cube():
    grid = FlatGrid(90, 10)  # 3.2 wavelengths across, and a margin of two
    np.testing.assert_allclose(grid.coordinates, np.linspace(-0.9, 0.9, 10))
    assert grid.spacing == pytest.approx(0.2)
    assert (grid.spacing**2 / grid.secant**3).sum() == pytest.approx(4 * np.pi / 6, rel=0.005)


@pytest.mark.parametrize(("size_deg", "lmax"), [(10, 64), (30, 64), (30, 500)])
def test_the_grid_holds_lmax_with_little_to_spare(size_deg, lmax):
    grid = FlatGrid(size_deg, lmax)
    nyquist = np.pi / grid.spacing
    assert lmax < nyquist < 1.1 * lmax + 4 * np.pi / grid.width


def test_a_plane_wave_appears_at_its_wave_vector():
    grid = FlatGrid(90, 10)
    wave = np.cos(np.pi * (-2 * grid.coordinates[:, None] + 3 * grid.coordinates))
    peak = np.abs(np.fft.rfft2(wave)).argmax()
    np.testing.assert_allclose(grid.wave_vectors.reshape(2, -1)[:, peak], [-2 * np.pi, 3 * np.pi])


def test_multiplicities_make_parsevals_sum():
    grid = FlatGrid(90, 10)
    field = np.random.default_rng(0).standard_normal((10, 10))
    power = np.abs(np.fft.rfft2(field, norm="ortho")) ** 2
    assert (grid.multiplicity * power).sum() == pytest.approx((field**2).sum())


def test_a_cutout_is_gnomonic_with_north_up_and_longitude_along_x():
    grid = FlatGrid(40, 32)
    cutouts = Cutouts(grid, np.array([[90, 0]]))
    east, north = np.meshgrid(grid.coordinates, grid.coordinates)
    x, y, z = np.array([-east, np.ones_like(east), north]) / np.sqrt(1 + east**2 + north**2)
    dipole = hp.ang2vec(THETA, PHI) @ [1, 2, 3]
    values = cutouts.of_alm(toys.to_alm(dipole[None], 4), spin=0)
    np.testing.assert_allclose(values[0, 0], x + 2 * y + 3 * z, atol=1e-4)
    np.testing.assert_array_equal(cutouts.pixels(dipole)[0], hp.vec2pix(32, x, y, z))


def test_a_cutout_at_the_pole_sees_a_uniform_polarization_as_uniform():
    stokes = np.cos(THETA / 2) ** 4 * np.array([np.cos(2 * PHI), -np.sin(2 * PHI)])
    q, u = Cutouts(FlatGrid(10, 64), np.array([[0, 90]])).of_alm(toys.to_alm(stokes, 8), spin=2)
    np.testing.assert_allclose(q, 1, atol=0.01)
    np.testing.assert_allclose(u, 0, atol=0.01)


def test_a_covariance_turns_as_the_polarization_does():
    q = np.cos(2 * PHI)
    u = -np.sin(2 * PHI)
    cutouts = Cutouts(FlatGrid(40, 8), np.array([[0, 90]]))
    packed = cutouts.of_covariance(np.array([q * q, q * u, u * u]), cutouts.pixels(q))
    np.testing.assert_allclose(packed.mean(axis=(1, 2, 3)), [1, 0, 0], atol=0.05)
