"""A channel's view of a simulated sky, and the noise that is added to it."""

import healpy as hp
import numpy as np
import pytest

import toys
from ccasep.emission.bandpass import Band
from ccasep.simulation.observe import add_noise, observe_sky
from ccasep.simulation.sky import Foreground, draw_cmb
from mapfiles import ALM, LMAX, NSIDE

PIXELS = 40_000
MATRIX = np.array([[4.0, -3.0], [-3.0, 9.0]])
COVARIANCE = np.outer([4.0, -3.0, 9.0], np.ones(PIXELS))
SIGNAL = np.outer([10.0, -20.0], np.linspace(0, 1, PIXELS))


@pytest.mark.parametrize("spin", [0, 2])
def test_the_cmb_and_every_foreground_pass_through_the_beam_once(spin):
    cmb = ALM if spin else ALM[:1]
    synchrotron_alm = 30 * np.conj(cmb)
    dust_alm = 20 * cmb[::-1]
    _, synchrotron, dust = toys.model().components
    foregrounds = [
        Foreground(synchrotron, toys.to_map(synchrotron_alm, NSIDE), {"beta": np.full(12 * NSIDE**2, 3.1)}),
        Foreground(dust, toys.to_map(dust_alm, NSIDE), {"beta": np.full(12 * NSIDE**2, 1.6)}),
    ]
    beam = hp.gauss_beam(np.radians(8), LMAX)
    smoothing = beam[hp.Alm.getlm(LMAX)[0]]
    _, from_synchrotron, from_dust = toys.mixing(100, 3.1, 1.6)
    sky = cmb + from_synchrotron * synchrotron_alm + from_dust * dust_alm

    found = observe_sky(cmb, foregrounds, Band.delta(100), beam, nside=NSIDE, spin=spin)
    expected = toys.to_map(sky * smoothing, NSIDE)
    assert toys.rms(found - expected) < 1e-3 * toys.rms(expected)
    alone = observe_sky(cmb, [], Band.delta(100), beam, nside=NSIDE, spin=spin)
    np.testing.assert_allclose(alone, toys.to_map(cmb * smoothing, NSIDE), atol=1e-9)


def test_the_cmb_has_its_spectra_and_follows_its_seed():
    spectra = np.outer([4, 1], 1 / np.arange(1, 130))
    alm = draw_cmb(spectra, 1)
    for field, spectrum in zip(alm, spectra, strict=True):
        assert np.mean(hp.alm2cl(field.astype(complex))[30:] / spectrum[30:]) == pytest.approx(1, abs=0.04)
    np.testing.assert_array_equal(draw_cmb(spectra, 1), alm)
    assert not np.allclose(draw_cmb(spectra, 2), alm)


def test_the_noise_has_its_covariance_with_the_sign_of_qu():
    maps = add_noise(SIGNAL, COVARIANCE, seed=1, channel="a", splits=False)
    np.testing.assert_allclose(np.cov(maps.data - SIGNAL), MATRIX, atol=0.2)
    np.testing.assert_array_equal(maps.noiseless, SIGNAL.astype(np.float32), strict=True)
    np.testing.assert_array_equal(maps.covariance, COVARIANCE.astype(np.float32), strict=True)
    assert maps.data.dtype == np.float32
    assert maps.halves == []


def test_the_halves_average_to_the_data_and_have_independent_noise_of_twice_its_variance():
    maps = add_noise(SIGNAL, COVARIANCE, seed=1, channel="a", splits=True)
    first, second = maps.halves
    np.testing.assert_allclose((first + second) / 2, maps.data, atol=1e-5)
    np.testing.assert_allclose(np.cov(first - SIGNAL, second - SIGNAL), np.kron(2 * np.eye(2), MATRIX), atol=0.4)
    np.testing.assert_array_equal(maps.data, add_noise(SIGNAL, COVARIANCE, seed=1, channel="a", splits=False).data)


def test_channels_and_seeds_have_independent_noise():
    draws = []
    for seed, channel in [(1, "a"), (1, "b"), (2, "a")]:
        maps = add_noise(np.zeros((1, PIXELS)), COVARIANCE[:1], seed=seed, channel=channel, splits=True)
        draws += [maps.data[0], (maps.halves[0] - maps.data)[0]]
    np.testing.assert_allclose(np.cov(draws), 4 * np.eye(6), atol=0.12)


def test_a_pixel_without_hits_is_blank_in_every_map():
    maps = add_noise(np.ones((1, 3)), np.array([[1, np.nan, 1]]), seed=1, channel="a", splits=True)
    for values in (maps.data, maps.noiseless, *maps.halves):
        assert np.isnan(values).tolist() == [[False, True, False]]
