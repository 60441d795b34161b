import numpy as np
import pytest
from astropy import constants

import ccasep
from ccasep.base.errors import InputError
from ccasep.emission import laws

NU = np.array([10.0, 30, 100, 353, 857])
KELVIN_PER_GHZ = (constants.h / constants.k_B).to_value("K / GHz")


def black_body_rj(temperature_k):
    """Planck's law, as a Rayleigh-Jeans temperature."""
    return KELVIN_PER_GHZ * NU / (np.exp(KELVIN_PER_GHZ * NU / temperature_k) - 1)


def assert_proportional(found, expected):
    np.testing.assert_allclose(found / found[0], expected / expected[0], rtol=1e-7)


def test_the_cmb_is_the_derivative_of_a_black_body():
    derivative = (black_body_rj(2.7255 + 1e-5) - black_body_rj(2.7255 - 1e-5)) / 2e-5
    np.testing.assert_allclose(laws.cmb(NU), derivative, rtol=1e-7)


def test_synchrotron_is_a_power_law_that_curvature_steepens():
    np.testing.assert_allclose(laws.power_law(NU), (NU / 30) ** -2.9)
    curved = laws.power_law(NU, reference_ghz=23, beta=3.1, curvature=0.2)
    np.testing.assert_allclose(curved, (NU / 23) ** (-3.1 - 0.2 * np.log(NU / 23)))


def test_dust_is_a_black_body_times_an_emissivity():
    assert_proportional(laws.modified_black_body(NU), NU**1.6 * black_body_rj(18))
    assert_proportional(laws.modified_black_body(NU, beta=1.2, temperature_k=25), NU**1.2 * black_body_rj(25))


@pytest.mark.parametrize("temperature_k", [4000, 7000, 12000])
def test_the_gaunt_factor_is_the_classical_one_at_low_frequency_and_one_at_high(temperature_k):
    # Oster's formula, for a frequency of 0.01 GHz.
    classical = np.sqrt(3) / np.pi * (np.log(0.04955 / 0.01) + 1.5 * np.log(temperature_k))
    assert laws.free_free(0.01, electron_temperature_k=temperature_k) * 0.01**2 == pytest.approx(classical, rel=5e-4)
    assert laws.free_free(1e12, electron_temperature_k=temperature_k) * 1e24 == pytest.approx(1, rel=1e-3)


def test_the_flux_of_anomalous_dust_is_a_gaussian_in_log_frequency():
    sigmas = np.array([0, -1, 2])
    nu = 30 * np.exp(0.4 * sigmas)
    assert_proportional(laws.anomalous_dust(nu, peak_ghz=30, width=0.4) * nu**2, np.exp([0, -0.5, -2]))


def test_defaults_leave_out_the_frequency():
    assert laws.law_defaults(laws.find_law("cmb")) == {}
    assert laws.law_defaults(laws.find_law("free_free")) == {"electron_temperature_k": 7000}
    assert laws.law_defaults(laws.find_law("anomalous_dust")) == {"peak_ghz": 22, "width": 0.6}


def test_an_unknown_law_and_a_faulty_module_are_named(tmp_path):
    with pytest.raises(InputError, match=r"no emission law 'haze'\. Choose from cmb, power_law"):
        laws.find_law("haze")
    (tmp_path / "mine.py").write_text("1 / 0")
    with pytest.raises(InputError, match=r"mine\.py could not be imported: ZeroDivisionError"):
        laws.find_law("cmb", str(tmp_path / "mine.py"))


def test_the_package_offers_its_public_names_and_no_others():
    assert ccasep.register_law is laws.register_law
    assert not hasattr(ccasep, "find_law")
