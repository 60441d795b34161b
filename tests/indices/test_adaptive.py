import numpy as np
import pytest

import toys
from ccasep.base.seeds import stream
from ccasep.indices.adaptive import fit_index_fields
from ccasep.indices.field import FieldPosterior
from ccasep.sphere.pixels import latitudes_deg, regrade


def index_fields(seed, nside=32):
    spectrum = np.append(0, np.arange(2, 26) ** -2.5)
    fields = [toys.to_map(toys.gaussian_alm(spectrum[None], stream(seed, i)), nside)[0] for i in range(2)]
    return np.array([3.05 + 0.12 * fields[0] / fields[0].std(), 1.45 + 0.05 * fields[1] / fields[1].std()])


def fit(seed, truth, depth):
    maps, _ = fit_index_fields(toys.toy_sky(seed, beta_s=truth[0], beta_d=truth[1], depth=depth)[0], toys.model(), 16)
    return maps.values - regrade(truth, 16), maps.errors


@pytest.mark.parametrize(("depth", "share"), [(300, 0.9), (20, 0.35)])
def test_maps_follow_the_data_and_their_errors_cover_the_truth(depth, share):
    residuals, errors = np.concatenate([fit(seed, index_fields(seed), depth) for seed in range(2)], axis=-1)
    for residual, error, spread in zip(residuals, errors, (0.12, 0.05), strict=True):
        assert toys.rms(residual) < share * spread
        assert 0.7 < toys.rms(residual / error) < 1.4


def test_no_structure_is_invented_on_a_uniform_sky():
    residuals, _ = fit(0, np.outer([3.05, 1.45], np.ones(12 * 32**2)), 60)
    assert toys.rms(residuals[0]) < 0.012 and toys.rms(residuals[1]) < 0.006


def test_draws_have_the_posteriors_variance_and_correlation():
    ell, information = np.arange(17), np.array([[300.0, -200], [-200, 300]])
    spectra = np.array([1 / (1.0 + ell) ** 2] * 2)
    posterior = FieldPosterior(spectra, information[..., None] + 0 * latitudes_deg(8), np.ones(17))
    draws = np.hstack([posterior.draw(stream(0, i)) for i in range(60)])
    expected = sum((2 * n + 1) / (4 * np.pi) * np.linalg.inv(information + np.eye(2) / spectra[0, n]) for n in ell)
    np.testing.assert_allclose(np.cov(draws), expected, rtol=0.07)
