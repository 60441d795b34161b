import healpy as hp
import numpy as np

from ccasep.files.products import read_maps, read_stack, read_stokes, stokes_columns, write_maps

MAPS = np.random.default_rng(0).standard_normal((5, 48), np.float32)


def test_healpy_reads_the_maps_with_their_names_units_and_conventions(tmp_path):
    write_maps(tmp_path / "m.fits", stokes_columns(MAPS[:2], 2, "uK_CMB", COV=MAPS[2:]), {"FWHM": 30})
    maps, cards = hp.read_map(tmp_path / "m.fits", field=None, h=True)
    header = dict(cards)
    np.testing.assert_array_equal(maps, MAPS)
    assert [header[f"TTYPE{i}"] for i in range(1, 6)] == ["Q_STOKES", "U_STOKES", "QQ_COV", "QU_COV", "UU_COV"]
    assert [header["TUNIT2"], header["TUNIT3"]] == ["uK_CMB", "uK_CMB^2"]
    expected = {"NSIDE": 2, "FIRSTPIX": 0, "LASTPIX": 47, "COORDSYS": "G", "POLCCONV": "COSMO", "FWHM": 30}
    assert {key: header[key] for key in expected} == expected


def test_columns_are_read_by_name(tmp_path):
    write_maps(tmp_path / "m.fits", stokes_columns(MAPS[:1], 0, "uK", NOISE=MAPS[1:2], TOTAL=MAPS[2:3]))
    assert list(read_maps(tmp_path / "m.fits")) == ["I_STOKES", "II_NOISE", "II_TOTAL"]
    assert list(read_maps(tmp_path / "m.fits", ["II_NOISE"])) == ["II_NOISE"]
    np.testing.assert_array_equal(read_stokes(tmp_path / "m.fits", 0), MAPS[:1])
    np.testing.assert_array_equal(read_stack(tmp_path / "m.fits", ["II_TOTAL", "I_STOKES"]), MAPS[[2, 0]])


def test_missing_values_are_unseen_on_disk_and_nan_in_memory(tmp_path):
    values = np.array([np.nan, np.inf, -1e20, *range(9)])
    write_maps(tmp_path / "m.fits", {"A": (values, "")})
    np.testing.assert_allclose(hp.read_map(tmp_path / "m.fits")[:3], [hp.UNSEEN, hp.UNSEEN, -1e20], rtol=1e-6)
    np.testing.assert_allclose(read_maps(tmp_path / "m.fits")["A"], [np.nan, np.nan, *values[2:]], rtol=1e-6)
