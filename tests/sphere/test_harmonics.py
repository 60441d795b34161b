import healpy as hp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import toys
from ccasep.sphere.harmonics import analyse, cross_spectrum, draw_alm, resize, synthesise
from ccasep.sphere.pixels import regrade


@pytest.mark.parametrize("stokes", [1, 2])
def test_transforms_match_healpy(stokes):
    maps = np.random.default_rng(0).standard_normal((stokes, 12 * 16**2))
    alm = analyse(maps, 40, iterations=3)
    np.testing.assert_allclose(alm, toys.to_alm(maps, 40), atol=1e-10)
    np.testing.assert_allclose(synthesise(alm, 16), toys.to_map(alm, 16), atol=1e-10)
    np.testing.assert_allclose(cross_spectrum(alm[0], alm[-1]), hp.alm2cl(alm[0], alm[-1]), atol=1e-14)


def test_one_pass_gives_noise_the_power_that_iterations_do():
    maps = np.random.default_rng(0).standard_normal((2, 12 * 64**2))
    once, iterated = (analyse(maps, 191, iterations=n)[1] for n in (0, 3))
    ratio = cross_spectrum(once, once)[2:129].sum() / cross_spectrum(iterated, iterated)[2:129].sum()
    assert ratio == pytest.approx(1, abs=1e-3)


def test_drawn_fields_have_their_spectrum():
    alm = draw_alm(np.full((2, 301), 4.0), np.random.default_rng(0))
    assert cross_spectrum(alm[1], alm[1])[100:].mean() == pytest.approx(4, rel=0.02)
    assert np.mean(np.abs(alm[:, :301]) ** 2) == pytest.approx(4, rel=0.2)


@given(st.integers(2, 20), st.integers(0, 20))
def test_a_larger_band_limit_draws_the_same_sky(lmax, extra):
    small, large = (draw_alm(np.ones((2, n + 1)), np.random.default_rng(3)) for n in (lmax, lmax + extra))
    np.testing.assert_array_equal(resize(large, lmax), small)
    np.testing.assert_array_equal(resize(resize(small, lmax + extra), lmax), small)


@pytest.mark.parametrize("nside", [1, 4, 32])
def test_regrade_matches_healpy(nside):
    values = np.random.default_rng(0).random(12 * 8**2)
    np.testing.assert_allclose(regrade(values, nside), hp.ud_grade(values, nside))
