import numpy as np

import toys
from ccasep.cosmology.theory import Theory
from ccasep.indices.maps import IndexMaps
from ccasep.separation.separator import Separator
from ccasep.spectra.bandpowers import decoupling_for
from ccasep.spectra.pseudo import MaskedTransform
from ccasep.sphere.masks import apodise
from ccasep.sphere.pixels import latitudes_deg
from ccasep.uncertainty.budget import noise_bias_samples
from ccasep.uncertainty.experiment import Experiment
from ccasep.uncertainty.realisations import noise_realisations


def test_the_control_variate_has_zero_mean_and_sharpens_the_bias():
    separator = Separator(toys.toy_sky()[0], toys.model(), toys.config(lmax=64).separation)
    values, mask = np.outer([3.05, 1.45], np.ones(768)), apodise(np.abs(latitudes_deg(32)) > 15, 5)
    arguments = (
        Experiment(separator, IndexMaps(values, values), 1),
        MaskedTransform(mask, 64),
        Theory(*np.zeros((2, 3, 65))),
    )
    samples = noise_realisations(*arguments, range(60), with_signal=0, splits=False, control=True)
    plain = noise_realisations(*arguments, range(2), with_signal=0, splits=False, control=False)
    np.testing.assert_array_equal(samples["nn"][:2], plain["nn"])
    means = samples["control"][..., 2:].mean(-1)
    assert (np.abs(means.mean(0)) < 3 * means.std(0) / np.sqrt(60)).all()
    decoupling = decoupling_for(mask, separator.transfer, [10, 20, 30, 40, 50], 2)
    assert np.median(decoupling(samples["nn"]).var(0) / noise_bias_samples(samples, decoupling).var(0)) > 6
