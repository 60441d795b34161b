"""Angles, offsets and leakage, on maps whose flaws are put in pixel by pixel."""

from dataclasses import replace

import healpy as hp
import numpy as np
import pytest

import skies
import toys
from ccasep.base.lazy import LazyArrays
from ccasep.channels.prepare import standard_form
from ccasep.cosmology.theory import Theory
from ccasep.inputs.instrument import settle_beam
from ccasep.inputs.observation import Observation
from ccasep.inputs.settings import ChannelSettings
from ccasep.instrument.corrections import KINDS, FlawPriors, Flaws
from ccasep.instrument.fit import MeasuredFlaws, fit_flaws
from ccasep.instrument.result import FittedInstrument
from ccasep.low_resolution.cmb import combine
from ccasep.low_resolution.limits import Limits
from ccasep.low_resolution.slepian import SlepianBasis
from ccasep.spectra.pseudo import pseudo_spectra
from ccasep.uncertainty.instrument_errors import instrument_covariance

NSIDE, LMAX = 16, 32
FREQUENCIES = [30, 90, 150, 220, 353]
COUNT = len(FREQUENCIES)
NAMES = [str(nu) for nu in FREQUENCIES]
ELL = np.arange(LMAX + 1)
CMB = np.outer([0.02, 1e-4], ELL >= 2)
SIGMA = 0.1  # of the noise in a pixel
RED = (ELL >= 2) * np.maximum(ELL, 1) ** -2.4
THEORY = Theory(np.array([5e3 * RED, *CMB]), np.zeros((3, LMAX + 1)))
NONE = np.zeros((COUNT, 5))


def turned(stokes, angle):
    polarization = (stokes[0] + 1j * stokes[1]) * np.exp(2j * angle)
    return np.array([polarization.real, polarization.imag])


def observe(seed, flaws=NONE, birefringence=0.0, e_over_b=2.0, frame="galactic", seen=1.0, monopole=0, **stated):
    """Channels with `flaws` (channel, 5): the angle in radians, two offsets and two leakages."""
    rng = np.random.default_rng(seed)
    cmb = turned(toys.to_map(toys.gaussian_alm(CMB, rng), NSIDE), birefringence)
    galaxy = [toys.to_map(toys.gaussian_alm(np.outer([1, 1 / e_over_b], p * RED), rng), NSIDE) for p in (300, 30)]
    (intensity,) = toys.to_map(toys.gaussian_alm(THEORY.scalar[:1], rng), NSIDE)
    covariance = np.outer([SIGMA**2, 0, SIGMA**2], np.ones(len(intensity))).astype("f4")
    channels = []
    for nu, (angle, *added) in zip(FREQUENCIES, flaws, strict=True):
        sky = sum(h * maps for h, maps in zip(toys.mixing(nu, 3, 1.6), [cmb, *galaxy], strict=True))
        maps = stated.get("gain", 1) * turned(sky, angle + np.radians(stated.get("angle_deg", 0)))
        maps += np.c_[added[:2]] + np.outer(added[2:], intensity) + SIGMA * rng.standard_normal(maps.shape)
        settings = ChannelSettings(name=str(nu), frequency_ghz=nu, fwhm_arcmin=0, pixel_window=False, **stated)
        settle_beam(settings, LMAX, 2)
        observation = Observation(
            2, (maps * seen).astype("f4"), covariance, frame=frame, intensity=(intensity + monopole).astype("f4")
        )
        channels.append(standard_form(observation, settings, nside=NSIDE, lmax=LMAX, flaw_patterns=True))
    return channels


def priors(errors=np.inf, birefringence=False, foreground=0.0, **wanted):
    return FlawPriors(dict.fromkeys(KINDS, "auto") | wanted, np.broadcast_to(errors, COUNT), birefringence, foreground)


def fit(channels, **options):
    known = priors(**options)
    return Flaws.of(NAMES, fit_flaws(channels, known.layout(channels), THEORY), known)


def drawn(seed):
    return np.random.default_rng([seed, 1]).standard_normal((COUNT, 5)) * [0.02, 3, 3, 0.01, 0.01]


def test_all_the_flaws_are_found_at_once_with_honest_errors():
    fits = [fit(observe(seed, drawn(seed))) for seed in range(8)]
    pulls = np.array([(flaws.values - drawn(seed)) / flaws.errors for seed, flaws in enumerate(fits)])
    assert all(flaws.converged and flaws.is_corrected.all() for flaws in fits)
    assert toys.rms(pulls[..., 0]) == pytest.approx(1, abs=0.35)
    assert toys.rms(pulls[..., 1:3]) == pytest.approx(0.9, abs=0.35)
    assert toys.rms(pulls[..., 3:]) == pytest.approx(1, abs=0.3)
    assert np.all(fits[0].errors[1] < [0.003, 0.2, 0.2, 1e-3, 1e-3])


