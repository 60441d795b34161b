"""The moments' shapes in frequency and in multipole follow the measured foregrounds."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np

import moment_skies as sky
import toys
from ccasep.emission.bandpass import Band
from ccasep.moments.expansion import MomentExpansion
from ccasep.moments.projection import ProjectedSpectra
from ccasep.moments.shapes import as_measured, moment_spectra

ZERO = np.zeros(4)
POWER_LAW = 1e4 * (sky.ELL[:, None] / 40) ** [-2.4, -3]
MANY_MODES = np.full(len(sky.ELL), 1e4)


def test_a_power_law_is_kept_and_its_noise_is_taken_off():
    noise = 0.3 * POWER_LAW
    np.testing.assert_allclose(moment_spectra(POWER_LAW + noise, noise, MANY_MODES, sky.ELL), POWER_LAW, rtol=1e-3)


def test_a_feature_in_the_bandpowers_is_halved_in_the_logarithm():
    design = np.column_stack([np.ones(len(sky.ELL)), np.log(sky.ELL)])
    spike = np.eye(len(sky.ELL))[3]
    feature = (spike - design @ np.linalg.lstsq(design, spike)[0])[:, None]  # which changes no power law's fit
    spectra = moment_spectra(POWER_LAW * np.exp(feature), 0 * POWER_LAW, MANY_MODES, sky.ELL)
    np.testing.assert_allclose(spectra, POWER_LAW * np.exp(feature / 2))


def test_a_bin_that_holds_only_noise_does_not_tilt_the_others():
    noise = np.zeros_like(POWER_LAW)
    noise[-1] = 1e6 * POWER_LAW[-1]
    spectra = moment_spectra(POWER_LAW + noise, noise, np.full(len(sky.ELL), 500), sky.ELL)
    np.testing.assert_allclose(spectra[:-1], POWER_LAW[:-1], rtol=0.12)


def test_an_index_that_varies_multiplies_the_dust_that_is_there_and_not_the_models():
    """The dust has an excess towards low frequencies, of 30% at 120 GHz, as amorphous grains give."""
    synchrotron, dust = sky.EXPANSION.mixing(ZERO).T
    of_index = sky.EXPANSION.moments(ZERO)[:, 2] / dust
    dust = dust * (1 + 0.3 * (sky.FREQUENCIES / 120) ** -1.5)
    patterns = np.column_stack([synchrotron, dust]) * 1e5
    galaxy = (sky.ELL / 80)[:, None, None] ** -2.4 * (patterns @ patterns.T)
    spectra = replace(sky.binned(np.random.default_rng(0)), total=galaxy + np.diag(sky.NOISE))

    def angle_to_true_moment(extended):
        projected = ProjectedSpectra.of(spectra, sky.EXPANSION, extended=extended)
        true = projected.projection[0] @ (dust * of_index)
        model = projected.moments.responses[0, :, 2]
        return np.arccos(min(true[: len(model)] @ model / np.linalg.norm(true) / np.linalg.norm(model), 1))

    assert angle_to_true_moment(extended=True) < 0.01
    assert angle_to_true_moment(extended=False) > 0.05


def test_a_channel_that_holds_a_modelled_line_takes_its_neighbours_ratio():
    frequencies = np.array([150, 30, 115, 90, 400])
    expansion = MomentExpansion(
        toys.config(model={"co": {}}).sky_model, {f"{nu}": Band.delta(nu) for nu in frequencies}
    )
    offsets = np.zeros(len(expansion.names))
    smooth = 1 + 0.1 * np.log(frequencies / 100)
    measured = expansion.mixing(offsets) * (smooth - 0.2 * (frequencies == 115))[:, None]
    seds = SimpleNamespace(pivots=SimpleNamespace(offsets=offsets), mixing=np.column_stack([np.ones(5), measured]))
    np.testing.assert_allclose(as_measured(np.ones((5, 1)), [1], seds, expansion)[:, 0], smooth)
