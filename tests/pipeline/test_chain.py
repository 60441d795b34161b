"""The chain in memory, on the product's own sky."""

import numpy as np
import pytest

import toys
from ccasep.pipeline.chain import Chain
from ccasep.report.validation.statistics import root_mean_by_latitude
from ccasep.separation.separator import combine
from ccasep.spectra.pseudo import pseudo_spectra
from ccasep.sphere.harmonics import analyse_precisely, filtered


def test_predicted_separation_errors_match_the_real_noiseless_residual():
    raw = toys.raw_config(cca={"estimators": [{"name": "adaptive"}]}, simulation={"brightness_factor": 3})
    raw["monte_carlo"] = {"noise_realisations": 2, "perturbed_skies": 12, "noise_per_sky": 6}
    chain = Chain(toys.parse_config(raw | {"channels": [c | {"fwhm_arcmin": 200} for c in raw["channels"]]}))
    separator, alms = chain.experiment.separator, []
    for channel in separator.channels:
        sky = sum(foreground.in_band(channel.band) for foreground in chain.foregrounds.values())
        alms.append(filtered(analyse_precisely(sky, chain.config.lmax), channel.transfer))
    residual = combine(chain.experiment.weights(1), separator.smooth(alms))[0]
    by_latitude = root_mean_by_latitude((residual**2).mean(0)) / root_mean_by_latitude(
        chain.separation_covariance[0, ::2].mean(0)
    )
    alm = chain.transform(residual)
    by_multipole = np.sqrt(chain.decoupling(pseudo_spectra(alm, alm)).sum(0) / chain.measurement.foreground_bias.sum(0))
    for ratios in (by_latitude, by_multipole):
        assert np.log(ratios) == pytest.approx(0, abs=np.log(1.5))