def test_flaws_are_those_of_the_map_as_given_whatever_its_frame_monopole_gain_and_stated_angle():
    flaws = fit(observe(0, drawn(0), frame="equatorial", monopole=2.7e6, gain=0.7, angle_deg=25))
    assert np.abs((flaws.values - drawn(0)) / flaws.errors).max() < 4
    table = FittedInstrument(flaws, None, np.full(COUNT, 25.0)).table("angle")
    np.testing.assert_allclose(table["angle_deg"], 25 + np.degrees(drawn(0)[:, 0]), atol=0.6)


def test_the_correction_gives_back_a_perfect_instruments_maps_and_splits():
    perfect, flawed = observe(1), observe(1, drawn(1))
    flaws = replace(fit(flawed), corrections=drawn(1))
    for right, wrong in zip(perfect, flawed, strict=True):
        restored = flaws.corrected(replace(wrong, splits=LazyArrays(1, [wrong.alm].__getitem__)))
        for alm in (restored.alm, restored.splits.read(0)):
            assert toys.rms(abs(alm - right.alm)) < 0.01 * toys.rms(abs(wrong.alm - right.alm))


def test_a_perfect_instrument_is_measured_but_left_as_it_is():
    channels = observe(2)
    flaws = fit(channels)
    assert not flaws.is_corrected.any() and np.isfinite(flaws.values).all() and flaws.values.all()
    assert flaws.corrected(channels[0]) is channels[0]
    assert list(fit(channels, angle=True, leakage=False).is_corrected) == [True, False, False]


@pytest.mark.parametrize(("common", "birefringence"), [(0.05, 0.0), (0.0, 0.05)])
def test_birefringence_is_told_from_an_angle_that_all_channels_share(common, birefringence):
    truth = NONE + np.array([common, 0, 0, 0, 0])
    flaws = fit(observe(3, truth, birefringence, e_over_b=10), birefringence=True, offset=False, leakage=False)
    value, sigma = flaws.birefringence
    assert sigma < 0.008 and value == pytest.approx(birefringence, abs=3 * sigma)
    np.testing.assert_allclose(flaws.values[:, 0], common, atol=3 * sigma)
    np.testing.assert_allclose(flaws.corrections[:, 0], 0.05, atol=0.006)
    assert np.linalg.norm(flaws.correction_errors[1, 0]) < sigma / 2


def measured(totals, total_error=1e-6, foreground_error=0.004):
    """Each channel's rotation of the CMB is known well, and the foregrounds show the channels' mean angle to be 0."""
    rotation = np.append(np.ones(COUNT), -1)
    covariance = np.diag([total_error**2] * COUNT + [1e-14]) + foreground_error**2 * np.outer(rotation, rotation)
    values = np.append(totals - np.mean(totals), np.mean(totals))
    return MeasuredFlaws(np.c_[np.arange(COUNT), np.zeros(COUNT, int)], values, covariance, True)


def test_stated_errors_and_the_foregrounds_own_eb_enter_birefringence_as_independent_measurements():
    totals = np.array([0.01, 0.02, 0.0, 0.015, 0.005])
    alone = Flaws.of(NAMES, measured(totals), priors(birefringence=True, foreground=0.003))
    np.testing.assert_allclose(alone.birefringence, [0.01, 0.005], rtol=1e-3)
    errors = np.array([0.002, np.inf, np.inf, np.inf, np.inf])
    both = Flaws.of(NAMES, measured(totals + [0.004, 0, 0, 0, -0.004]), priors(errors, True, 0.003))
    weights = np.array([0.005, 0.002]) ** -2
    np.testing.assert_allclose(both.birefringence, [weights @ [0.01, 0.014] / sum(weights), sum(weights) ** -0.5], 1e-3)


def test_a_stated_angle_is_averaged_with_the_measured_one_and_an_exact_one_is_kept():
    errors = np.array([0.01, 0, np.inf, np.inf, np.inf])
    flaws = Flaws.of(NAMES, measured(np.full(COUNT, 0.002), total_error=0.01, foreground_error=1), priors(errors))
    np.testing.assert_allclose(flaws.corrections[:3, 0], [0.001, 0, 0.002], atol=1e-6)
    np.testing.assert_allclose(np.linalg.norm(flaws.correction_errors[:3, 0], axis=1), [0.00707, 0, 0.01], atol=1e-5)


def test_a_large_angle_or_a_fit_that_does_not_converge_warns():
    flaws = Flaws.of(NAMES, measured(np.radians([0, 0, 20, 0, 1])), priors())
    (warning,) = FittedInstrument(flaws, None, np.zeros(COUNT)).warnings
    assert "150 (+20 degrees)." in warning
    assert "converge" in FittedInstrument(replace(flaws, converged=False), None, np.zeros(COUNT)).warnings[0]


def test_an_angles_error_gives_eb_twice_that_angle_times_ee_less_bb():
    channel = replace(observe(4)[1], flaw_errors=np.array([[0.01], [0], [0], [0], [0]]))
    decoupling = skies.plain_bins([2, 15, 33], LMAX)[0]
    covariance = instrument_covariance([channel], lambda _, alm: alm, channel.alm, decoupling)
    ee, bb, _ = decoupling(pseudo_spectra(channel.alm, channel.alm, 2))
    np.testing.assert_allclose(covariance[4:, 4:], np.outer(*2 * [0.02 * (ee - bb)]), rtol=0.01)
    rotated = [toys.to_alm(turned(toys.to_map(channel.alm, NSIDE), a), LMAX) for a in (-0.01, 0.01)]
    changes = [decoupling(np.array([hp.alm2cl(alm[1])] * 3))[1] - bb for alm in rotated]
    linear, quadratic = (changes[1] - changes[0]) / 2, (changes[1] + changes[0]) / 2
    assert covariance[3, 3] == pytest.approx(linear[1] ** 2 + 3 * quadratic[1] ** 2, rel=0.3)


