import numpy as np
import pytest

import moment_skies as skies
import toys
from ccasep.likelihood.consistency import multipole_cuts
from ccasep.likelihood.moment_ratio import MomentRatio
from ccasep.moments.regions import fit_regions, region_likelihoods
from ccasep.moments.widening import widening_of_r


def fit(seed, free_lensing=False, **options):
    spectra = skies.regions(seed, **options)
    best = fit_regions(region_likelihoods(spectra, skies.EXPANSION, free_lensing=free_lensing))
    return MomentRatio(best, widening_of_r(best, spectra))


def test_r_covers_on_skies_whose_indices_scatter_and_no_warning_is_given():
    fits = [fit(seed, r=0.01) for seed in range(14)]
    summaries = [own.curve().summary() for own in fits]
    pulls = [(numbers["value"] - 0.01) / numbers["sigma"] for numbers in summaries]
    assert abs(np.mean(pulls)) < 0.7
    assert 0.6 < toys.rms(pulls) < 1.4
    assert max(numbers["sigma"] for numbers in summaries) < 0.004
    trusts = [own.consistency_tests(skies.EDGES, [0.25, 0.25]) for own in fits[:5]]
    assert not any(trust.warnings for trust in trusts)
    assert 0.15 < np.mean([trust.probability for trust in trusts]) < 0.85


def test_uniform_indices_cost_nothing_beyond_the_noise_of_the_gls():
    mixing = np.column_stack([np.ones(9), *toys.mixing(skies.FREQUENCIES, 3.0, 1.55)[1:]])
    noise = np.linalg.inv(mixing.T / skies.NOISE @ mixing)[0, 0]
    ideal = np.sum(skies.MODES * (skies.TENSOR / (skies.LENSING + noise)) ** 2) ** -0.5
    assert fit(0, scatter=(0, 0)).curve().summary()["sigma"] == pytest.approx(ideal, rel=0.2)


def test_more_lensing_is_taken_for_r_unless_it_is_free():
    fixed = fit(1, lensing=2).curve().summary()
    free = fit(1, lensing=2, free_lensing=True).curve().summary()
    assert fixed["value"] > 5 * fixed["sigma"]
    assert abs(free["value"]) < 2.5 * free["sigma"]


def test_misstated_noise_fails_the_goodness_of_fit():
    trust = fit(2, noise_factor=1.15).consistency_tests(skies.EDGES, [0.25, 0.25])
    assert trust.probability < 1e-4
    assert "does not fit" in trust.warnings[0]


@pytest.mark.parametrize(
    ("r", "index", "sign", "words"),
    [([[0], [0.04]], 0, -1, "faintest 25% of the sky"), (0.04 * (skies.ELL < 65), 2, 1, "multipoles up to 64")],
)
def test_an_r_that_differs_between_parts_of_the_data_is_found_there(r, index, sign, words):
    trust = fit(3, r=r).consistency_tests(skies.EDGES, [0.25, 0.25])
    shift = trust.shifts[index]
    assert sign * shift.significance > 4
    assert sign * (shift.within.value - shift.beyond.value) == pytest.approx(0.04, rel=0.35)
    assert words in trust.warnings[-1]


def test_the_cuts_in_multipole_leave_bins_on_both_sides():
    assert multipole_cuts(np.array([2, 8, 14, 40, 70, 100])) == [2, 4]
    assert multipole_cuts(np.array([30, 50, 70, 90, 110]), least_bins=2) == [2]
    assert multipole_cuts(np.array([2, 30])) == []
