import numpy as np
import pytest

from ccasep.sphere.masks import apodise, fill_gaps, shrink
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
