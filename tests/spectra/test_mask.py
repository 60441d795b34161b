import healpy as hp
import numpy as np
import pytest

from ccasep.spectra.mask import effective_sky_fraction, low_variance_sky
from ccasep.sphere.pixels import latitudes_deg

HEIGHT = np.sin(np.radians(latitudes_deg(32)))


def covariance(variance):
    """With that mean of QQ and UU."""
    return np.array([variance + 0.5 * HEIGHT**2, 9 + 0 * variance, variance - 0.5 * HEIGHT**2])


@pytest.mark.parametrize("threshold", [0.5, 1, 1.5])
def test_the_mask_hides_what_is_above_the_threshold_times_the_mean(threshold):
    variance = 4 * (1 + HEIGHT)  # its mean is 4
    clear = np.abs(variance - 4 * threshold) > 1e-6
    kept = low_variance_sky(covariance(variance), threshold, 0)
    np.testing.assert_array_equal(kept[clear], (variance < 4 * threshold)[clear])


def test_gaps_are_hidden_and_do_not_count_in_the_mean():
    variance = np.where(HEIGHT > 0, HEIGHT, np.nan)
    kept = low_variance_sky(covariance(variance), 1, 0)
    assert HEIGHT[kept].min() > 0
    assert HEIGHT[kept].max() == pytest.approx(0.5, abs=0.02)
    np.testing.assert_array_equal(low_variance_sky(covariance(variance), None, 2), HEIGHT > 0)


def test_smoothing_spreads_a_spike_as_a_gaussian_does():
    variance = np.zeros(len(HEIGHT))
    variance[6000] = 1
    sigma = np.radians(15) / np.sqrt(8 * np.log(2))
    radius = sigma * np.sqrt(2 * np.log(2 / sigma**2))  # where the Gaussian falls to its mean over the sky
    hidden = ~low_variance_sky(variance[None], 1, 15)
    assert hidden.sum() == pytest.approx(len(hp.query_disc(32, hp.pix2vec(32, 6000), radius)), rel=0.07)


def test_the_effective_sky_fraction():
    assert effective_sky_fraction(0.3 * (np.arange(100) < 40)) == pytest.approx(0.4)
    assert effective_sky_fraction(np.abs(HEIGHT)) == pytest.approx(5 / 9, rel=1e-3)
