import healpy as hp
import numpy as np
import pandas as pd
import pytest

import toys
from ccasep.spectra.coupling import coupling_blocks, mask_spectrum
from ccasep.spectra.decoupling import decoupling, decoupling_for, with_guards
from ccasep.spectra.pseudo import MaskedTransform, PureTransform, pseudo_spectra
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


def test_pseudo_spectra_are_healpys_with_eb_symmetrised():
    rng = np.random.default_rng(0)
    first = toys.gaussian_alm(np.ones((2, 11)), rng)
    second = toys.gaussian_alm(np.ones((2, 11)), rng)
    spectra = [[hp.alm2cl(a, b) for b in second] for a in first]
    expected = [spectra[0][0], spectra[1][1], (spectra[0][1] + spectra[1][0]) / 2]
    np.testing.assert_allclose(pseudo_spectra(first, second, 2), expected)


@pytest.mark.parametrize("pure_b", [False, True])
def test_the_coupling_matrix_is_the_mean_response_to_each_mode(pure_b):
    lmax = 24
    mask = apodise(np.abs(latitudes_deg(32)) > 15, 40, "C1")
    estimator = PureTransform(mask, lmax, iterations=1) if pure_b else MaskedTransform(mask, lmax, 2, iterations=1)
    blocks = coupling_blocks(mask_spectrum(mask, lmax), lmax, 2, pure_b=pure_b)
    # Each real mode of l = 6 in turn. With E = B in it, the sky has EE, BB and EB alike.
    for sky, sources in (([1, 0], ["EE"]), ([0, 1], ["BB"]), ([1, 1], ["EE", "BB", "EB"])):
        found = 0
        for order, value in [(0, 1), *((m, phase / np.sqrt(2)) for m in range(1, 7) for phase in (1, 1j))]:
            alm = np.zeros((2, hp.Alm.getsize(lmax)), complex)
            alm[:, hp.Alm.getidx(lmax, 6, order)] = np.multiply(sky, value)
            found = found + estimator.power(toys.to_map(alm, 32))
        for name, spectrum in zip(["EE", "BB", "EB"], found, strict=True):
            expected = sum(blocks[name, source][:, 6] for source in sources if (name, source) in blocks)
            np.testing.assert_allclose(spectrum, expected, atol=2e-3)


def test_guard_bins_cover_every_multipole():
    assert with_guards([10, 20, 30], 64, 2) == ([2, 10, 20, 30, 40, 50, 65], slice(1, 3))
    assert with_guards([2, 20, 33], 32, 0) == ([0, 1, 2, 20, 33], slice(2, 4))
    assert with_guards([2, 20, 32], 32, 2) == ([2, 20, 32, 33], slice(0, 2))


def test_a_flat_bandpower_in_one_bin_appears_in_that_bin_alone():
    ell = np.arange(65)
    mask = apodise(latitudes_deg(32) > -20, 5)
    operator = decoupling_for(mask, gaussian_beam(200, 64, 2), [10, 20, 30, 40], 2)
    ee = ((ell >= 20) & (ell < 30)) * 2 * np.pi / np.maximum(ell * (ell + 1), 1)
    np.testing.assert_allclose(operator.expected(ee[None]), [[0, 1, 0], [0, 0, 0], [0, 0, 0]], atol=1e-10)
    assert {key: values.tolist() for key, values in operator.limits.items()} == {
        "ell_min": [10, 20, 30],
        "ell_max": [19, 29, 39],
    }


def test_on_the_whole_sky_a_window_is_level_in_d_l_whatever_the_beam():
    ell = np.arange(20, 30)
    operator = decoupling_for(np.ones(12288), gaussian_beam(400, 64), [10, 20, 30], 0)
    np.testing.assert_allclose(operator.windows[0, 1, 0, 20:30], ell * (ell + 1) / (2 * np.pi) / 10, rtol=1e-4)


@pytest.mark.parametrize(("lowest_latitude", "tolerance"), [(-20, 0.003), (53, 0.05)])
def test_bb_holds_no_ee_of_any_shape_and_its_windows_are_what_the_operator_does(lowest_latitude, tolerance):
    beam = gaussian_beam(200, 64, 2)
    mask = apodise(latitudes_deg(32) > lowest_latitude, 5)
    edges = [2, 10, 20, 30, 40, 50, 65]
    blocks = coupling_blocks(mask_spectrum(mask, 64), 64, 2)
    binned_only = decoupling(blocks, beam, edges, 2)
    operator = decoupling_for(mask, beam, edges, 2)
    assert np.abs(operator.windows[1, :, 0]).sum() < tolerance * np.abs(binned_only.windows[1, :, 0]).sum()
    ee, bb = np.random.default_rng(0).random((2, 65))
    pseudo = [blocks[name, "EE"] @ (ee * beam**2) + blocks[name, "BB"] @ (bb * beam**2) for name in ("EE", "BB")]
    np.testing.assert_allclose(operator(np.array([*pseudo, 0 * ee])), operator.expected(np.array([ee, bb])), atol=1e-9)
