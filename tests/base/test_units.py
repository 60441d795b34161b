import numpy as np
import pytest
from astropy import constants, units

from ccasep.base.units import ARCMIN, H_OVER_K, Unit, parse_unit, rj_per_cmb, rj_per_megajansky

FREQUENCIES = np.array([1.0, 30, 217, 857]) * units.GHz
MEGAJANSKY = units.MJy / units.sr


def test_constants_match_astropy():
    assert (constants.h / constants.k_B).to_value("K / GHz") == pytest.approx(H_OVER_K, rel=1e-9)
    assert units.arcmin.to("rad") == pytest.approx(ARCMIN)


def test_conversions_match_astropy():
    rj = MEGAJANSKY.to(units.uK, 1, units.brightness_temperature(FREQUENCIES))
    cmb = MEGAJANSKY.to(units.uK, 1, units.thermodynamic_temperature(FREQUENCIES, 2.7255 * units.K))
    np.testing.assert_allclose(rj_per_megajansky(FREQUENCIES.value), rj, rtol=1e-9)
    np.testing.assert_allclose(rj_per_cmb(FREQUENCIES.value), rj / cmb, rtol=1e-8)


def test_the_cmb_vanishes_in_the_optical_without_overflow():
    assert rj_per_cmb(1e6) == 0


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("K_CMB", Unit("CMB", 1e6)),
        ("(mK_CMB)^2", Unit("CMB", 1e3, power=2)),
        ("K\N{SUPERSCRIPT TWO}_RJ", Unit("RJ", 1e6, power=2)),
        ("uK_CMB**-2", Unit("CMB", 1, power=-2)),
        ("1 / (uK_CMB)^2", Unit("CMB", 1, power=-2)),
        ("K-2", Unit("CMB", 1e6, assumed=True, power=-2)),
        ("mK_CMB^{-1}", Unit("CMB", 1e3, power=-1)),
        ("MJy2 sr-2", Unit("flux", 1, power=2)),
        ("(MJy sr^-1)^-2", Unit("flux", 1, power=-2)),
        ("uK^2 arcmin^2", None),
        ("K^3", None),
        ("millikelvin, thermodynamic temperature", Unit("CMB", 1e3)),
        ("micro-Kelvin CMB", Unit("CMB", 1)),
        ("nK", Unit("CMB", 1e-3, assumed=True)),
        ("\N{MICRO SIGN}K", Unit("CMB", 1, assumed=True)),
        (r"$\mu$K", Unit("CMB", 1, assumed=True)),
        ("uK_RJ", Unit("RJ", 1)),
        ("mK antenna", Unit("RJ", 1e3)),
        ("MJy/sr", Unit("flux", 1)),
        ("MJY/SR", Unit("flux", 1)),
        ("kJy per steradian", Unit("flux", 1e-3)),
        ("Jy sr-1", Unit("flux", 1e-6)),
        ("mJy/sr", Unit("flux", 1e-9)),
        ("Jy/beam", None),
        ("K km/s", None),
        ("", None),
        (None, None),
    ],
)
def test_spellings_of_units(text, expected):
    assert parse_unit(text) == expected
