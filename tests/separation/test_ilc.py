import healpy as hp
import numpy as np

import toys
from ccasep.separation.ilc import apply_ilc, ilc_weights


def test_the_ilc_keeps_the_cmb_and_removes_bright_foregrounds():
    channels, sources = toys.toy_sky(depth=1, beams=[0] * 7)
    alms = np.array([channel.alm for channel in channels])
    weights = ilc_weights(alms)
    np.testing.assert_allclose(weights.sum(axis=0), 1)
    assert toys.rms(np.abs(apply_ilc(weights, alms) - sources[0])) < 0.15 * toys.rms(np.abs(sources[0]))


def test_each_bin_has_the_textbook_weights_and_enough_modes():
    rng = np.random.default_rng(0)
    alms = np.array([toys.gaussian_alm(np.full((1, 41), variance), rng) for variance in (1.0, 4.0)])
    weights = ilc_weights(alms)[:, 0]
    modes = 2 * np.arange(41) + 1
    spectra = np.array([[hp.alm2cl(first[0], second[0]) for first in alms] for second in alms])
    levels = np.unique(weights[0])
    assert 6 <= len(levels) <= 8  # of about 200 modes each, among 1681
    for level in levels:
        inside = weights[0] == level
        expected = np.linalg.solve(spectra[..., inside] @ modes[inside], np.ones(2))
        np.testing.assert_allclose(level, expected[0] / expected.sum())
        assert modes[inside].sum() > 120
