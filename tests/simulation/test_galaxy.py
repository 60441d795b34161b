import healpy as hp
import numpy as np
import pytest

from ccasep.simulation.galaxy import parameter_map, polarized_template
from ccasep.simulation.scan import noise_pattern

MEASURED = {"synchrotron": ([37, 16, 10, 6.9], -2.9), "dust": ([34, 15, 7, 3], -2.45)}


@pytest.mark.parametrize("name", MEASURED)
@pytest.mark.parametrize("seed", [1, 5])
def test_the_galaxy_is_as_bright_and_as_rough_as_the_measured_one(name, seed):
    stokes = polarized_template(name, seed, 128, 383).astype(float)
    latitude = np.abs(hp.pix2ang(128, np.arange(stokes.shape[1]), lonlat=True)[1])
    bands = [(latitude >= a) & (latitude < b) for a, b in [(0, 5), (5, 15), (15, 30), (30, 90)]]
    np.testing.assert_allclose([np.sqrt(np.mean(stokes[:, b] ** 2)) for b in bands], MEASURED[name][0], rtol=0.1)
    ee, bb = hp.anafast([0 * stokes[0], *stokes], lmax=250, iter=0)[1:3, 40:]
    assert np.polyfit(np.log(np.arange(40, 251)), np.log(ee), 1)[0] == pytest.approx(MEASURED[name][1], abs=0.3)
    assert bb.sum() < 0.7 * ee.sum()
    # The field lies along the plane, so the plane is polarized across it.
    assert stokes[0, bands[0]].mean() > 3 * abs(stokes[1, bands[0]].mean())
    detail = (stokes[0] - hp.smoothing(stokes[0], np.radians(3), iter=0))[bands[3]]
    assert np.mean(detail**4) / np.mean(detail**2) ** 2 > 4


def test_index_maps_fill_their_range():
    values = parameter_map(2.5, 3.2, 32, np.random.default_rng(0), smooth=True)
    assert 2.5 < values.min() < 2.65 and 3.05 < values.max() < 3.2


def test_the_scan_is_deepest_at_the_ecliptic_poles_and_correlates_q_and_u():
    qq, qu, uu = noise_pattern("planck", 32)
    assert (qq + uu).mean() == pytest.approx(2, rel=1e-4)
    assert qq[hp.ang2pix(32, 96.4, 29.8, lonlat=True)] < 0.4
    assert 0.05 < np.max(np.abs(qu) / np.sqrt(qq * uu)) < 0.5
