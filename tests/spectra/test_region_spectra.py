import healpy as hp
import numpy as np
import pytest

import toys
from ccasep.cosmology.theory import Theory
from ccasep.spectra.common_beam import CommonBeam
from ccasep.spectra.e_modes import EModeFilter, e_spectrum_as_seen
from ccasep.spectra.mode_bins import ModeBins
from ccasep.spectra.noise_bias import noise_matrices, scatter_modes
from ccasep.spectra.region_response import CmbResponse
from ccasep.spectra.region_spectra import measure_regions
from ccasep.spectra.regions import RegionSky, brightness_regions
from ccasep.sphere.pixels import latitudes_deg

LATITUDE = latitudes_deg(16)
ELL = np.arange(33)
LAWS = np.array([toys.mixing(nu, 3.05, 1.45)[1:] for nu in toys.FREQUENCIES])


def sky(valid, **options):
    return RegionSky(valid, np.ones(len(valid)), **options)


def test_regions_are_fifths_of_the_sky_that_rise_in_brightness_and_leave_out_the_plane():
    ones = np.ones(len(LATITUDE))
    regions = brightness_regions(np.exp(-abs(LATITUDE) / 15), ones, sky(ones > 0))
    np.testing.assert_allclose(regions.weights.mean(axis=1), 0.2, atol=0.015)
    heights = regions.weights @ abs(np.sin(np.radians(LATITUDE))) / regions.weights.sum(axis=1)
    np.testing.assert_allclose(heights, [0.9, 0.7, 0.5, 0.3], atol=0.03)
    assert not regions.weights[:, abs(LATITUDE) < 5].any()
    np.testing.assert_allclose(regions.weights.sum(axis=0)[abs(LATITUDE) > 20], 1, atol=1e-3)


def test_a_small_field_is_one_region_whose_noisy_side_counts_less():
    west = hp.pix2vec(16, np.arange(len(LATITUDE)))[0] < 0
    (weights,) = brightness_regions(
        np.ones(len(west)), np.where(west & (LATITUDE < 55), 4.0, 1), sky(LATITUDE > 30)
    ).weights
    assert not weights[LATITUDE < 30].any()
    assert weights[west & (abs(LATITUDE - 43) < 4)].mean() == pytest.approx(0.25, abs=0.07)
    assert weights[LATITUDE > 70].mean() == pytest.approx(1, abs=0.02)


def test_the_e_modes_are_recovered_from_a_cut_sky_and_b_is_left_alone():
    spectrum = (ELL >= 2) / (1.0 + ELL) ** 3
    alm = toys.gaussian_alm(np.array([spectrum, spectrum]), np.random.default_rng(0))
    only_e, only_b = [toys.to_map(alm * kept, 16).astype("f4") for kept in ([[1], [0]], [[0], [1]])]
    e_filter = EModeFilter((np.clip(abs(LATITUDE) - 4, 0, 12) / 12).astype("f4"), spectrum)
    away = abs(LATITUDE) > 25
    assert toys.rms((e_filter(only_e) - only_e)[:, away]) < 0.03 * toys.rms(only_e)
    assert toys.rms(toys.to_alm(e_filter(only_b), 32)[1].view(float)) < 0.01 * toys.rms(alm[1].view(float))


def test_a_channel_is_not_amplified_beyond_where_its_beam_has_died():
    channels = toys.toy_sky(nside=16, beams=[1500, 150, 90, 60, 60, 40, 40])[0]
    beam = CommonBeam.median(channels, 24)
    np.testing.assert_allclose(beam.transfer[:27], channels[3].transfer[:27])
    np.testing.assert_array_equal(beam.exact[0, :27], channels[0].transfer[:27] > 0.03 * channels[3].transfer[:27])
    assert not beam.exact[0, 20] and beam.exact[1:].all()


