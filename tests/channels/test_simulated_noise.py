"""The level and colour that are measured on noise maps, for maps whose moments are known exactly."""

import healpy as hp
import numpy as np
import pytest

from ccasep.channels.simulated_noise import measure_noise

NSIDE = 16
LMAX = 200
ELL = np.arange(LMAX + 1)
AREA = hp.nside2pixarea(NSIDE)
ONES = np.ones(12 * NSIDE**2)
WHOLE_SKY = ONES > 0


def with_spectrum(spectrum):
    """Coefficients of one field whose measured C_l is exactly this."""
    return np.sqrt(spectrum)[hp.Alm.getlm(LMAX)[0]].astype(complex)


FLAT = with_spectrum(np.ones(LMAX + 1))


@pytest.mark.parametrize(("count", "averaged_nside"), [(1, 1), (7, 1), (8, 2), (31, 2), (32, 4)])
def test_the_level_is_the_mean_product_in_the_smallest_pixels_that_hold_500_values(count, averaged_nside):
    q, u = np.random.default_rng(0).standard_normal((2, count, ONES.size))
    u = u - q
    level, _ = measure_noise([(np.array(maps), [FLAT]) for maps in zip(q, u, strict=True)], WHOLE_SKY)
    products = np.mean([q * q, q * u, u * u], axis=1)
    np.testing.assert_allclose(level, AREA * hp.ud_grade(hp.ud_grade(products, averaged_nside), NSIDE), rtol=1e-5)


def test_gaps_lower_neither_the_level_nor_the_transfer():
    valid = np.random.default_rng(0).random(ONES.size) < 0.6
    maps = np.outer([1, -3], ONES)
    white = 5 * AREA * valid.mean()
    alm = [np.sqrt(1.5 * white) * FLAT, np.sqrt(0.5 * white) * FLAT]
    level, transfer = measure_noise([(maps, alm)] * 3, valid)
    np.testing.assert_allclose(level, AREA * np.outer([1, -3, 9], ONES), rtol=1e-5)
    np.testing.assert_allclose(transfer, 1, rtol=1e-5)


@pytest.mark.parametrize(("observed", "expected"), [(63, 1), (64, 9)])
def test_a_pixel_under_a_quarter_observed_takes_the_level_of_the_others(observed, expected):
    nested = hp.ring2nest(NSIDE, np.arange(ONES.size))
    first_face = nested < 256
    valid = ~first_face | (nested < observed)
    level, _ = measure_noise([(np.where(first_face, 3.0, 1.0)[None], [FLAT])], valid)
    np.testing.assert_allclose(level[0, first_face], expected * AREA, rtol=1e-5)


def test_a_field_smaller_than_that_still_has_a_level():
    level, _ = measure_noise([(2 * ONES[None], [FLAT])], np.arange(ONES.size) < 10)
    np.testing.assert_allclose(level, 4 * AREA, rtol=1e-5)


@pytest.mark.parametrize(("colour", "tolerance"), [(1 + ELL / 10, 1e-5), (1 + 30 / np.maximum(ELL, 1), 0.03)])
def test_the_transfer_is_the_root_of_the_colour(colour, tolerance):
    _, transfer = measure_noise([(ONES[None], [with_spectrum(AREA * colour)])], WHOLE_SKY)
    np.testing.assert_allclose(transfer[2:180] ** 2, colour[2:180], rtol=tolerance)


def test_the_last_bin_averages_over_modes():
    colour = np.where(ELL == LMAX, 100.0, 1)
    _, transfer = measure_noise([(ONES[None], [with_spectrum(AREA * colour)])], WHOLE_SKY)
    first = int(201 * (2 / 201) ** (1 / 29))  # the last but one of 30 logarithmic edges from 2 to 201
    assert transfer[-1] ** 2 == pytest.approx(1 + 99 * (2 * LMAX + 1) / (201**2 - first**2), rel=1e-5)
