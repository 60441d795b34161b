"""What errors of the expected noise add to the variance of r, against refits with the noise misstated."""

from dataclasses import replace

import numpy as np
import pytest

import moment_skies as sky
from ccasep.likelihood.consistency import doubts_from_splits
from ccasep.likelihood.moment_ratio import MomentRatio
from ccasep.moments.regions import fit_regions, region_likelihoods
from ccasep.moments.search import JointLikelihood
from ccasep.moments.widening import shift_to_splits, widening_of_r

SEED = 0
BINS, CHANNELS = len(sky.ELL), len(sky.NOISE)


@pytest.fixture(scope="module")
def best():
    return fit_regions(region_likelihoods(sky.regions(SEED), sky.EXPANSION, free_lensing=False, model_error=False))


@pytest.fixture(scope="module")
def responses(best):
    """dr / d ln(noise power), (region, bin, channel), from refitting spectra that are the model plus more noise."""

    def refit(excess):
        regions = []
        for index, region in enumerate(best.likelihood.regions):
            spectra, reached = region.spectra, region.spectra.reached
            # b: bin, x and y: directions, i: channel
            data = np.einsum("bxi,bi,byi->bxy", spectra.projection, excess[index] * sky.NOISE, spectra.projection)
            data[:, :reached, :reached] += region.model(best.in_region(index))
            regions.append(replace(region, spectra=replace(spectra, data=data)))
        return JointLikelihood(regions).minimum(best.coordinates)["r"]

    steps = 0.1 * np.eye(2 * BINS * CHANNELS).reshape(-1, 2, BINS, CHANNELS)
    return (np.reshape([refit(step) for step in steps], steps.shape[1:]) - refit(0 * steps[0])) / 0.1


def added_variance(best, noise_draws=10**9, **errors):
    """The variance of r that the widening stands for, if the expected noise has these errors."""
    regions = [
        replace(region, spectra=replace(region.spectra, source=replace(region.spectra.source, noise_draws=noise_draws)))
        for region in best.likelihood.regions
    ]
    fit = replace(best, likelihood=JointLikelihood(regions))
    return (widening_of_r(fit, replace(sky.regions(SEED), **errors)) ** 2 - 1) * fit.sigma("r") ** 2


@pytest.mark.parametrize(("draws", "error"), [(5, 0), (10**9, 0.05), (1, 0.05)], ids=["draws", "spectrum", "both"])
def test_the_added_variance_is_the_scatter_of_r_over_errors_of_the_expected_noise(best, responses, draws, error):
    """Each channel's spectrum has an error in its level and one in its tilt, which both regions have in common."""
    rng = np.random.default_rng(SEED)
    shapes = error * np.array([np.ones(BINS), np.linspace(-2, 1, BINS)])
    errors = np.linspace(0.5, 1.5, CHANNELS)[:, None, None] * shapes
    degrees = draws * sky.MODES[:, None]
    of_draws = rng.chisquare(degrees, (5000, *responses.shape)) / degrees - 1
    # n: trial, i: channel, e: error, b: bin
    of_spectrum = np.einsum("nie,ieb->nbi", rng.standard_normal((5000, CHANNELS, 2)), errors)
    shifts = np.tensordot(of_draws + of_spectrum[:, None], responses, 3)
    assert added_variance(best, noise_draws=draws, noise_errors=errors) / shifts.var() == pytest.approx(1, abs=0.15)


def test_a_widening_multiplies_every_error_of_r_and_divides_every_significance(best):
    plain, widened = MomentRatio(best), MomentRatio(best, 1.5)
    assert plain.curve().summary()["sigma"] == pytest.approx(best.sigma("r"), rel=0.1)
    assert widened.curve().summary()["sigma"] == pytest.approx(1.5 * best.sigma("r"), rel=0.1)
    shifts = (fit.consistency_tests(sky.EDGES, [0.25, 0.25]).shifts for fit in (plain, widened))
    for before, after in zip(*shifts, strict=True):
        assert after.within.sigma == pytest.approx(1.5 * before.within.sigma)
        assert after.significance == pytest.approx(before.significance / 1.5)


