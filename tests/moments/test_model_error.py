"""The fit of r on Galaxies that the first-order moments do not describe, on spectra with no sampling noise."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import approx_fprime

import moment_skies as sky
import toys
from ccasep.emission.bandpass import Band
from ccasep.moments.expansion import MomentExpansion
from ccasep.moments.lines import lone_channel_doubts
from ccasep.moments.regions import fit_regions, region_likelihoods
from ccasep.moments.search import JointLikelihood

ZERO = np.zeros(4)
SEDS = sky.EXPANSION.mixing(ZERO)
DUST = SEDS[:, 1]
BRIGHTNESS = (1, 4, 12)
# Dust that is flatter below 200 GHz, less the dust of the model
BREAK = DUST * ((1 + (200 / sky.FREQUENCIES) ** 2) ** 0.1 - 1)


def regions(*extra, white=0, **options):
    """Likelihoods of three regions. Each of `extra` is an SED whose amplitude is independent and as large as dust's."""
    data = []
    for brightness in BRIGHTNESS:
        rms = brightness * (sky.ELL / 80) ** -1.2
        patterns = np.column_stack(
            [SEDS * [100, 60], sky.EXPANSION.moments(ZERO) * [50, 0, 30, 0], *(60 * e for e in extra)]
        )
        data.append(
            rms[:, None, None] ** 2 * (patterns @ patterns.T) + sky.LENSING[:, None, None] + np.diag(sky.NOISE) + white
        )
    two = sky.regions(0)
    thrice = {name: np.array([getattr(two, name)[0]] * 3) for name in ("noise", "lensing", "tensor", "leakage")}
    modes = np.array([sky.MODES * 4.0] * 3)
    spectra = replace(two, data=np.array(data), modes=modes, scatter_modes=modes, **thrice)
    return region_likelihoods(spectra, sky.EXPANSION, free_lensing=False, **options)


def pull(likelihoods):
    best = fit_regions(likelihoods)
    return best["r"] / best.sigma("r")


def test_the_gradient_in_the_pooled_coordinates_is_that_of_the_likelihood_with_its_priors():
    joint = JointLikelihood(regions(point_sources=np.ones(9) / sky.FREQUENCIES * 100))
    start = joint.coordinates.first_guess
    point = start + 0.2 * np.random.default_rng(0).standard_normal(len(start)) * (np.arange(len(start)) > 0)
    expected = approx_fprime(point, joint.chi2_at, 1e-7)
    np.testing.assert_allclose(joint.derivatives_at(point)[0], expected, rtol=2e-3, atol=0.02)


def test_dust_that_curves_is_given_a_moment_and_synchrotron_with_its_own_curvature_is_not():
    assert sky.EXPANSION.curved_foregrounds == [1]
    (shape,) = (sky.EXPANSION.curvature_moments(ZERO) / DUST[:, None]).T
    log_frequency = np.log(sky.FREQUENCIES)
    np.testing.assert_allclose(shape, 0.05 * ((log_frequency - log_frequency.mean()) / log_frequency.std()) ** 2)


@pytest.mark.parametrize(
    ("extra", "most"), [(2 * BREAK, 0.5), (0.1 * DUST[4] * np.ones(9), 1.5)], ids=["a break", "like the CMB"]
)
def test_emission_beyond_the_first_order_moments_is_not_taken_for_r(extra, most):
    assert abs(pull(regions(extra, model_error=False))) > 2
    assert abs(pull(regions(extra))) < most


def test_faint_sky_is_given_the_moments_that_only_the_bright_sky_measures():
    temperature = 0.3 * sky.EXPANSION.moments(ZERO)[:, 3]
    sizes = []
    for extra in ([], [temperature]):
        best = fit_regions(regions(*extra))
        sizes.append(np.linalg.norm(best.in_region(0)[best.likelihood.regions[0].layout["cholesky"]][3]))
    assert sizes[1] == pytest.approx(0.3, rel=0.3)
    assert sizes[0] < 0.6 * sizes[1]


def test_unresolved_sources_are_fitted_as_a_white_spectrum_and_not_as_r():
    sed = 8 * (sky.FREQUENCIES / 100) ** -2.4 / toys.mixing(sky.FREQUENCIES, 3, 1.5)[0]
    white = 1.5 * np.outer(sed, sed)
    best = fit_regions(regions(white=white, point_sources=sed))
    assert abs(best["r"] / best.sigma("r")) < 1 < abs(pull(regions(white=white))) / 1.5
    assert best["point_sources"] == pytest.approx(0.5, abs=0.2)


def test_a_line_is_warned_of_by_the_names_of_the_channels_that_hold_one():
    def doubts(*extra, has_lines=False):
        return lone_channel_doubts(fit_regions(regions(*extra)), sky.BANDS, has_lines=has_lines)

    line = 0.008 * (sky.FREQUENCIES == 120) + 0.012 * (sky.FREQUENCIES == 220)
    (warning,) = doubts(line)
    assert "120 (CO 1-0), 220 (CO 2-1)" in warning
    assert "model: {co: {}}" in warning
    assert "CO" not in doubts(line, has_lines=True)[0]
    (warning,) = doubts(0.015 * (sky.FREQUENCIES == 90))
    assert "channel 90 has" in warning
    assert "CO" not in warning
    assert not doubts(0.3 * BREAK)


def test_lines_get_no_moment_for_curvature():
    bands = {f"{nu}": Band.delta(nu) for nu in (30, 60, 90, 115, 150, 230, 345)}
    expansion = MomentExpansion(toys.config(model={"co": {}}).sky_model, bands)
    assert [expansion.foregrounds[index].name for index in expansion.curved_foregrounds] == ["dust"]
