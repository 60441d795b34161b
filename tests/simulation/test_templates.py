"""The built-in templates, rebuilt with healpy from the same magnetic model and the same random numbers."""

from functools import cache

import healpy as hp
import numpy as np
import pytest

import toys
from ccasep.base.seeds import stream
from ccasep.simulation.galaxy import (
    intensity_template,
    parameter_map,
    polarized_template,
    power_law_spectrum,
    unscaled_polarization,
)
from ccasep.simulation.magnetic import line_of_sight_maps
from ccasep.sphere.harmonics import draw_alm

SEED = 1
NSIDE = 32


@cache
def model():
    return line_of_sight_maps(32, stream(SEED, "magnetic field"))


@cache
def reference_template(name):
    return polarized_template(name, SEED, 128, 383).astype(float)


def latitudes(nside):
    return np.abs(hp.pix2ang(nside, np.arange(12 * nside**2), lonlat=True)[1])


def unit_power_law(slope, lmin, lmax):
    variance = sum((2 * ell + 1) * ell**slope for ell in range(lmin, 384)) / (4 * np.pi)
    return np.array([ell**slope / variance if ell >= lmin else 0 for ell in range(lmax + 1)])


def fade(whole, gone, lmax=63):
    return (1 + np.cos(np.interp(np.arange(lmax + 1), [whole, gone], [0, np.pi]))) / 2


def smoothed(values, window):
    return values.mean() + hp.smoothing(values - values.mean(), beam_window=window, lmax=63, iter=0)


def gaussian_maps(spectra, rng, nside=NSIDE):
    return toys.to_map(draw_alm(np.array(spectra), rng), nside)


@pytest.mark.parametrize("lmax", [20, 500])
def test_a_power_law_has_unit_variance_up_to_the_reference_multipole(lmax):
    np.testing.assert_allclose(power_law_spectrum(-2.3, 3, lmax), unit_power_law(-2.3, 3, lmax))


@pytest.mark.parametrize(
    ("name", "ee_slope", "bb_slope", "bb_over_ee"), [("synchrotron", -2.9, -2.9, 0.22), ("dust", -2.42, -2.54, 0.5)]
)
def test_polarization_is_the_models_large_scales_plus_modulated_detail(name, ee_slope, bb_slope, bb_over_ee):
    intensity, q, u = model()[name]
    large_alm = toys.to_alm(np.array([q, u]), 63, iterations=2) * fade(4, 16)[hp.Alm.getlm(63)[0]]
    amplitude = np.sqrt((q**2 + u**2) / 2 + intensity**2 / 1000)
    clumps = gaussian_maps([unit_power_law(-2, 2, 40)], stream(SEED, name, "clumps"))
    envelope = np.exp(smoothed(np.log(amplitude), fade(0, 40))) * np.exp(clumps / 2)
    ee = unit_power_law(ee_slope, 5, 64)
    bb = bb_over_ee * ee * (np.maximum(np.arange(65), 1) / 80) ** (bb_slope - ee_slope)
    expected = toys.to_map(large_alm, NSIDE) + envelope * gaussian_maps([ee, bb], stream(SEED, name, "detail"))
    found = unscaled_polarization(name, SEED, NSIDE, 64)
    np.testing.assert_allclose(found, expected, atol=1e-4 * toys.rms(expected))


@pytest.mark.parametrize(("name", "measured"), [("synchrotron", [37, 16, 10, 6.9]), ("dust", [34, 15, 7, 3])])
def test_each_range_of_latitude_has_the_measured_brightness(name, measured):
    latitude = latitudes(128).round(9)
    ranges = [(latitude >= low) & (latitude < high) for low, high in [(0, 5), (5, 15), (15, 30), (30, 90)]]
    found = [toys.rms(reference_template(name)[:, pixels]) for pixels in ranges]
    np.testing.assert_allclose(found, measured, rtol=0.015)


def test_the_brightness_is_set_by_a_smooth_function_of_latitude_with_four_knots():
    unscaled = unscaled_polarization("dust", SEED, 128, 383)
    log_gain = np.log(reference_template("dust") / unscaled)[:, ::50]
    distance = np.arcsinh(latitudes(128)[::50, None] / 5) - np.arcsinh([0.4, 2, 4.4, 10])
    basis = np.exp(-(distance**2) / (2 * 0.4**2))
    basis /= basis.sum(axis=1, keepdims=True)
    fitted = basis @ np.linalg.lstsq(basis, log_gain[0])[0]
    np.testing.assert_allclose(log_gain, [fitted, fitted], atol=1e-5)


def test_a_seed_gives_the_same_sky_at_any_resolution():
    alm = toys.to_alm(reference_template("dust"), 32, iterations=0)
    coarse = polarized_template("dust", SEED, 16, 47)
    np.testing.assert_allclose(coarse, toys.to_map(alm, 16), atol=1e-3)
    fine = polarized_template("dust", SEED, 256, 383)
    assert fine.shape == (2, 12 * 256**2)
    assert toys.rms(toys.to_map(toys.to_alm(fine, 32, iterations=0), 16) - coarse) < 0.005 * toys.rms(coarse)


@pytest.mark.parametrize(
    ("name", "traced", "mean", "contrast"),
    [
        ("synchrotron", "synchrotron", 40, 0.3),
        ("dust", "dust", 60, 0.6),
        ("free_free", "dust", 8, 0.9),
        ("anomalous", "dust", 15, 0.6),
    ],
)
def test_intensity_is_the_models_emission_times_log_normal_detail(name, traced, mean, contrast):
    large_scales = np.exp(smoothed(np.log(model()[traced][0]), fade(16, 64)))
    detail = gaussian_maps([unit_power_law(-2.5, 3, 64)], stream(SEED, name, "intensity"))
    expected = large_scales * np.exp(detail) ** contrast
    found = intensity_template(name, SEED, NSIDE, 64)
    np.testing.assert_allclose(found, expected * (found.mean() / expected.mean()), rtol=1e-4)
    assert found[0, latitudes(NSIDE) > 30.1].mean() == pytest.approx(mean, rel=0.01)


@pytest.mark.parametrize("smooth", [False, True])
def test_a_parameter_is_a_gaussian_field_pressed_into_its_range(smooth):
    spectrum = unit_power_law(-2.5, 2, 64)
    if smooth:
        spectrum *= fade(10, 60, 64)
    (field,) = gaussian_maps([spectrum], np.random.default_rng(0))
    found = parameter_map(2.5, 3.2, NSIDE, np.random.default_rng(0), smooth=smooth)
    np.testing.assert_allclose(found, 2.5 + 0.7 / (1 + np.exp(-0.9 * field)), atol=1e-5)