def test_leaked_power_that_rises_and_falls_in_all_bins_together_widens_r_by_what_refits_show(best):
    """Each draw scales the whole leak, as one bright mode at the mask's edge would."""
    leakage = sky.regions(SEED).leakage
    regions = [
        replace(region, cmb=replace(region.cmb, fixed=region.cmb.fixed - 0.1 * leak))
        for region, leak in zip(best.likelihood.regions, leakage, strict=True)
    ]
    per_leak = (JointLikelihood(regions).minimum(best.coordinates)["r"] - best["r"]) / 0.1
    factors = np.resize([0.0, 2.0], 200)
    assert added_variance(best, leakage_draws=factors[:, None, None] * leakage) == pytest.approx(per_leak**2, rel=0.2)
    assert added_variance(best, leakage_draws=np.array([leakage] * 20)) == added_variance(best)


def refit_with(best, change):
    """r from spectra that are the best model plus `change` (region, bin, channel, channel)."""
    regions = []
    for index, region in enumerate(best.likelihood.regions):
        spectra, reached = region.spectra, region.spectra.reached
        data = spectra.projection @ change[index] @ spectra.projection.mT
        data[:, :reached, :reached] += region.model(best.in_region(index))
        regions.append(replace(region, spectra=replace(spectra, data=data)))
    return JointLikelihood(regions).minimum(best.coordinates)["r"]


def between(first, second, values):
    change = np.zeros((2, BINS, CHANNELS, CHANNELS))
    change[..., first, second] = change[..., second, first] = values
    return change


def test_an_error_of_shared_noise_and_the_splits_own_noise_move_r_as_refits_show(best):
    change = between(4, 5, 3.0)
    shift = refit_with(best, change) - refit_with(best, 0 * change)
    errors = {"noise_elements": np.array([[4, 5]]), "element_errors": np.full((1, 1, 2, BINS), 3.0)}
    assert added_variance(best, **errors) == pytest.approx(shift**2, rel=0.2)
    spectra = sky.regions(SEED)
    to_splits = shift_to_splits(
        best, replace(spectra, split_noise=spectra.noise + change, differences=np.ones(CHANNELS))
    )
    assert to_splits.value == pytest.approx(-shift, rel=0.1)
    assert not doubts_from_splits(replace(to_splits, sigma=abs(shift) / 3))
    assert "cross-spectra between splits" in doubts_from_splits(replace(to_splits, sigma=abs(shift) / 6))[0]


def test_the_error_of_a_correction_widens_r_by_the_mean_square_of_refits(best):
    """Channel 4 gains a pattern of unit variance, which has a power of 3 and a product of 1.5 with channel 5."""
    patterns = np.zeros((2, BINS, 1, CHANNELS + 1))
    patterns[..., 5], patterns[..., -1] = 1.5, 3
    amplitudes, weights = np.polynomial.hermite_e.hermegauss(3)
    refits = [refit_with(best, between(4, 5, 1.5 * x) + between(4, 4, 3 * x**2)) for x in amplitudes]
    mean_square = np.average((refits - np.median(refits[1])) ** 2, weights=weights)
    errors = {"pattern_weights": np.eye(CHANNELS)[4:5], "pattern_errors": np.ones((1, 1))}
    assert added_variance(best, pattern_spectra=patterns, **errors) == pytest.approx(mean_square, rel=0.25)


def test_a_search_gives_up_early_on_spectra_that_nothing_fits(monkeypatch):
    spectra = sky.regions(SEED)
    wrong = np.random.default_rng(SEED).standard_normal((2, BINS, CHANNELS, 2)) * 300
    regions = region_likelihoods(
        replace(spectra, data=spectra.data + wrong @ wrong.mT), sky.EXPANSION, free_lensing=False
    )
    steps = []
    derivatives = JointLikelihood.derivatives_at
    monkeypatch.setattr(JointLikelihood, "derivatives_at", lambda *given: steps.append(1) or derivatives(*given))
    assert not fit_regions(regions).converged and len(steps) <= 60