def test_the_noise_of_channels_less_a_filtered_combination_and_the_modes_behind_its_scatter():
    rng = np.random.default_rng(1)
    variances = np.array([1.0, 4, 9])
    combination = np.array([0.9, 0.5, -0.4])
    noise, unseen = np.sqrt(variances)[:, None] * rng.standard_normal((2, 3000, 3, 12))
    maps = np.concatenate([noise, (combination @ (0.6 * noise + 0.3 * unseen))[:, None]], axis=1)
    products = maps @ maps.swapaxes(1, 2) / 12
    less = np.eye(3) - 0.6 * combination
    expected = less * variances @ less.T + 0.09 * combination**2 @ variances
    np.testing.assert_allclose(noise_matrices(products.mean(axis=0), combination), expected, rtol=0.05, atol=0.03)
    assert scatter_modes(products[:, :3, :3]) == pytest.approx(12, rel=0.06)


def test_without_foregrounds_the_spectra_are_the_predicted_noise_lensing_tensors_and_leakage():
    rng = np.random.default_rng(2)
    flat = (ELL >= 2) * 1e-4
    theory = Theory(np.outer([0, 1000, 1], flat), np.outer([0, 0, 10], flat))
    cmb = toys.gaussian_alm(theory.total(0.2, 2, 32), rng)
    channels = []
    for nu, fwhm in zip(toys.FREQUENCIES, toys.BEAMS, strict=True):
        beam = hp.gauss_beam(np.radians(fwhm / 60), 32)
        alm = cmb * beam[hp.Alm.getlm(32)[0]] + toys.gaussian_alm(np.array([flat, flat]), rng)
        channels.append(toys.channel(nu, alm, beam, np.outer([1e-4, 0, 1e-4], np.ones(len(LATITUDE)))))
    spectra = measure_regions(channels, LAWS, sky(abs(LATITUDE) > 15), theory, np.array([2, 14, 26]), seed=1)
    residual = spectra.data - spectra.noise
    predicted = spectra.lensing + 0.2 * spectra.tensor + spectra.leakage
    errors = (predicted + 1e-4 / 7) * np.sqrt(2 / spectra.modes)
    assert toys.rms((residual.mean(axis=(2, 3)) - predicted) / errors) < 1.5
    assert spectra.leakage.max() > spectra.lensing.max() / 2  # so that it matters
    differences = np.eye(7)[1:] - np.eye(7)[:-1]
    measured, expected = [
        np.trace(differences @ x @ differences.T, axis1=2, axis2=3) for x in (spectra.data, spectra.noise)
    ]
    assert np.average(measured / expected, weights=spectra.modes) == pytest.approx(1, abs=0.07)
    np.testing.assert_allclose(spectra.tensor, 10 * spectra.lensing, rtol=1e-4)
    # The regions share 74% of the sky, and their edges are soft.
    np.testing.assert_allclose(spectra.modes.sum(axis=0) / np.diff(spectra.edges**2), 0.65, atol=0.15)


def test_e_modes_are_simulated_with_the_theory_unless_the_map_plainly_has_more():
    flat, bins = 1.0 * (ELL >= 2), ModeBins(np.array([2, 14, 26]), np.ones(33))
    weights = np.clip(LATITUDE / 40 + 0.5, 0, 1)
    for factor in (1, 9):
        alm = toys.gaussian_alm(np.array([factor * flat, 0 * flat]), np.random.default_rng(0))
        found = e_spectrum_as_seen(toys.to_map(alm, 16), weights, flat, np.zeros(2), bins)
        np.testing.assert_allclose(found, factor * flat, rtol=0.3 if factor > 1 else 0)


def test_what_the_estimate_of_e_takes_from_b_is_allowed_for():
    bins = ModeBins(np.array([2, 10, 20]), np.ones(33))
    response = CmbResponse(
        np.ones((1, len(LATITUDE)), "f4"), bins, lambda maps: maps / 4, lmax=32, seed=1, covered=None
    )
    np.testing.assert_allclose(response.to_b_modes(5.0 * (ELL >= 2)), 5 * 0.75**2, rtol=1e-3)
