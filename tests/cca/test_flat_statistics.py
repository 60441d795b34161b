import numpy as np
import pytest

from ccasep.cca.cutouts import FlatGrid
from ccasep.cca.flat_statistics import annuli, shifts

GRID = FlatGrid(30, 200)
FIELD = np.random.default_rng(0).standard_normal((GRID.side, GRID.side))
WIDTH = 2 * np.tan(np.radians(15))
SPACING = WIDTH / GRID.side
FUNDAMENTAL = 2 * np.pi / WIDTH
STRETCH = 1 + (WIDTH / 2 - SPACING / 2) ** 2 + (SPACING / 2) ** 2
HALF_PLANE_POWER = np.abs(np.fft.rfft2(FIELD, norm="ortho") * SPACING).ravel() ** 2


@pytest.mark.parametrize(("step_in_points", "rounded"), [(0.2, 1), (2.7, 3)])
def test_shifts_are_covariances_of_a_periodic_field(step_in_points, rounded):
    statistics = shifts(GRID, 3, np.degrees(step_in_points * SPACING), 4)
    offsets = rounded * np.array([(0, 0), (0, 1), (1, 0), (1, 1), (0, 2), (2, 0), (1, 2), (2, 1), (2, 2)])
    direct = [np.mean(FIELD * np.roll(FIELD, offset, axis=(0, 1))) for offset in offsets]
    np.testing.assert_allclose(statistics.mode_weights @ HALF_PLANE_POWER, direct)
    np.testing.assert_allclose(statistics.abscissa.values, np.degrees(np.linalg.norm(offsets, axis=1) * SPACING))
    assert statistics.abscissa.kind == "shift"
    assert statistics.usable.tolist() == [[True] * 4] * 9


# Between half the fundamental and lmax, less the stretch, lie 181 multipoles, or 15.5 fundamentals.
@pytest.mark.parametrize(("bin_width", "count"), [(1, 15), (20, 9), (38, 5), (1000, 1)])
def test_annuli_are_means_over_the_whole_plane(bin_width, count):
    statistics = annuli(GRID, bin_width, [200])
    axis = 2 * np.pi * np.fft.fftfreq(GRID.side, SPACING)
    ell = np.hypot(axis[:, None], axis)
    power = np.abs(np.fft.fft2(FIELD, norm="ortho") * SPACING) ** 2
    edges = np.linspace(FUNDAMENTAL / 2, 200 / STRETCH, count + 1)
    modes = np.histogram(ell, edges)[0]
    direct = np.histogram(ell, edges, weights=power)[0] / modes
    np.testing.assert_allclose(statistics.mode_weights @ HALF_PLANE_POWER, direct)
    np.testing.assert_allclose(statistics.abscissa.values, np.histogram(ell, edges, weights=ell)[0] / modes)
    assert statistics.abscissa.kind == "ell"


def test_a_patch_too_small_for_lmax_keeps_its_eight_longest_modes():
    grid = FlatGrid(10, 16)
    mean_wave_number = (1 + np.sqrt(2)) / 2 * 2 * np.pi / grid.width
    np.testing.assert_allclose(annuli(grid, 20, [16]).abscissa.values, [mean_wave_number])


def test_a_channel_is_used_while_its_beam_reaches_a_mode_beyond_the_bin():
    third_bin_ends = np.linspace(FUNDAMENTAL / 2, 200 / STRETCH, 10)[3]
    needed = third_bin_ends * STRETCH + FUNDAMENTAL
    usable = annuli(GRID, 20, [int(needed), int(needed) + 1, 199, 200]).usable
    assert usable.sum(axis=0).tolist() == [2, 3, 8, 9]
