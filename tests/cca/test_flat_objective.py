from dataclasses import replace

import numpy as np
import pytest

import toys
from ccasep.cca.flat import FlatPatches
from ccasep.cca.flat_design import FlatDesign
from ccasep.cca.flat_objective import FlatObjective

CENTRE = np.array([[40, 10]])
VALUES = np.array([[3.05, 1.45]])
MIXING = np.array([toys.mixing(nu, *VALUES[0]) for nu in toys.FREQUENCIES])


def misfit_and_spare_power(moments, noise, rms, used):
    """The squared norm of what H S H^T cannot fit, and the mean whitened excess outside the span of H."""
    signal = ((moments - np.diag(noise)) / np.outer(rms, rms))[np.ix_(used, used)]
    basis = np.linalg.qr((MIXING / rms[:, None])[used])[0]
    within = basis.T @ signal @ basis
    return np.sum(signal**2) - np.sum(within**2), np.trace(signal) - np.trace(within)


def test_each_bin_is_weighted_by_its_own_noise_and_needs_a_spare_channel(polarized, model, settings):
    design = FlatDesign(polarized, settings)
    usable = np.array([[1, 1, 1, 1, 1, 1, 1], [1, 0, 1, 0, 1, 0, 1], [0, 0, 0, 0, 1, 1, 1]], bool)
    design.statistics = replace(design.statistics, usable=usable)
    patches = FlatPatches(design, CENTRE)
    noise = patches.noise[0]
    counts = patches.counts[0, :2]
    misfit, excess = np.transpose(
        [misfit_and_spare_power(patches.moments[0, b], noise[b], np.sqrt(noise[b]), usable[b]) for b in range(2)]
    )
    objective = FlatObjective(design, model, CENTRE, 0)
    assert objective(VALUES, np.array([0]))[0][0] == pytest.approx(counts @ misfit / 2, rel=1e-4)
    assert objective.chi2_reduced(VALUES)[0] == pytest.approx(1 + counts @ excess / (counts @ [4, 1]))
    assert np.isnan(objective.fitted(VALUES)[0, 2]).all()


def test_all_shifts_are_weighted_as_the_variance_is(polarized, model, settings):
    design = FlatDesign(polarized, replace(settings, method="pixel"))
    patches = FlatPatches(design, CENTRE)
    rms = np.sqrt(patches.noise[0, 0])
    pairs = zip(patches.moments[0], patches.noise[0], strict=True)
    misfit, excess = np.transpose([misfit_and_spare_power(*pair, rms, np.ones(7, bool)) for pair in pairs])
    objective = FlatObjective(design, model, CENTRE, 0)
    assert objective(VALUES, np.array([0]))[0][0] == pytest.approx(patches.counts[0, 0] * misfit.sum() / 2, rel=1e-4)
    assert objective.chi2_reduced(VALUES)[0] == pytest.approx(1 + excess[0] / 4)
