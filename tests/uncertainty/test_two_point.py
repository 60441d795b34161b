import healpy as hp
import numpy as np
import pytest

from ccasep.indices.maps import IndexMaps
from ccasep.uncertainty.two_point import two_point_offsets


def test_perturbations_have_the_maps_errors_and_two_point_function():
    theta, phi = hp.pix2ang(16, np.arange(12 * 16**2))
    maps = IndexMaps(3 + (np.sin(theta) ** 5 * np.cos(5 * phi))[None], np.full((1, theta.size), 0.2))
    offsets = two_point_offsets(maps, 1, 0)[0]
    assert offsets.std() == pytest.approx(0.2)
    spectrum = hp.anafast(offsets, lmax=20)
    assert spectrum[5] > 0.99 * spectrum.sum()
    assert not np.allclose(offsets, two_point_offsets(maps, 1, 1)[0])


def test_each_parameter_has_its_own_field_and_a_uniform_map_moves_as_one():
    rough = np.random.default_rng(0).standard_normal(768)
    offsets = two_point_offsets(IndexMaps(np.array([rough, rough, np.full(768, 2.0)]), np.full((3, 768), 0.1)), 1, 0)
    assert abs(np.corrcoef(offsets[:2])[0, 1]) < 0.2
    assert offsets[0].mean() == pytest.approx(0, abs=1e-9)
    assert set(offsets[2]) in ({0.1}, {-0.1})
