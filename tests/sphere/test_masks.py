import healpy as hp
import numpy as np
import pytest

from ccasep.sphere.masks import apodise, blur, fill_gaps, shrink
from ccasep.sphere.pixels import latitudes_deg

LATITUDE = latitudes_deg(32)


def test_filling_never_reads_the_gap_and_keeps_the_rest():
    valid, maps = np.abs(LATITUDE) > 10, np.array([LATITUDE, 0 * LATITUDE + 3])
    filled = fill_gaps(np.where(valid, maps, np.nan), valid)
    np.testing.assert_array_equal(filled[:, valid], maps[:, valid])
    np.testing.assert_allclose(filled[1], 3)
    assert np.abs(filled[0] - LATITUDE).max() < 12


def test_a_gap_grows_by_two_sigma_of_the_beam():
    assert LATITUDE[shrink(LATITUDE > 0, 600)].min() == pytest.approx(0.6 + 2.05 * 10 / 2.355, abs=1.3)


@pytest.mark.parametrize(("shape", "quarter"), [("C1", 0.25 - 1 / (2 * np.pi)), ("C2", (1 - 0.5**0.5) / 2)])
def test_apodisation_follows_its_formula(shape, quarter):
    weights = apodise(LATITUDE > 0, 24, shape)
    assert (weights[LATITUDE > 25] == 1).all() and (weights[LATITUDE <= 0] == 0).all()
    assert weights[np.abs(LATITUDE - 6) < 0.5].mean() == pytest.approx(quarter, abs=0.01)


def test_a_whole_sky_is_left_alone():
    valid = np.ones(LATITUDE.size, bool)
    np.testing.assert_array_equal(fill_gaps(LATITUDE[None], valid), LATITUDE[None])
    assert shrink(valid, 600).all()
    assert (apodise(valid, 10) == 1).all()


def test_an_empty_mask_or_no_width_gives_no_taper():
    np.testing.assert_array_equal(apodise(LATITUDE > 0, 0), LATITUDE > 0)
    assert not apodise(LATITUDE > 90, 10).any()


def test_a_lone_gap_relaxes_to_the_mean_of_the_pixels_on_its_sides():
    maps = np.random.default_rng(0).standard_normal((2, 768))
    sides = hp.get_all_neighbours(8, 300)[::2]
    filled = fill_gaps(maps, np.arange(768) != 300)
    np.testing.assert_allclose(filled[:, 300], maps[:, sides].mean(axis=1), atol=1e-5)


def test_a_missing_base_pixel_takes_the_mean_of_the_others():
    maps = np.array([np.arange(12.0), np.arange(12.0) ** 2])
    np.testing.assert_allclose(fill_gaps(maps, np.arange(12) < 4)[:, 7], [1.5, 3.5])


def test_a_small_field_is_continued_over_the_whole_sky_in_its_own_precision():
    valid = LATITUDE > 80
    filled = fill_gaps(np.where(valid, 3, np.nan).astype(np.float32)[None], valid)
    assert filled.dtype == np.float32
    np.testing.assert_allclose(filled, 3, rtol=1e-5)


def test_a_gap_between_two_levels_is_bridged_without_a_step():
    (filled,) = fill_gaps(np.sign(LATITUDE)[None], np.abs(LATITUDE) > 6)
    neighbours = hp.get_all_neighbours(32, np.arange(filled.size))[::2]
    assert np.abs(filled[neighbours] - filled).max() < 0.4


@pytest.mark.parametrize(("asked_deg", "used_deg"), [(30, 30), (0, 2.5 * np.degrees(hp.nside2resol(16)))])
def test_a_blur_is_a_gaussian_at_least_two_and_a_half_pixels_wide(asked_deg, used_deg):
    field = np.random.default_rng(0).standard_normal(3072)
    field -= field.mean()
    expected = hp.smoothing(field, np.radians(used_deg), iter=0)
    np.testing.assert_allclose(blur(field, 60 * asked_deg), expected, atol=1e-4)


def test_shrinking_drops_what_draws_two_percent_from_a_gap_and_the_gap_itself():
    valid = hp.pix2vec(32, np.arange(LATITUDE.size))[0] < 0.8
    valid[6100] = False  # too small a gap to leak that much
    leakage = hp.smoothing(1.0 - valid, np.radians(20))
    clear_cut = np.abs(leakage - 0.02) > 1e-3
    np.testing.assert_array_equal(shrink(valid, 1200)[clear_cut], (valid & (leakage < 0.02))[clear_cut])


def test_the_taper_is_c2_of_the_chord_to_the_nearest_hidden_pixel():
    vectors = np.transpose(hp.pix2vec(8, np.arange(768)))
    valid = vectors[:, 0] < 0.7
    chord = np.linalg.norm(vectors[:, None] - vectors[~valid], axis=-1).min(axis=1)
    x = np.minimum(chord, 1)  # the chord of 60 degrees is one
    np.testing.assert_allclose(apodise(valid, 60), np.sin(np.pi * x / 2) ** 2, atol=1e-12)
    np.testing.assert_allclose(apodise(valid, 60, "C1"), x * (1 - np.sinc(2 * x)), atol=1e-12)
