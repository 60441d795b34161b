"""The model field and its emission, against their formulae."""

import healpy as hp
import numpy as np
import pytest
from scipy.interpolate import RegularGridInterpolator

from ccasep.simulation.magnetic import emissivities, line_of_sight_maps, ordered_field, turbulent_cube, turbulent_field

CENTRE = np.array([8.2, 0, 0])
POSITIONS = np.random.default_rng(0).uniform(-1, 1, (50, 3)) * [12, 12, 2]


def test_the_ordered_field_is_a_spiral_of_constant_pitch_that_tilts_with_height():
    outward = (POSITIONS - CENTRE) * [1, 1, 0]
    outward /= np.linalg.norm(outward, axis=1, keepdims=True)
    around = np.cross([0, 0, 1], outward)
    pitch = np.radians(20)
    tilt = np.radians(20) * np.tanh(POSITIONS[:, 2:])
    expected = np.cos(tilt) * (np.cos(pitch) * around - np.sin(pitch) * outward) + np.sin(tilt) * [0, 0, 1]
    np.testing.assert_allclose(ordered_field(POSITIONS), expected, atol=1e-12)


def test_the_turbulence_has_its_strength_and_a_kolmogorov_spectrum():
    cube = turbulent_cube(np.random.default_rng(0))
    assert np.sqrt(np.sum(cube**2, axis=0).mean()) == pytest.approx(0.9)
    np.testing.assert_allclose(cube.mean(axis=(1, 2, 3)), 0, atol=1e-12)
    index = np.indices((48, 48, 48))
    k = np.linalg.norm(np.minimum(index, 48 - index), axis=0)
    power = np.mean(np.abs(np.fft.fftn(cube, axes=(1, 2, 3))) ** 2, axis=0)
    flattened = power * (k**2 + 9) ** (11 / 6)
    for low, high, tolerance in [(0, 3, 0.2), (3, 8, 0.07), (8, 16, 0.03), (30, 99, 0.03)]:
        assert flattened[(k > low) & (k <= high)].mean() == pytest.approx(flattened.mean(), rel=tolerance)


def test_the_turbulence_is_linear_between_cells_and_repeats_every_6_kpc():
    cube = np.random.default_rng(0).standard_normal((3, 48, 48, 48))
    closed = np.pad(np.moveaxis(cube, 0, -1), [(0, 1), (0, 1), (0, 1), (0, 0)], mode="wrap")
    expected = RegularGridInterpolator([np.linspace(0, 6, 49)] * 3, closed)(POSITIONS % 6)
    np.testing.assert_allclose(turbulent_field(POSITIONS, cube), expected, atol=1e-12)


def test_emission_is_polarized_at_right_angles_to_the_field():
    rng = np.random.default_rng(1)
    sight = POSITIONS / np.linalg.norm(POSITIONS, axis=1, keepdims=True)
    e_phi = np.cross([0, 0, 1], sight)
    e_phi /= np.linalg.norm(e_phi, axis=1, keepdims=True)
    e_theta = np.cross(e_phi, sight)
    inclination, azimuth = rng.uniform(0, np.pi, (2, len(sight)))
    across = np.cos(azimuth)[:, None] * e_theta + np.sin(azimuth)[:, None] * e_phi
    field = 3 * (np.cos(inclination)[:, None] * sight + np.sin(inclination)[:, None] * across)

    q, u = np.sin(inclination) ** 2 * [np.cos(2 * (azimuth + np.pi / 2)), np.sin(2 * (azimuth + np.pi / 2))]
    radius = np.linalg.norm((POSITIONS - CENTRE)[:, :2], axis=1)
    height = np.abs(POSITIONS[:, 2])
    electrons = np.exp(-radius / 5) * np.exp(-height)
    grains = np.exp(-radius / 4) * np.exp(-height / 0.15)
    found = emissivities(POSITIONS, sight, field)
    np.testing.assert_allclose(found["synchrotron"], 9 * electrons * [np.sin(inclination) ** 2, 0.7 * q, 0.7 * u])
    np.testing.assert_allclose(found["dust"], [grains, 0.2 * grains * q, 0.2 * grains * u])


def test_a_map_sums_the_emission_of_both_fields_in_shells_from_40_pc_to_16_kpc():
    cube = turbulent_cube(np.random.default_rng(0))
    maps = line_of_sight_maps(1, np.random.default_rng(0))
    ratio = 400 ** (1 / 32)
    inner = 0.04 * ratio ** np.arange(32)
    for pixel in (0, 4, 10):
        sight = np.tile(hp.pix2vec(1, pixel), (32, 1))
        position = np.sqrt(ratio) * inner[:, None] * sight
        emission = emissivities(position, sight, ordered_field(position) + turbulent_field(position, cube))
        for name, values in maps.items():
            np.testing.assert_allclose(values[:, pixel], emission[name] @ ((ratio - 1) * inner))
