"""The scan's geometry, and its noise against that of a map-maker."""

import healpy as hp
import numpy as np
import pytest

from ccasep.simulation.scan import noise_pattern, scan_directions


def test_a_uniform_scan_is_white_and_uncorrelated():
    np.testing.assert_array_equal(noise_pattern("uniform", 2), np.outer([1, 0, 1], np.ones(48)))


def test_the_spin_axis_follows_the_sun_for_14_months_and_precesses_twice_a_year():
    spin_axis, _ = scan_directions()
    x, y, z = hp.Rotator(coord="GE")(spin_axis[:, 0].T)
    orbit = np.radians(np.linspace(0, 420, len(z)))
    longitude = np.unwrap(np.arctan2(y, x))
    ahead = np.arctan(np.tan(np.radians(7.5)) * np.sin(2 * orbit))
    np.testing.assert_allclose(z, np.sin(np.radians(7.5)) * np.cos(2 * orbit), atol=1e-4)
    np.testing.assert_allclose(longitude - longitude[0], orbit + ahead, atol=1e-4)


def test_the_sight_sweeps_whole_circles_at_85_degrees_from_the_axis():
    spin_axis, sight = scan_directions()
    np.testing.assert_allclose(np.linalg.norm(sight, axis=-1), 1)
    np.testing.assert_allclose(sight.mean(axis=1), np.cos(np.radians(85)) * spin_axis[:, 0], atol=1e-12)
    steps = np.linalg.norm(np.diff(sight, axis=1), axis=-1)
    np.testing.assert_allclose(steps, 2 * np.sin(np.radians(85)) * np.sin(np.pi / sight.shape[1]))


def test_the_pattern_is_the_inverse_of_the_detectors_summed_weights():
    _, sight = scan_directions()
    motion = (np.roll(sight, -1, axis=1) - np.roll(sight, 1, axis=1)).reshape(-1, 3)
    sight = sight.reshape(-1, 3)
    e_phi = np.cross([0, 0, 1], sight)
    e_theta = np.cross(e_phi, sight)
    along = np.arctan2(np.sum(motion * e_phi, axis=1), np.sum(motion * e_theta, axis=1))
    pixels = hp.vec2pix(32, *sight.T)
    weights = np.zeros((3, 12 * 32**2))
    for angle, weight in [(along, 1.2), (along + np.pi / 4, 0.8)]:
        to_q = np.cos(2 * angle)
        to_u = np.sin(2 * angle)
        for row, product in zip(weights, [to_q * to_q, to_q * to_u, to_u * to_u], strict=True):
            row += weight * np.bincount(pixels, product, row.size)
    means = weights.mean(axis=1, keepdims=True)
    weights = means + hp.smoothing(weights - means, np.radians(5), lmax=90, iter=0, pol=False)
    inverse = np.linalg.inv(weights[[[0, 1], [1, 2]]].T)
    expected = inverse[:, [0, 0, 1], [0, 1, 1]].T / np.mean(np.trace(inverse, axis1=1, axis2=2) / 2)
    assert noise_pattern("planck", 32) == pytest.approx(expected, abs=1e-4)


def test_the_samples_of_successive_circles_do_not_line_up():
    _, sight = scan_directions()
    heights = sight @ hp.Rotator(coord="EG")([0, 0, 1])
    # Height above the ecliptic is a sinusoid of the spin phase. Modulo one sample, its phases should be spread out.
    phases = np.angle(np.fft.rfft(heights, axis=1)[:, 1])
    assert abs(np.mean(np.exp(1j * sight.shape[1] * phases))) < 0.1
