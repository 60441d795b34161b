import numpy as np
import pytest
from astropy.io import fits

import toys
from ccasep.separation.components import ComponentMap
from ccasep.separation.resolution import Resolution


@pytest.mark.parametrize("spin", [0, 2])
def test_a_component_comes_back_from_its_file(tmp_path, spin):
    rng = np.random.default_rng(0)
    stokes = rng.random((1 + spin // 2, 768), dtype="f4")
    stokes[:, :5] = np.nan
    noise, separation = rng.random((2, 1 + spin, 768), dtype="f4")
    form = toys.model().components[2], Resolution(90, 8, 20), spin
    ComponentMap(*form, stokes, noise, separation).write(tmp_path / "dust.fits")
    read = ComponentMap.read(tmp_path / "dust.fits", *form)
    for found, written in ((read.stokes, stokes), (read.noise, noise), (read.separation, separation)):
        np.testing.assert_array_equal(found, written)
    table, header = fits.getdata(tmp_path / "dust.fits", header=True)
    np.testing.assert_array_equal(table["UU_NOISE" if spin else "II_NOISE"], noise[-1])
    assert [header[key] for key in ("FWHM", "LMAX", "FREQ", "TUNIT1")] == [90, 20, 353, "uK_RJ"]
    ComponentMap(*form, stokes).write(tmp_path / "bare.fits")
    assert ComponentMap.read(tmp_path / "bare.fits", *form).noise is None
