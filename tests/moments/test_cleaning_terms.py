"""The size of each correction and error of the cleaned spectra, against seeded skies whose contents are known."""

import numpy as np
import pytest

import moment_skies as sky
import toys
from ccasep.moments.cleaning import clean_spectra
from ccasep.spectra.cross_channel import ChannelSpectra

SEED = 0
SEDS = np.transpose(toys.mixing(sky.FREQUENCIES, 3.0, 1.55)[1:])  # (channel, foreground)
WHOLE_SKY = np.ones(12)
THIRD_OF_SKY = 1.0 * (np.arange(12) < 4)


def cleaned(edges, b_modes, mask, probe=0, *, model_error=False):
    """Clean spectra (bin, channel, channel) that are flat in each bin. The result is in those bins too.

    `probe` is given as EB, which no fit sees, so the cleaned EB is the power that the chosen weights leave of it.
    """
    bins = np.digitize(np.arange(edges[-1]), edges[1:])
    auto = np.array([b_modes, b_modes, probe + 0 * b_modes])[:, bins]
    noise = np.multiply.outer(np.outer([1, 1, 0], np.ones(edges[-1])), sky.NOISE)
    spectra = ChannelSpectra(auto, noise, np.ones((9, edges[-1]), bool), draws=10**6)
    result = clean_spectra(spectra, sky.EXPANSION, np.ones(edges[-1]), mask, model_error=model_error)
    return {name: values[..., edges[:-1]] for name, values in vars(result).items()}


def skies_with_chance_correlations(rng, cmb, amplitudes, modes):
    """Yield spectra (bin, channel, channel) in which every source has exactly its expected power.

    Only the CMB's chance correlations with the two foregrounds are random. Over these skies they have exactly no mean,
    no covariance and the variance 1 / modes. A bias is quadratic in them, so a few skies do the work of thousands.
    """
    count = 2 * len(modes)
    patterns = np.sqrt(count) * np.linalg.qr(rng.standard_normal((count, count)))[0].reshape(count, -1, 2)
    for pattern in (*patterns, *-patterns):
        spectra = []
        for power, amplitude, n, chance in zip(cmb, amplitudes, modes, pattern, strict=True):
            mixing = np.column_stack([SEDS * amplitude, np.full(9, np.sqrt(power)), np.diag(np.sqrt(sky.NOISE))])
            sources = np.eye(12)
            sources[2, :2] = sources[:2, 2] = chance / np.sqrt(n)
            spectra.append(mixing @ sources @ mixing.T)
        yield np.array(spectra)


def test_the_cmb_power_that_measuring_the_seds_takes_or_moves_is_put_back():
    """A regression on two foreground maps takes about two modes of the CMB from the brightest bin, and spreads some."""
    edges, cmb = np.array([2, 5, 10, 17]), np.array([2e4, 4e3, 1e3])
    amplitudes = np.outer([3, 1, 0.5], [1e5, 6e4])
    draws = skies_with_chance_correlations(np.random.default_rng(SEED), cmb, amplitudes, np.diff(edges**2))
    results = [cleaned(edges, spectra, WHOLE_SKY) for spectra in draws]
    # E has the same spectra as B here, and no correction. The sky has no moments, so those fitted are put back.
    uncorrected, corrected, _ = np.mean([one["cmb"] + one["foregrounds"] for one in results], axis=0) / cmb - 1
    assert uncorrected[0] < -0.05
    assert uncorrected[-1] > 0.01
    assert (np.abs(corrected) < 0.15 * np.abs(uncorrected)).all()


def test_the_noise_is_what_the_weights_leave_of_the_channels_noise():
    spectra = next(skies_with_chance_correlations(np.random.default_rng(SEED), [25, 25], [[1e4, 6e3]] * 2, [21, 75]))
    result = cleaned(np.array([2, 5, 10]), spectra, WHOLE_SKY, probe=np.diag(sky.NOISE))
    np.testing.assert_allclose(result["noise"][:2], result["cmb"][[2, 2]])


def test_the_models_own_error_is_a_quarter_of_the_residual_in_all_bins_together():
    spectra = sky.binned(np.random.default_rng(SEED)).total[:2]
    plain, widened = (cleaned(np.array([2, 5, 10]), spectra, WHOLE_SKY, model_error=flag) for flag in (False, True))
    for result, expected in ((plain, 0), (widened, 1)):
        is_a_quarter = np.isclose(result["errors"], result["foregrounds"] / 4, atol=0).all(axis=(1, 2))
        assert is_a_quarter.sum() == expected


def test_the_errors_of_the_foregrounds_are_their_scatter_about_what_the_weights_really_leave():
    """Every parameter of the SEDs varies on this sky, by half a unit of the expansion."""
    rng = np.random.default_rng(SEED)
    edges = np.array([2, 5, 10, 17, 26, 37, 50])
    ell, modes = np.sqrt(edges[1:] * edges[:-1]), np.diff(edges**2) // 3
    seds = sky.EXPANSION.mixing(np.zeros(4))
    amplitudes = np.outer((ell / 80) ** -1.2, [300, 180])
    moments = 0.5 * sky.EXPANSION.moments(np.zeros(4)) * amplitudes[:, None, [0, 0, 1, 1]]  # (bin, channel, moment)
    ratios, errors = [], []
    for _ in range(40):
        spectra = []
        for amplitude, moment, n in zip(amplitudes, moments, modes, strict=True):
            mixing = np.column_stack([seds * amplitude, moment, np.full(9, 5), np.diag(np.sqrt(sky.NOISE))])
            sources = rng.standard_normal((mixing.shape[1], n))
            # A moment's power follows that which its foreground really has, so that one is given no scatter.
            sources[:2] /= np.sqrt(np.mean(sources[:2] ** 2, axis=1, keepdims=True))
            spectra.append(mixing @ sources @ sources.T @ mixing.T / n)
        result = cleaned(edges, np.array(spectra), THIRD_OF_SKY, probe=moments @ moments.swapaxes(1, 2))
        ratios.append(result["foregrounds"][1] / result["cmb"][2])
        errors.append(np.linalg.norm(result["errors"][:, 1], axis=0) / result["foregrounds"][1])
    assert np.mean(np.log(ratios)) == pytest.approx(0, abs=0.25)
    # The errors are linearised, and the scatter is typically 1.15 times as large.
    assert 0.72 < np.mean(np.std(np.log(ratios), axis=0) / np.mean(errors, axis=0)) < 1.5
