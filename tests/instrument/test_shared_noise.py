"""Noise that channels share: its measurement, its draws, and every place that must allow for it."""

from dataclasses import replace

import healpy as hp
import numpy as np
import pytest

import toys
from ccasep.base.gls import correlated_gls_weights
from ccasep.base.lazy import LazyArrays
from ccasep.base.matrices import with_limited_correlation
from ccasep.cca.flat import FlatPatches
from ccasep.cca.flat_design import FlatDesign
from ccasep.cca.settings import PatchSettings
from ccasep.cca.spherical import SphericalDesign
from ccasep.channels.channel import noise_correlations
from ccasep.indices.pixel_fit import PixelFit
from ccasep.instrument.result import FittedInstrument
from ccasep.instrument.shared_noise import measure_correlation
from ccasep.low_resolution.cmb import combine
from ccasep.low_resolution.limits import Limits
from ccasep.low_resolution.slepian import SlepianBasis
from ccasep.noise.model import SimulatedNoise
from ccasep.noise.sharing import NoiseCorrelation
from ccasep.separation.minimum_variance.cmb_map import MinimumVariance
from ccasep.spectra.cross_channel import measure_channel_spectra
from ccasep.spectra.noise_bias import noise_matrices, scatter_modes
from ccasep.spectra.pseudo import MaskedTransform

NSIDE, LMAX = 16, 32
ELL = np.arange(LMAX + 1)
DEGREES = hp.Alm.getlm(LMAX)[0]
FALLING = 0.8 / (1 + (ELL / 20) ** 2)
PLAIN = toys.toy_sky(nside=NSIDE)[0]
SETTINGS = {"patch_size_deg": 60, "lmax": LMAX, "stokes": "QU", "stabiliser": 0, "bin_width": 10, "shifts": 1}
SETTINGS |= {"shift_deg": 1, "lmin": 2, "independent_cmb": False}


def sharing(channels, pairs):
    """The channels with these correlations (l,) or constants, by the indices of two channels."""
    values = np.tile(np.eye(len(channels)), (LMAX + 1, 1, 1))
    for (first, second), correlation in pairs.items():
        values[:, first, second] = values[:, second, first] = correlation
    names = [channel.name for channel in channels]
    correlation = NoiseCorrelation(names, ELL, values, np.array(list(pairs)), np.zeros((len(pairs), 1, LMAX + 1)))
    return list(map(FittedInstrument(None, correlation, np.zeros(0)).corrected, channels))


SHARING = sharing(PLAIN, {(3, 4): 0.7, (4, 5): -0.5, (0, 1): FALLING})


def noise_samples(rng, count):
    """(sample, channel, field, lm) of white noise, of which channels 1 and 2 share the part `FALLING`."""
    alms = np.array([[toys.gaussian_alm(np.ones((2, LMAX + 1)), rng) for _ in range(4)] for _ in range(count)])
    alms[:, 2] = FALLING[DEGREES] * alms[:, 1] + np.sqrt(1 - FALLING[DEGREES] ** 2) * alms[:, 2]
    return alms


@pytest.mark.parametrize("kind", ["splits", "simulations"])
def test_the_correlation_is_measured_against_multipole_and_is_exactly_zero_for_other_pairs(kind):
    samples = noise_samples(np.random.default_rng(0), 3)
    level = np.outer([1, 0, 1], np.ones(12 * NSIDE**2))
    channels = []
    for index, own in enumerate(samples.swapaxes(0, 1)):
        channel = toys.channel(100 + index, 100 * samples[0, 0] + own.mean(axis=0), np.ones(LMAX + 1), level)
        noise = channel.noise
        if kind == "splits":
            noise = replace(noise, spectrum=replace(noise.spectrum, measured_ell=ELL))
            splits = LazyArrays(3, (100 * samples[0, 0] + own).__getitem__)
            channel = replace(channel, splits=splits, split_variances=np.full(3, 3.0))
        else:
            noise = SimulatedNoise(level, noise.coverage, noise.spectrum, noise.window, LazyArrays(3, own.__getitem__))
        channels.append(replace(channel, noise=noise))
    found = measure_correlation(channels)
    assert found.pairs.tolist() == [[1, 2]] and np.count_nonzero(found.values[0]) == 6
    errors = np.linalg.norm(found.errors[0], axis=0)
    assert errors.max() < 0.06
    assert 0.3 < toys.rms((found.values[:, 1, 2] - np.interp(found.ell, ELL, FALLING)) / errors) < 2


