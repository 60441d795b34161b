from dataclasses import replace

import numpy as np
import pytest

from ccasep.cca.estimator import PatchEstimator

CENTRE = np.array([[40, 10]])
VALUES = np.array([[3.05, 1.45]])


@pytest.mark.parametrize(("method", "kind"), [("harmonic", "ell"), ("pixel", "shift")])
def test_a_flat_method_has_its_statistics_and_its_stabiliser(method, kind, polarized, model, settings):
    estimator = PatchEstimator(polarized, model, replace(settings, method=method, stabiliser=1e12))
    objective = estimator.objective(CENTRE)
    assert objective.abscissa.kind == kind
    assert np.abs(objective.fitted(VALUES)).max() < 1e-9 * np.abs(objective.signal).max()


@pytest.mark.parametrize("independent_cmb", [True, False])
def test_only_an_independent_cmb_has_one_power_for_all_patches(independent_cmb, polarized, model, settings):
    estimator = PatchEstimator(polarized, model, replace(settings, method="spherical", independent_cmb=independent_cmb))
    fitted = estimator.objective(np.array([[40, 10], [200, -30]])).fitted(np.repeat(VALUES, 2, axis=0))
    cmb_weights = np.linalg.pinv(model.mixing(VALUES[0], [channel.band for channel in polarized]))[0]
    first, second = cmb_weights @ fitted @ cmb_weights
    assert np.allclose(first, second, rtol=1e-4, atol=0) == independent_cmb
