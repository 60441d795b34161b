from dataclasses import replace

import numpy as np
import pytest
import sacc

import skies
from ccasep.spectra.bandpowers import Bandpowers
from ccasep.spectra.coupling import coupling_blocks, mask_spectrum
from ccasep.spectra.decoupling import decoupling
from ccasep.spectra.export import write_sacc
from ccasep.sphere.pixels import latitudes_deg

THEORY = skies.theory(32)
SKY = (1.3 * THEORY.scalar + 0.2 * THEORY.tensor)[1:]


@pytest.fixture(scope="module")
def bandpowers():
    """Exactly those that SKY gives, under a mask that mixes E and B."""
    blocks = coupling_blocks(mask_spectrum(1.0 * (np.abs(latitudes_deg(16)) > 25), 32), 32, 2)
    operator = decoupling(blocks, np.ones(33), [2, 10, 25, 33], 2, wanted=slice(2))
    variances = np.arange(1.0, 7)
    return Bandpowers(
        spin=2,
        edges=operator.edges,
        values=operator.expected(SKY),
        windows=operator.windows,
        biases={
            kind: scale * np.arange(6).reshape(3, 2)
            for kind, scale in (("noise_bias", 1), ("foreground_bias", 10), ("leakage_bias", 100))
        },
        covariances={"noise": np.diag(variances), "separation": np.diag(4 * variances), "cosmic": np.full((6, 6), 2.0)},
        amplitude=1.3,
        r=0.2,
        realisations=15,
    )


def test_the_table_names_each_spectrums_own_numbers(bandpowers):
    table = bandpowers.table()
    assert list(table)[:6] == ["ell_min", "ell_max", "EE", "EE_err", "BB", "BB_err"]
    np.testing.assert_array_equal(table["BB"], bandpowers.values[1])
    np.testing.assert_allclose(table["BB_err"] ** 2, [17, 22])
    np.testing.assert_allclose(table["EB_err_separation"] ** 2, [20, 24])
    np.testing.assert_array_equal(table["BB_foreground_bias"], [20, 30])


def test_what_a_sky_is_expected_to_give_is_split_by_its_source(bandpowers):
    np.testing.assert_allclose(bandpowers.expected("BB", SKY), bandpowers.value("BB"))
    np.testing.assert_allclose(bandpowers.expected("BB", SKY, ["EE"]), bandpowers.windows[1, :, 0] @ SKY[0])


def test_the_arrays_hold_everything_and_hartlaps_inverse(bandpowers):
    arrays = bandpowers.arrays()
    np.testing.assert_allclose(arrays["total"], np.diag(5 * np.arange(1, 7)) + 2)
    np.testing.assert_allclose(arrays["inverse"] @ arrays["total"], np.eye(6) * (15 - 6 - 2) / (15 - 1), atol=1e-12)
    assert "inverse" not in replace(bandpowers, realisations=14).arrays()
    np.testing.assert_equal(vars(Bandpowers.from_arrays(arrays, 2)), vars(bandpowers))


def test_a_likelihood_that_reads_only_the_sacc_file_predicts_its_data(bandpowers, tmp_path):
    write_sacc(tmp_path / "cmb.sacc", bandpowers, THEORY)
    file = sacc.Sacc.load_fits(str(tmp_path / "cmb.sacc"))
    for name, spectrum in zip(["EE", "BB"], SKY, strict=True):
        ell, values, covariance, rows = file.get_ell_cl(
            f"cl_{name.lower()}", "cmb", "cmb", return_cov=True, return_ind=True
        )
        window = file.get_bandpower_windows(rows).weight
        np.testing.assert_allclose(ell, [5.5, 17])
        np.testing.assert_allclose(window.sum(axis=0), 1)
        np.testing.assert_allclose(values, spectrum @ window)
        whole = values + file.get_tag("leakage", f"cl_{name.lower()}")
        np.testing.assert_allclose(
            whole / np.sqrt(np.diag(covariance)), bandpowers.value(name) / bandpowers.error(name)
        )
    assert np.abs(whole / values - 1).max() > 0.1  # so the E modes in BB matter here
