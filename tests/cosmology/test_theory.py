import numpy as np
import pytest

from ccasep.cosmology.theory import Theory, camb_results, camb_spectra
from ccasep.files.yaml_text import read_yaml
from ccasep.pipeline.config.sky_sections import Cosmology
from ccasep.pipeline.shipped import demo_config

LMAX = 1000
ELL = np.arange(LMAX + 1)
TO_BANDPOWER = ELL * (ELL + 1) / (2 * np.pi)
TOY = Theory(scalar=np.outer([1.0, 2, 3], [1, 2, 3, 4]), tensor=np.outer([10.0, 20, 30], [1, 2, 3, 4]))


@pytest.fixture(scope="module")
def theory():
    """The default cosmology, which is Planck's of 2018."""
    return camb_spectra(LMAX, **Cosmology().model_dump())


def test_parts_are_the_rows_of_a_spin_up_to_lmax():
    np.testing.assert_array_equal(TOY.parts(0, 2), [[[1, 2, 3]], [[10, 20, 30]]])
    np.testing.assert_array_equal(TOY.parts(2, 1), [[[2, 4], [3, 6]], [[20, 40], [30, 60]]])


def test_the_total_scales_tensors_by_r_and_scalars_by_the_amplitude():
    np.testing.assert_allclose(TOY.total(0.5, 0, 1), [[6, 12]])
    np.testing.assert_allclose(TOY.total(0.5, 2, 1, amplitude=3), [[16, 32], [24, 48]])


def test_spectra_run_from_an_empty_monopole_and_dipole_to_lmax(theory):
    for spectra in (theory.scalar, theory.tensor):
        assert spectra.shape == (3, LMAX + 1)
        assert not spectra[:, :2].any()
        assert (spectra[:, 2:600] > 0).all()


def test_the_first_acoustic_peak_is_the_measured_one(theory):
    tt = theory.scalar[0] * TO_BANDPOWER
    assert tt.argmax() == pytest.approx(220, abs=2)
    assert tt.max() == pytest.approx(5750, rel=0.02)


def test_e_modes_and_their_lensing_have_their_known_heights(theory):
    _, ee, bb = theory.scalar * TO_BANDPOWER
    assert ee[395] == pytest.approx(21.5, rel=0.06)
    # At low l, lensing is like white noise of nearly 5 uK arcmin.
    assert np.degrees(np.sqrt(theory.scalar[2, 30])) * 60 == pytest.approx(4.6, rel=0.1)
    assert bb[1000] == pytest.approx(0.09, rel=0.15)


def test_tensors_of_r_one_have_their_known_b_modes(theory):
    _, bb = (theory.total(1, 2, 200) - theory.total(0, 2, 200)) * TO_BANDPOWER[:201]
    assert 20 + bb[20:].argmax() == pytest.approx(83, abs=6)
    assert bb[80] == pytest.approx(0.065, rel=0.12)


def test_tensors_are_negligible_where_they_are_cut_off(theory):
    last = np.flatnonzero(theory.tensor[2])[-1]
    assert theory.tensor[2, last] < 0.03 * theory.scalar[2, last]


def test_tensor_b_modes_have_converged_up_to_their_cut_off(theory):
    cosmology = Cosmology().model_dump(exclude={"lensing_amplitude"})
    finer = camb_results(**cosmology, lmax=200, DoLensing=False, max_l_tensor=1200, max_eta_k_tensor=12000)
    expected = finer.get_tensor_cls(690, CMB_unit="muK", raw_cl=True)[2:, 2]
    np.testing.assert_allclose(theory.tensor[2, 2:691], expected, rtol=0.01)


def test_the_default_gives_plancks_spectra(reference, theory):
    """Massless neutrinos would put lensing 1.8% too high."""
    table = np.loadtxt(reference / "templates/cmb_planck2018_cl.txt")[2:201].T
    np.testing.assert_allclose(theory.scalar[:, 2:201], table[1:4], rtol=0.004)
    np.testing.assert_allclose(theory.tensor[2, 2:201], table[7], rtol=0.006)


def test_the_demo_gives_the_spectra_of_wmaps_five_years_and_delensing_scales_only_their_b_modes(reference):
    cosmology = Cosmology(**read_yaml(demo_config())["cosmology"], lensing_amplitude=0.25)
    theory = camb_spectra(383, **cosmology.model_dump())
    expected = np.loadtxt(reference / "templates/cmb_cl.txt")[2:384, 1:4].T
    np.testing.assert_allclose((theory.scalar * [[1], [1], [4]] + 0.1 * theory.tensor)[:, 2:384], expected, rtol=0.06)
