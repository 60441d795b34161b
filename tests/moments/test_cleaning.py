from dataclasses import replace

import numpy as np
import pytest

import moment_skies as sky
import skies
import toys
from ccasep.moments.cleaning import CleanedSpectra, clean_spectra
from ccasep.spectra.cross_channel import ChannelSpectra
from ccasep.uncertainty.separation_terms import MomentTerm

LMAX = 64
ELL = np.arange(LMAX + 1)
CMB = np.outer([400, 25, 0], ELL >= 2)
BEAM = np.exp(-((ELL / 70) ** 2))
MIXING = np.column_stack([np.ones(9), *toys.mixing(sky.FREQUENCIES, 3.0, 1.55)[1:]])
GLS = np.linalg.solve(MIXING.T / sky.NOISE @ MIXING, MIXING.T / sky.NOISE)[0]


def whole_sky(seed):
    """The Galaxy's E modes have twice the power of its B modes."""
    rng = np.random.default_rng(seed)
    auto = np.zeros((3, LMAX + 1, 9, 9))
    for ell in ELL[2:]:
        count = 2 * ell + 1
        fields = [sky.draw_modes(rng, count, ell, CMB[field, ell], brightness=3 / 2 ** (field / 2)) for field in (0, 1)]
        e, b = fields + np.sqrt(sky.NOISE)[:, None] * rng.standard_normal((2, 9, count))
        auto[:, ell] = np.array([e @ e.T, b @ b.T, e @ b.T]) / count * BEAM[ell] ** 2
    noise = np.multiply.outer(np.outer([1, 1, 0], (ELL >= 2) * BEAM**2), sky.NOISE)
    return ChannelSpectra(auto, noise, np.ones((9, LMAX + 1), bool), draws=10**6)


def test_bandpowers_cover_where_those_of_the_gls_are_far_off():
    decoupling, modes = skies.plain_bins([2, 10, 20, 32, 48, 65], LMAX)
    decoupling = type(decoupling)(2, decoupling.edges, decoupling.operator / BEAM**2, decoupling.windows)
    truth = decoupling.expected(CMB)
    map_noise = np.outer([1, 1, 0], (ELL >= 2) * (GLS**2 @ sky.NOISE))
    totals = decoupling.expected(CMB + map_noise)[:2]
    of_map = np.array([*(2 * totals**2), totals.prod(axis=0)]) / modes
    pulls = []
    for seed in range(12):
        spectra = whole_sky(seed)
        cleaned = clean_spectra(spectra, sky.EXPANSION, BEAM, np.ones(12))
        term = MomentTerm(cleaned, decoupling, map_noise * BEAM**2, CMB * BEAM**2, 0 * CMB, 1, spectra.noise_scatter)
        of_gls = decoupling(spectra.signal @ GLS @ GLS)
        errors = np.sqrt(of_map + np.diag(term.covariance(1, 0)).reshape(3, -1))
        assert ((of_gls - truth) / errors)[1].min() > 5
        pulls.append((of_gls - term.bias(of_gls) - truth) / errors)
    np.testing.assert_allclose(np.sqrt(np.mean(np.square(pulls), axis=(0, 2))), 1, atol=0.3)
    # Two of the four moments are absent from this sky, and their prior then takes BB low by most of its shared error.
    assert (abs(np.mean(pulls, axis=(0, 2))) < [0.3, 1, 0.3]).all()


def test_the_noise_bias_is_that_of_the_combination_that_gave_the_bandpowers():
    decoupling, _ = skies.plain_bins([2, 20, 65], LMAX)
    spectra = whole_sky(0)
    cleaned = clean_spectra(spectra, sky.EXPANSION, BEAM, np.ones(12))
    term = MomentTerm(cleaned, decoupling, CMB, CMB, CMB, 1, spectra.noise_scatter)
    of_gls = decoupling(spectra.noise @ GLS**2)
    # No combination that nulls the foregrounds has less noise than the GLS, and nulling moments costs more.
    assert (term.noise_bias(of_gls)[:2] > 1.2 * of_gls[:2]).all()
    assert not replace(term, cross=True).noise_bias(of_gls).any()


def test_the_further_variance_is_knoxs_for_the_cleaned_spectra_less_that_for_the_map():
    decoupling, modes = skies.plain_bins([2, 10], 9)

    def flat(*powers):
        return np.outer(powers, np.ones(10))

    cleaned = CleanedSpectra(flat(0, 0, 0), noise=flat(3, 4, 0), foregrounds=flat(1, 2, 0), errors=flat(0, 5, 0)[None])
    term = MomentTerm(cleaned, decoupling, flat(1, 2, 0), flat(10, 0, 0), flat(0, 10, 0), 0.5, noise_scatter=1)
    further = [2 * (24**2 + 3**2 - 21**2 - 1), 2 * (7**2 + 4**2 - 3**2 - 2**2), 24 * 7 + 3 * 4 - 21 * 3 - 2]
    np.testing.assert_allclose(term.covariance(2, 0.1), np.diag(np.divide(further, 0.5 * modes) + [0, 25, 0]))


def test_the_cmbs_e_modes_do_not_pass_for_foregrounds_however_bright():
    spectra = whole_sky(0)
    brighter = replace(spectra, auto=spectra.auto + np.array([1e6, 0, 0])[:, None, None, None])
    found, expected = (clean_spectra(own, sky.EXPANSION, BEAM, np.ones(12)).foregrounds for own in (brighter, spectra))
    np.testing.assert_allclose(found[:, 2:], expected[:, 2:], rtol=1e-6)
    assert np.median(found[0, 2:] / found[1, 2:]) == pytest.approx(2, rel=0.15)
