import pytest

from ccasep.base.errors import InputError
from ccasep.cca.grid import find_patch, patch_centres, patch_name


def test_the_grid_is_the_papers_and_can_reach_the_poles():
    assert len(patch_centres(3, 30)) == 2520
    assert tuple(patch_centres(3, 30)[find_patch("l030_b+12", 3, 30)]) == (30, 12)
    assert (patch_centres(3, 90)[:, 1] == 90).sum() == 1
    with pytest.raises(InputError, match=r"nearest is l030_b\+12"):
        find_patch("l031_b+12", 3, 30)


def test_rows_thin_out_by_whole_steps_and_stop_within_the_latitude():
    latitudes = patch_centres(20, 99)[:, 1].tolist()
    counts = {latitude: latitudes.count(latitude) for latitude in latitudes}
    assert counts == {-80: 4, -60: 9, -40: 18, -20: 18, 0: 18, 20: 18, 40: 18, 60: 9, 80: 4}


def test_a_name_is_rounded_and_signed():
    assert patch_name(4.6, -2.7) == "l005_b-03"


@pytest.mark.parametrize(("name", "nearest"), [("l359_b-11", "l000_b-12"), ("l200_b50", "l201_b+30")])
def test_the_nearest_patch_is_found_round_the_circle(name, nearest):
    with pytest.raises(InputError) as refusal:
        find_patch(name, 3, 30)
    assert f"nearest is {nearest}" in str(refusal.value)


def test_a_malformed_name_is_refused():
    with pytest.raises(InputError, match="not the name of a patch"):
        find_patch("north", 3, 30)
