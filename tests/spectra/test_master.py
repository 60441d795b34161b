import healpy as hp
import numpy as np
import pandas as pd
import pytest

import toys
from ccasep.spectra.coupling import coupling_blocks, mask_spectrum
from ccasep.spectra.decoupling import decoupling, decoupling_for
from ccasep.spectra.pseudo import MaskedTransform, PureTransform
from ccasep.sphere.masks import apodise
from ccasep.sphere.pixels import latitudes_deg
from ccasep.sphere.windows import gaussian_beam


def namaster_style(stokes, mask, beam, width, bias=0.0, pure_b=False):
    estimator = PureTransform(mask, 191, iterations=3) if pure_b else MaskedTransform(mask, 191, 2, iterations=3)
    blocks = coupling_blocks(mask_spectrum(mask, 191), 191, 2, pure_b=pure_b)
    operator = decoupling(blocks, beam, list(range(2, 193, width)), 2, flat_cl=True)
    return operator(estimator.power(stokes) - np.array([[bias], [bias], [0]]))


def assert_close(found, expected, tolerance):
    for ours, theirs in zip(found, expected, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=0, atol=tolerance * np.abs(theirs).max())


def test_namasters_benchmark(reference):
    stokes = hp.read_map(reference / "master/mps.fits", field=(1, 2), dtype=float)
    mask = hp.read_map(reference / "master/msk.fits", dtype=float)
    expected = np.loadtxt(reference / "master/bm_nc_np_c22.txt").T[[1, 4, 2]]
    assert_close(namaster_style(stokes, mask, np.ones(192), 16, 8.7814464e-10), expected, 1e-5)


def test_namaster_with_a_beam(reference):
    maps = hp.read_map(reference / "master/cmb_and_mask.fits", field=None, dtype=float)
    expected = pd.read_csv(reference / "master/expected.csv")[["EE", "BB", "EB"]].to_numpy().T
    assert_close(namaster_style(maps[:2], maps[2], gaussian_beam(90, 191, 2), 10), expected, 1e-5)


def test_namaster_with_pure_b(reference):
    maps = hp.read_map(reference / "master/cmb_and_mask.fits", field=None, dtype=float)
    expected = pd.read_csv(reference / "master/expected.csv")[["EE_pure", "BB_pure", "EB_pure"]].to_numpy().T
    assert_close(namaster_style(maps[:2], maps[2], gaussian_beam(90, 191, 2), 10, pure_b=True), expected, 1e-3)


@pytest.mark.parametrize("shape", ["C1", "C2"])
def test_pure_b_cuts_the_leakage_of_a_sky_with_only_e_modes(shape):
    ell, mask = np.arange(129), apodise(np.abs(latitudes_deg(64)) > 20, 10, shape)
    stokes = toys.to_map(toys.gaussian_alm(np.outer([1, 0], ell >= 2) / (1 + ell) ** 2, np.random.default_rng(0)), 64)
    estimators = MaskedTransform(mask, 128, 2), PureTransform(mask, 128)
    leaks = [estimator.power(stokes.astype("f4"))[1, 2:60].sum() for estimator in estimators]
    assert leaks[1] < 0.01 * leaks[0]


@pytest.mark.parametrize("spin", [0, 2])
@pytest.mark.parametrize("apodisation", [0, 10])
def test_bandpowers_are_unbiased_under_a_mask_and_a_beam(spin, apodisation):
    rng, ell, beam = np.random.default_rng(0), np.arange(65), gaussian_beam(200, 64, spin)
    spectra = (np.outer([1, 0.1], ell >= 2) / (1 + ell) ** 1.5)[: 1 + spin // 2]
    mask = apodise(np.abs(latitudes_deg(32)) > 20, apodisation)
    operator, transform = decoupling_for(mask, beam, [10, 20, 30, 40, 50], spin), MaskedTransform(mask, 64, spin)
    pseudo = [transform.power(toys.to_map(toys.gaussian_alm(spectra * beam**2, rng), 32)) for _ in range(150)]
    found = operator(np.array(pseudo))
    pulls = (found.mean(0) - operator.expected(spectra)) / (found.std(0) / np.sqrt(len(found)))
    assert np.abs(pulls).max() < 3.5
    plain = (spectra[0] * ell * (ell + 1) / (2 * np.pi))[10:50].reshape(4, 10).mean(1)
    np.testing.assert_allclose(operator.expected(spectra)[0], plain, rtol=0.02)
