import healpy as hp
import numpy as np
import pytest

from ccasep.base.errors import InputError
from ccasep.separation.bands import band_filters


def beams(*fwhm_arcmin, lmax=300):
    return np.array([hp.gauss_beam(np.radians(width / 60), lmax) for width in fwhm_arcmin])


TRANSFERS = beams(200, 90, 30, 20, 10)
OUTPUT = beams(30)[0]
# Each channel's noise power, beam removed, over that of the third sharpest
EXCESS = (TRANSFERS[2] / TRANSFERS) ** 2


def test_the_bands_of_the_channels_that_are_needed_sum_to_the_output_beam():
    filters = band_filters(OUTPUT, TRANSFERS, 3)
    np.testing.assert_allclose(filters.sum(axis=0)[2:] * TRANSFERS[2:], [OUTPUT] * 3)


def test_a_band_begins_where_some_channels_relative_noise_has_grown_eightfold():
    windows = band_filters(OUTPUT, TRANSFERS, 3)[:, 2]
    first = np.argmax(EXCESS[0] > 8)
    second = np.argmax(EXCESS[0] > 8 * EXCESS[0, first])
    assert windows[:3].argmax(axis=1).tolist() == [0, first, second]


def test_a_channel_is_used_until_its_noise_is_hopeless():
    used = band_filters(OUTPUT, TRANSFERS, 3).any(axis=0)
    assert used[EXCESS < 8].all()
    assert not used[EXCESS > 100 * 8**2].any()


def test_a_channel_stays_in_a_band_that_begins_before_its_noise_is_hopeless():
    transfers = beams(200, 147, 30, 20, 10)
    used = band_filters(OUTPUT, transfers, 3).any(axis=0)
    assert 100 < ((transfers[2] / transfers) ** 2)[used].max() < 100 * 8**2


def test_a_beam_that_too_few_channels_reach_is_refused():
    with pytest.raises(InputError, match="Fewer than 3 channels have a beam"):
        band_filters(OUTPUT, beams(200, 110, 20, 10), 3)
    assert band_filters(OUTPUT, beams(200, 100, 20, 10), 3).any()