def test_channels_that_are_drawn_one_by_one_have_the_correlation_and_keep_their_power():
    def products(channels):
        draws = np.array([[c.noise.draw(1, index) for c in channels] for index in range(20)])[..., DEGREES >= 2]
        low = DEGREES[DEGREES >= 2] < 12
        return [np.einsum("difm,djfm->ij", part, part.conj()).real for part in (draws[..., low], draws[..., ~low])]

    expected = noise_correlations(SHARING)
    for shared, plain, ell in zip(products(SHARING), products(PLAIN), (ELL[2:12], ELL[12:]), strict=True):
        rms = np.sqrt(np.diag(shared))
        np.testing.assert_allclose(shared / np.outer(rms, rms), np.average(expected[ell], 0, ell + 1), atol=0.06)
        np.testing.assert_allclose(np.diag(shared) / np.diag(plain), 1, atol=0.1)
    first, second = SHARING[3].noise.draw(1, 0), SHARING[4].noise.draw(1, 0, difference=1)
    assert abs(np.corrcoef(first.real.ravel(), second.real.ravel())[0, 1]) < 0.12


def test_the_gls_weights_are_the_textbooks_for_the_full_covariance():
    rng = np.random.default_rng(0)
    mixing = rng.standard_normal((5, 2, 3))
    covariance = np.array([2, 0.5, 1])[:, None, None] * rng.uniform(0.7, 1.4, (3, 5, 3))
    correlation = np.cov(rng.standard_normal((5, 8)))
    correlation[4] = correlation[:, 4] = 0
    weights = correlated_gls_weights(mixing, covariance, correlation, 2)
    roots = np.linalg.cholesky(covariance[[[0, 1], [1, 2]]][:, :, :4, 0].T)
    noise = np.block([[correlation[i, j] * roots[i] @ roots[j].T for j in range(4)] for i in range(4)])
    design = np.kron(mixing[:4, :, 0], np.eye(2))
    dense = np.linalg.solve(design.T @ np.linalg.solve(noise, design), np.linalg.solve(noise, design).T)
    np.testing.assert_allclose(weights[:, :, :4, :, 0].reshape(4, 8), dense, atol=1e-10)
    assert not weights[:, :, 4].any()


@pytest.mark.parametrize("multiresolution", [False, True])
def test_the_maps_noise_is_less_than_with_weights_for_independent_noise_and_is_as_stated(multiresolution):
    experiment, naive = (toys.experiment(c, multiresolution=multiresolution) for c in (SHARING, PLAIN))
    noise = [experiment.noise(index) for index in range(12)]
    power, naive_power = (np.mean([own.cmb_weights.cmb(n) ** 2 for n in noise]) for own in (experiment, naive))
    assert power < 0.9 * naive_power
    separator = experiment.separator
    assert separator.noise_covariance(experiment.cmb_weights)[0, ::2].mean() == pytest.approx(power, rel=0.05)
    if not multiresolution:
        assert separator.joint_noise(experiment.cmb_weights)[0, 0, 0, 0].mean() == pytest.approx(power, rel=0.1)


def test_the_minimum_variance_maps_noise_is_as_stated():
    experiment = toys.experiment(sharing(PLAIN, {(2, 3): 0.6, (3, 4): 0.6}))
    solution = MinimumVariance(experiment.separator, experiment.indices)
    power = np.mean([solution.cmb(experiment.draws(index)) ** 2 for index in range(6)])
    assert solution.noise_covariance()[::2].mean() == pytest.approx(power, rel=0.1)


def test_the_dense_covariance_of_a_difference_of_channels_is_that_of_the_draws():
    slepian = SlepianBasis(Limits(4, 8, NSIDE, LMAX, 300), np.ones(12 * NSIDE**2), 2)
    operator = slepian.weighting(slepian.taper)
    pair = SHARING[3:5]
    covariance = combine(slepian, pair, lambda index: (1, -1)[index] * operator, splits=False)[1]
    draws = [operator @ np.subtract(*(slepian.smoothed(c, c.noise.draw(1, i)) for c in pair)) for i in range(30)]
    chi2 = np.mean([draw @ np.linalg.solve(covariance, draw) for draw in draws]) / len(covariance)
    assert chi2 == pytest.approx(1, abs=0.07)


def only_noise(index):
    return [replace(channel, alm=channel.noise.draw(2, index)) for channel in SHARING]


def correlation_of(moments):
    return moments[3, 4] / np.sqrt(moments[3, 3] * moments[4, 4])