def test_dust_whose_q_is_a_steady_fraction_of_its_i_is_not_taken_for_leakage():
    rng = np.random.default_rng(5)
    temperature, dust = (toys.to_map(toys.gaussian_alm(power * RED[None], rng), NSIDE)[0] for power in (5e3, 1e5))
    channels = []
    for nu, channel in zip(FREQUENCIES, observe(5), strict=True):
        in_q = [toys.to_alm(np.array([row, 0 * row]), LMAX) for row in (temperature, toys.mixing(nu, 3, 1.6)[2] * dust)]
        patterns = LazyArrays(2, [channel.added_to_q.read(0), sum(in_q)].__getitem__)
        channels.append(replace(channel, alm=channel.alm + 0.03 * in_q[1], added_to_q=patterns))
    flaws = fit(channels)
    assert not flaws.is_corrected.any() and np.abs(flaws.values / flaws.errors)[:, 3].max() < 3


def test_a_channel_of_noise_alone_claims_no_angle():
    channels = observe(6)
    channels[0] = replace(channels[0], alm=channels[0].noise.draw(1, 0))
    errors = np.degrees(fit(channels, offset=False, leakage=False).errors[:, 0])
    assert errors[0] > 2 and errors[1] < 0.2


def test_on_a_small_field_the_skys_own_mean_is_in_the_offsets_errors():
    seen = np.where(hp.pix2vec(NSIDE, np.arange(12 * NSIDE**2))[0] > 0.6, 1, np.nan)
    fits = [fit(observe(seed, seen=seen), leakage=False) for seed in range(6)]
    assert toys.rms([(flaws.values / flaws.errors)[:, 1:3] for flaws in fits]) < 1.3


def test_foregrounds_whose_own_eb_varies_over_the_sky_widen_the_error_of_birefringence():
    nside, lmax = 32, 80
    rng = np.random.default_rng(0)
    flat = 1.0 * (np.arange(lmax + 1) >= 2)
    theory = Theory(np.outer([1, 0.02, 1e-4], flat), np.zeros((3, lmax + 1)))
    cmb, dust = (toys.gaussian_alm(np.outer(powers, flat), rng) for powers in ([0.02, 1e-4], [0.1, 0.02]))
    level = np.outer([1e-5, 0, 1e-5], np.ones(12 * nside**2))
    x, y, _ = hp.pix2vec(nside, np.arange(12 * nside**2))

    def sigma(misalignment):
        galaxy = toys.to_alm(turned(toys.to_map(dust, nside), misalignment * x * y), lmax, iterations=1)
        maps = [cmb + h * galaxy + toys.gaussian_alm(np.outer([1e-5, 1e-5], flat), rng) for h in (0.1, 1, 10)]
        channels = [toys.channel(100 + index, alm, np.ones(lmax + 1), level) for index, alm in enumerate(maps)]
        return np.sqrt(fit_flaws(channels, np.c_[np.arange(3), [0, 0, 0]], theory).covariance[-1, -1])

    # Each mode has an information of 4 (EE - BB)^2 / (EE BB).
    assert sigma(0) == pytest.approx((4 * 0.08**2 / 0.002 * lmax**2) ** -0.5, rel=0.25)
    assert sigma(0.4) > 3 * sigma(0)


def test_an_error_that_two_channels_share_is_one_template_of_the_low_resolution_map():
    slepian = SlepianBasis(Limits(4, 8, NSIDE, LMAX, 300), np.ones(12 * NSIDE**2), 2)
    operator = slepian.weighting(slepian.taper)
    channels = observe(4)[1:3]
    angles = (0.002, -0.001)
    uncertain = [replace(c, flaw_errors=np.c_[[a, 0, 0, 0, 0]]) for c, a in zip(channels, angles, strict=True)]
    rotated = [
        replace(c, alm=toys.to_alm(turned(toys.to_map(c.alm, NSIDE), a), LMAX))
        for c, a in zip(channels, angles, strict=True)
    ]
    (data,), _, (template,) = combine(slepian, uncertain, lambda _: operator, splits=False)
    (changed,) = combine(slepian, rotated, lambda _: operator, splits=False)[0]
    assert toys.rms(changed - data - template) < 0.05 * toys.rms(template)


def test_maps_of_noise_alone_are_not_rotated():
    template = observe(0)
    for seed in range(3):
        flaws = fit([replace(c, alm=c.noise.draw(seed, 0)) for c in template], offset=False, leakage=False)
        assert not flaws.is_corrected.any() and np.median(np.degrees(flaws.errors[:, 0])) > 5
