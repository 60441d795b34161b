import healpy as hp
import numpy as np
import pytest

import toys
from ccasep.base.errors import InputError
from ccasep.cca.cutouts import Cutouts, FlatGrid
from ccasep.cca.estimator import PatchEstimator
from ccasep.cca.fit import fit_centres, join
from ccasep.cca.flat import FlatPatches
from ccasep.cca.flat_design import FlatDesign
from ccasep.cca.grid import find_patch, patch_centres
from ccasep.cca.least_squares import LeastSquares
from ccasep.cca.redundancy import redundancy_errors
from ccasep.cca.table import check_convergence, final_sample
from ccasep.emission.bandpass import Band

APART = patch_centres(30, 60)
ESTIMATORS = [
    {"name": "harmonic"},
    {"name": "harmonic", "stokes": "U"},
    {"name": "pixel"},
    {"name": "spherical"},
    {"name": "spherical", "independent_cmb": False},
]


def method(channels, estimator):
    return PatchEstimator(
        channels, toys.model(), toys.config(cca={"estimators": [estimator]}).cca.estimators[0].patch_settings
    )


def test_the_grid_is_the_papers_and_can_reach_the_poles():
    assert len(patch_centres(3, 30)) == 2520
    assert tuple(patch_centres(3, 30)[find_patch("l030_b+12", 3, 30)]) == (30, 12)
    assert (patch_centres(3, 90)[:, 1] == 90).sum() == 1
    with pytest.raises(InputError, match=r"nearest is l030_b\+12"):
        find_patch("l031_b+12", 3, 30)


def test_a_cutout_at_the_pole_sees_a_uniform_polarization_as_uniform():
    theta, phi = hp.pix2ang(32, np.arange(12 * 32**2))
    stokes = np.cos(theta / 2) ** 4 * np.array([np.cos(2 * phi), -np.sin(2 * phi)])
    q, u = Cutouts(FlatGrid(10, 64), np.array([[0, 90]])).of_alm(toys.to_alm(stokes, 8))
    np.testing.assert_allclose(q, 1, atol=0.01)
    np.testing.assert_allclose(u, 0, atol=0.01)


def test_the_objective_is_the_papers_kronecker_form():
    rng, bands, model = np.random.default_rng(1), [Band.delta(nu) for nu in toys.FREQUENCIES], toys.model()
    data, sigma, values = np.cov(rng.standard_normal((7, 20))), rng.uniform(1, 2, 7), np.array([[3.1, 1.4]])
    objective = LeastSquares(
        data[None, None], 1 / sigma[None, None], np.array([[11.0]]), model=model, bands=bands, stabiliser=0
    )
    mixing, (j, k) = model.mixing(values[0], bands), np.triu_indices(7)
    error = np.sqrt(np.where(j == k, 2, 1) / 11) * sigma[j] * sigma[k]
    design = (np.kron(mixing, mixing) + np.kron(mixing, mixing)[:, [0, 3, 6, 1, 4, 7, 2, 5, 8]])[7 * j + k]
    design, target = design[:, [0, 1, 2, 4, 5, 8]] / error[:, None], data[j, k] / error
    value, gradient = objective(values, np.array([0]))
    assert value[0] == pytest.approx(np.linalg.lstsq(design, target)[1][0])
    step = np.array([0, 1e-5])
    change = objective(values + step, np.array([0]))[0] - objective(values - step, np.array([0]))[0]
    assert gradient[0, 1] == pytest.approx(change[0] / 2e-5, rel=1e-4)


@pytest.mark.parametrize("estimator", ESTIMATORS, ids=str)
def test_a_quiet_sky_gives_its_indices_whatever_the_beams(estimator):
    fits = fit_centres(method(toys.toy_sky(depth=0.3)[0], estimator), APART[::5])
    assert fits["converged"].all()
    np.testing.assert_allclose(fits["beta_s"], 3.05, atol=3e-3)
    np.testing.assert_allclose(fits["beta_d"], 1.45, atol=3e-3)


@pytest.mark.parametrize("estimator", ESTIMATORS, ids=str)
def test_errors_are_honest_and_the_noise_term_is_right(estimator):
    fits = join([fit_centres(method(toys.toy_sky(seed)[0], estimator), APART) for seed in range(4)])
    assert fits["converged"].mean() > 0.97
    for name, truth in (("beta_s", 3.05), ("beta_d", 1.45)):
        pulls = ((fits[name] - truth) / fits[f"{name}_err_marginal"])[fits["converged"]]
        assert 0.82 < toys.rms(pulls) < 1.2 and abs(pulls.mean()) < 0.25
    assert fits["chi2_reduced"].mean() == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize("estimator", ESTIMATORS, ids=str)
def test_a_patch_does_not_depend_on_its_companions(estimator):
    fitter = method(toys.toy_sky()[0], estimator)
    together, alone = fit_centres(fitter, APART), fit_centres(fitter, APART[7:8])
    for key in ("beta_s", "beta_d_err_marginal", "chi2_reduced"):
        assert alone[key][0] == pytest.approx(together[key][7], rel=1e-10)


def test_an_index_out_of_range_is_flagged_and_stops_the_run():
    fits = fit_centres(method(toys.toy_sky(beta_s=3.9, depth=5)[0], ESTIMATORS[0]), APART[:6])
    assert set(fits["reason"]) == {"beta_s at its upper bound"}
    with pytest.raises(InputError, match="6: beta_s at its upper bound"):
        check_convergence(fits, 0.1, "harmonic")


def test_the_final_sample_cuts_at_mean_plus_deviation():
    assert final_sample(np.array([1, 2, 3, 10, np.nan])).tolist() == [True, True, True, False, False]


def test_pixel_moments_are_covariances_at_a_shift():
    channels = toys.toy_sky(beams=[200] * 7)[0]
    design = FlatDesign(channels, toys.config().estimator("pixel").patch_settings)
    maps = np.array([Cutouts(design.grid, APART[:1]).of_alm(c.alm)[:, 0] for c in channels[:2]])
    maps -= np.average(maps, (2, 3), design.taper)[..., None, None]
    first, second = maps * design.taper
    direct = (first * (np.roll(second, 1, -1) + np.roll(second, -1, -1))).sum() / 4 / (design.taper**2).sum()
    assert FlatPatches(design, APART[:1]).moments[0, 1, 0, 1] == pytest.approx(direct, rel=1e-4)


def test_redundancy_compares_with_patches_that_overlap_by_60_per_cent():
    centres = np.array([[0, 0], [9, 0], [351, 0], [9, 9], [0, 3], [90, 0]])
    values, converged = np.array([[1.0], [2], [6], [50], [99], [7]]), np.array([1, 1, 1, 1, 0, 1], bool)
    errors = redundancy_errors(centres, values, converged, 30)[:, 0]
    assert errors[0] == pytest.approx(2) and np.isnan(errors[4:]).all()


def test_a_patch_whose_algebra_fails_is_flagged_and_spares_the_others():
    fitter = method(toys.toy_sky()[0], ESTIMATORS[0])
    build = fitter.problem

    def problem(centres):
        if (centres == APART[2]).all(1).any():
            raise np.linalg.LinAlgError("singular")
        return build(centres)

    fitter.problem = problem
    assert fit_centres(fitter, APART[:5])["reason"].tolist() == ["", "", "numerical failure: singular", "", ""]
