from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import multivariate_normal, wishart

import spectra_files as files
from ccasep.moments.hamimeche_lewis import BandpowerLikelihood

MODELS = np.array([files.signal(), files.signal(r=0.05, beta_d=1.5, dust_amplitude=14)])
FEW = [9, 12, 20, 40, 80]


def test_with_knoxs_covariance_it_is_wisharts_likelihood_whatever_the_fiducial():
    toy = files.draw(0, modes=FEW)
    exact = [
        -2 * sum(map(wishart.logpdf, toy.measured + toy.noise, FEW, (model + toy.noise) / np.reshape(FEW, (-1, 1, 1))))
        for model in MODELS
    ]
    likelihood = BandpowerLikelihood(files.spectra(toy))
    assert np.diff(likelihood(MODELS)) == pytest.approx(np.diff(exact), rel=1e-6)
    assert likelihood(toy.measured) == pytest.approx(0, abs=1e-9)
    assert likelihood(files.signal(r=-1)) == np.inf


def test_without_noise_it_is_gaussian():
    toy = files.draw(0)
    gaussian = multivariate_normal(toy.pairs("measured").ravel() / np.sqrt(np.diag(toy.covariance)), correlations(toy))
    expected = -2 * gaussian.logpdf(
        MODELS[..., files.FIRST, files.SECOND].reshape(2, -1) / np.sqrt(np.diag(toy.covariance))
    )
    assert np.diff(BandpowerLikelihood(files.spectra(toy, with_noise=False))(MODELS)) == pytest.approx(
        np.diff(expected)
    )


def correlations(toy):
    errors = np.sqrt(np.diag(toy.covariance))
    return toy.covariance / np.outer(errors, errors)


def test_a_bin_with_fewer_modes_than_channels_or_a_missing_spectrum_is_gaussian():
    measured = np.ones((5, 21), bool)
    measured[3, 0] = False
    spectra = files.spectra(files.draw(0, modes=[4, *FEW[1:]]), measured=measured)
    assert spectra.gaussian_bins.tolist() == [True, False, False, True, False]
    assert np.isfinite(BandpowerLikelihood(spectra)(MODELS)).all()


def test_a_channel_that_a_bin_lacks_plays_no_part_there():
    measured = np.ones((5, 21), bool)
    measured[4, files.FIRST == 0] = False
    likelihood = BandpowerLikelihood(files.spectra(files.draw(0), measured=measured))
    other = MODELS[0].copy()
    other[4, 0, :] = other[4, :, 0] = -5
    assert likelihood(other) == likelihood(MODELS[0]) < 200


@pytest.mark.parametrize("seed", [None, 1])
def test_its_changes_are_the_slopes_of_its_residuals_also_where_eigenvalues_coincide(seed):
    measured = np.ones((5, 21), bool)
    measured[4, files.FIRST == 0] = measured[1, 3] = False
    likelihood = BandpowerLikelihood(files.spectra(files.draw(seed), measured=measured))
    step = MODELS[1] - MODELS[0]
    slopes = (likelihood.residuals(MODELS[0] + 1e-5 * step) - likelihood.residuals(MODELS[0] - 1e-5 * step)) / 2e-5
    np.testing.assert_allclose(likelihood.whitening @ likelihood.changes(MODELS[0], step[None])[0], slopes, atol=1e-3)


def test_the_misfit_has_the_mean_and_variance_of_chi_squared_though_the_modes_are_few():
    spectra = files.spectra(files.draw(0, modes=FEW))
    misfits = []
    for seed in range(400):
        toy = files.draw(seed, modes=FEW)
        misfits.append(BandpowerLikelihood(replace(spectra, total=toy.measured + toy.noise)).misfit(MODELS[0]))
    chi2 = [misfit.chi2 for misfit in misfits]
    assert np.mean(chi2) == pytest.approx(misfits[0].degrees_of_freedom, rel=0.03)
    assert np.var(chi2) == pytest.approx(2 * misfits[0].degrees_of_freedom, rel=0.25)
