import numpy as np
import pytest

import spectra_files as files
from ccasep.likelihood.curve import LikelihoodCurve
from ccasep.likelihood.getdist_chains import write_chain
from ccasep.likelihood.power_laws import peak_within_limits
from ccasep.pipeline.stages.fit_inputs import power_law_posterior
from ccasep.pipeline.stages.ratio_fit import measure_r


def run_of(folder, toy, **likelihood):
    return files.run(files.raw_config(files.write_dataset(folder, toy), method="power_laws", **likelihood))


def test_the_model_is_the_textbook_one(tmp_path):
    posterior = power_law_posterior(run_of(tmp_path, files.draw(0), lensing="free"))
    sky = files.SKY | {"lensing_amplitude": 0.7}
    signal = posterior.signal(np.array([sky[name] for name in posterior.names]))
    assert sorted(posterior.names) == sorted(sky)
    np.testing.assert_allclose(signal, files.signal(**sky), rtol=1e-5)


def test_a_default_limit_is_raised_for_brighter_dust_but_not_one_that_the_user_set(tmp_path):
    toy = files.draw(None, dust_amplitude=40)
    peak = peak_within_limits(power_law_posterior(run_of(tmp_path, toy)))
    assert peak.named["dust_amplitude"] == pytest.approx(40, rel=0.01)
    assert peak.posterior.priors["synchrotron_amplitude"].high == 50
    limited = peak_within_limits(power_law_posterior(run_of(tmp_path, toy, priors={"dust_amplitude": {"max": 30}})))
    assert limited.named["dust_amplitude"] == pytest.approx(30, rel=0.01)


def test_the_marginal_posteriors_are_those_of_a_grid_and_the_chain_is_in_getdists_form(tmp_path):
    free = ("r", "synchrotron_amplitude", "dust_synchrotron_correlation")
    fixed = {name: value for name, value in files.SKY.items() if name not in (*free, "lensing_amplitude")}
    run = run_of(tmp_path, files.draw(3, depth=5, synchrotron_amplitude=0.5), priors=fixed)
    fit = run.result(measure_r)
    posterior = power_law_posterior(run)
    # Midpoints, out to where the posterior has died away
    r, amplitude, correlation = (np.arange(0.5, 30) / 30 * span + low for low, span in ((0, 0.18), (0, 3), (-1, 2)))
    grid = np.stack(np.meshgrid(r, amplitude, correlation, indexing="ij"), axis=-1)
    logarithms = posterior.log_posterior(grid.reshape(-1, 3)).reshape(30, 30, 30)
    density = np.exp(logarithms - logarithms.max())
    of_r = density.sum(axis=(1, 2))
    found = np.interp(r, fit.curves["r"], fit.curves["likelihood"], right=0)
    np.testing.assert_allclose(found / found.max(), of_r / of_r.max(), atol=0.015)
    assert fit.numbers["upper_95"] == pytest.approx(np.interp(0.95, of_r.cumsum() / of_r.sum(), r + 0.003), rel=0.03)
    for place, name in enumerate(free[1:], 1):
        mean = np.average(grid[..., place], weights=density)
        sigma = np.sqrt(np.average((grid[..., place] - mean) ** 2, weights=density))
        assert fit.numbers["parameters"][name]["mean"] == pytest.approx(mean, abs=0.1 * sigma)
        assert fit.numbers["parameters"][name]["sigma"] == pytest.approx(sigma, rel=0.08)
    assert not fit.warnings

    paths = {name: tmp_path / name for name in ("samples", "names", "ranges")}
    write_chain(fit.chain, **paths)
    table = np.loadtxt(paths["samples"])[:50]
    np.testing.assert_allclose(table[:, 1], -posterior.log_posterior(table[:, 2:]), rtol=1e-6)
    assert [line.split()[0] for line in paths["names"].read_text().splitlines()] == list(free)
    assert paths["ranges"].read_text().startswith("r 0 0.5\n") and (table[:, 0] == 1).all()


def test_a_prior_that_cuts_r_and_an_r_that_changes_with_scale_are_warned_of(tmp_path):
    toy = files.draw(None)
    toy.measured[0] = files.signal(r=0.1)[0]
    fixed = {name: value for name, value in files.SKY.items() if name != "lensing_amplitude"}
    fit = run_of(tmp_path, toy, priors=fixed | {"r": {"max": 0.02}}).result(measure_r)
    (shift,) = fit.numbers["shifts"]
    assert (shift["within"]["value"], shift["beyond"]["value"]) == pytest.approx((0.1, 0.01), rel=0.01)
    assert "multipoles up to 59" in fit.warnings[-2] and "likelihood.priors.r.max" in fit.warnings[-1]


@pytest.mark.parametrize("peak", [0, 5])
def test_sigma_is_that_of_a_gaussian_posterior_whether_or_not_the_prior_halves_it(peak):
    grid = np.linspace(0, 10, 2001)
    summary = LikelihoodCurve.of_posterior(grid, np.exp(-((grid - peak) ** 2) / 2)).summary()
    assert (summary["value"], summary["sigma"]) == pytest.approx((peak, 1), abs=0.01)