def test_the_channels_spectra_and_cca_subtract_the_bias_of_shared_noise():
    channels = only_noise(0)
    estimator = MaskedTransform(np.ones(12 * NSIDE**2, "f4"), LMAX, 2)
    spectra = measure_channel_spectra(channels, channels[0].transfer, estimator, seed=1, draws=5, cross=False)
    auto, signal = (np.tensordot(ELL, own[:2].sum(axis=0), 1) for own in (spectra.auto, spectra.signal))
    assert correlation_of(auto) == pytest.approx(0.7, abs=0.05) and abs(signal[3, 4]) < 0.15 * auto[3, 4]

    centres = np.array([[0, 0], [90, 0], [180, 0], [270, 0], [0, 90], [0, -90]])
    flat = FlatPatches(FlatDesign(channels, PatchSettings(method="harmonic", **SETTINGS)), centres)
    assert correlation_of(flat.moments.sum(axis=(0, 1))) == pytest.approx(0.7, abs=0.1)
    assert abs(correlation_of((flat.moments - flat.shared_noise).sum(axis=(0, 1)))) < 0.1
    spherical = SphericalDesign(channels, PatchSettings(method="spherical", **SETTINGS)).patches(centres)
    assert abs(correlation_of(np.tensordot(spherical.modes, spherical.moments))) < 0.1


def test_a_map_coarser_than_the_run_keeps_its_noise_power():
    coarse = [replace(channel, noise=replace(channel.noise, draw_nside=4)) for channel in PLAIN[:2]]
    shared, plain = (
        [own[0].noise.draw(1, i)[:, DEGREES <= 8] for i in range(30)]
        for own in (sharing(coarse, {(0, 1): 0.8}), coarse)
    )
    assert toys.rms(np.abs(shared)) / toys.rms(np.abs(plain)) == pytest.approx(1, abs=0.06)


def test_simulations_from_one_random_seed_are_not_taken_for_shared_noise(caplog):
    samples = LazyArrays(3, noise_samples(np.random.default_rng(0), 3)[:, 0].__getitem__)
    noise = PLAIN[0].noise
    simulated = SimulatedNoise(noise.level, noise.coverage, noise.spectrum, noise.window, samples)
    assert not measure_correlation([replace(channel, noise=simulated) for channel in PLAIN[:2]]).pairs.size
    assert "share a random seed" in caplog.text


def test_only_a_matrix_that_is_nearly_singular_has_its_correlations_scaled_down():
    chain = np.array([[4, 1.8, 0], [1.8, 1, 0.9], [0, 0.9, 1]])  # which no covariance is
    fine = np.array([[4, 1, 0], [1, 1, 0.5], [0, 0.5, 1]])
    limited, kept = with_limited_correlation(np.array([chain, fine]))
    np.testing.assert_array_equal(kept, fine)
    assert limited[1, 2] == pytest.approx(0.99 / np.sqrt(2)) and limited[0, 2] == 0 and limited[0, 0] == 4


def test_the_regions_noise_bias_keeps_only_the_products_of_channels_that_share_noise():
    rng = np.random.default_rng(1)
    covariance = np.array([[1, 1.2, 0], [1.2, 4, 0], [0, 0, 9]])
    combination = np.array([0.9, 0.5, -0.4])
    noise = np.linalg.cholesky(covariance) @ rng.standard_normal((3000, 3, 12))
    maps = np.concatenate([noise, 0.6 * (combination @ noise)[:, None]], axis=1)
    products = maps @ maps.mT / 12
    less = np.eye(3) - 0.6 * combination
    found = noise_matrices(products.mean(axis=0), combination, covariance > 0)
    np.testing.assert_allclose(found, less @ covariance @ less.T, rtol=0.05, atol=0.03)
    assert scatter_modes(products[:, :3, :3], covariance > 0) == pytest.approx(12, rel=0.06)


def test_the_adaptive_fit_knows_that_an_amplitudes_noise_is_in_the_channels_that_share_it():
    fit = PixelFit(SHARING, toys.model(), NSIDE)
    only_143_ghz = np.outer(np.eye(len(SHARING))[4], np.ones(12 * NSIDE**2))
    covariance = fit._wiener_filtered(SHARING[6].alm, only_143_ghz, np.zeros((len(SHARING), LMAX + 1)))[1].mean(axis=1)
    np.testing.assert_allclose(covariance / covariance[4], [0, 0, 0, 0.7, 1, -0.5, 0], atol=0.03)
