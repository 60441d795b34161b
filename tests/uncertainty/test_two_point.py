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
