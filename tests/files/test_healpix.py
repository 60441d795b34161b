import gzip
from pathlib import Path

import healpy as hp
import numpy as np
import pytest
from astropy.io import fits

from ccasep.base.errors import InputError
from ccasep.files import map_header
from ccasep.files.column_names import normalised
from ccasep.files.compression import is_fits
from ccasep.files.fits_headers import reading
from ccasep.files.maps import open_maps
from mapfiles import open_map, write

VALUES = np.arange(3072.0)
COLUMNS = {"Q-polarization": (VALUES, "mK"), "u stokes": (-VALUES, None)}


def test_names_have_one_spelling():
    assert normalised(" q-polarization map ") == "Q_POLARISATION_MAP"


@pytest.mark.parametrize("name", ["m.fits", "m.fits.gz"])
@pytest.mark.parametrize("form", [{}, {"nested": True}, {"wide": True}, {"in_primary": True}, {"NSIDE": None}])
def test_a_whole_sky_is_read_in_ring_order(tmp_path, name, form):
    table = open_map(write(tmp_path / name, COLUMNS, **form))
    assert (table.nside, table.length, table.index_column) == (16, 3072, None)
    assert table.units == {"Q_POLARISATION": "mK", "U_STOKES": ""}
    np.testing.assert_array_equal(table.read(["U_STOKES", "Q_POLARISATION"]), [-VALUES, VALUES])


@pytest.mark.parametrize("nested", [False, True])
def test_a_partial_sky_is_nan_elsewhere(tmp_path, nested):
    pixels = np.array([3071, 0, 700])
    table = open_map(write(tmp_path / "m.fits", COLUMNS, pixels=pixels, nested=nested))
    assert table.columns == ["Q_POLARISATION", "U_STOKES"]
    assert table.length == 3
    np.testing.assert_array_equal(table.read(["U_STOKES"])[0], np.where(np.isin(VALUES, pixels), -VALUES, np.nan))


@pytest.mark.parametrize("pixels", [[5, 5], [-1, 5], [5, 768]])
def test_a_repeated_or_impossible_pixel_is_refused(tmp_path, pixels):
    table = open_map(write(tmp_path / "m.fits", COLUMNS, pixels=np.array(pixels), NSIDE=8))
    with pytest.raises(InputError, match="lists a pixel twice, or one that nside 8 lacks"):
        table.read(["U_STOKES"])


def test_marks_of_missing_values_become_nan(tmp_path):
    values = np.array([hp.UNSEEN, -1.637e30, np.inf, -np.inf, np.nan, -999, 999, 0, -1.5e30, 1, 2, 3], np.float32)
    (found,) = open_map(write(tmp_path / "m.fits", {"T": (values, "K")}, BAD_DATA=-999)).read(["T"])
    assert np.isnan(found[:6]).all()
    np.testing.assert_array_equal(found[6:], values[6:])


def test_the_first_keyword_that_is_set_counts(tmp_path):
    table = open_map(write(tmp_path / "m.fits", COLUMNS, A="unknown", B="n/a", C=" iau", D="cosmo"))
    assert table.keyword("ABSENT", "A", "B", "C", "D") == "IAU"
    assert table.keyword("ABSENT", "A") is None


def test_the_users_ordering_overrides_the_header(tmp_path):
    assert open_map(write(tmp_path / "m.fits", COLUMNS), "nested").nested


@pytest.mark.parametrize("name", ["m.fits", "m.fits.gz"])
def test_a_later_table_inherits_keywords_but_not_units(tmp_path, name):
    path = write(tmp_path / name, COLUMNS, nested=True, more={"HITS": (VALUES + 1, None)})
    _, table = open_maps(path)
    assert table.units == {"HITS": ""}
    np.testing.assert_array_equal(table.read(["HITS"]), [VALUES + 1])


def test_a_table_is_found_behind_an_image(tmp_path):
    with fits.open(write(tmp_path / "m.fits", COLUMNS)) as hdus:
        image = fits.PrimaryHDU(np.zeros((40, 30), np.float32))
        image.header["NSIDE"] = 2  # which the table's own must override
        fits.HDUList([image, fits.ImageHDU(np.zeros(3)), hdus[1]]).writeto(tmp_path / "both.fits")
    table = open_map(str(tmp_path / "both.fits"))
    assert (table.extension, table.nside) == (2, 16)


@pytest.mark.parametrize(
    ("form", "message"),
    [
        ({"NSIDE": 12}, "has nside 12"),
        ({"NSIDE": 16384}, "has nside 16384"),
        ({"NSIDE": 8192}, "3072 pixels where nside 8192 needs"),
        ({"NSIDE": 8}, "3072 pixels where nside 8 needs 768"),
        ({"NSIDE": None, "pixels": np.arange(12)}, "it has no NSIDE"),
        ({"pixels": np.arange(0)}, "has 0 pixels"),
        ({"ORDERING": None}, "RING or NESTED"),
    ],
)
def test_an_unclear_grid_is_refused(tmp_path, form, message):
    with pytest.raises(InputError, match=message):
        open_map(write(tmp_path / "m.fits", COLUMNS, **form))


def test_other_files_are_refused(tmp_path):
    (tmp_path / "text").write_text("1 2 3")
    fits.PrimaryHDU(np.zeros(3)).writeto(tmp_path / "image")
    fits.BinTableHDU.from_columns([fits.Column("A", "E", array=np.ones(13))]).writeto(tmp_path / "table")
    assert is_fits(str(tmp_path / "image"))
    for name, message in [("text", "not a FITS file"), ("image", "no binary table"), ("table", "no NSIDE")]:
        with pytest.raises(InputError, match=message):
            open_map(str(tmp_path / name))


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_file_may_lack_its_padding_but_no_byte_of_its_data(tmp_path, pack):
    path = Path(write(tmp_path / "m.fits", COLUMNS))
    whole = path.read_bytes()
    needed = 2 * 2880 + 2 * 4 * 3072  # two headers, and two columns in single precision
    path.write_bytes(pack(whole[:needed]))
    assert open_map(str(path)).length == 3072
    for kept in (needed - 1, 3 * 2880):
        path.write_bytes(pack(whole[:kept]))
        with pytest.raises(InputError, match=f"truncated: it has {kept} bytes of {needed}"):
            open_map(str(path))


def test_an_interrupted_download_of_a_zipped_file_is_refused(tmp_path):
    path = Path(write(tmp_path / "m.fits.gz", COLUMNS))
    path.write_bytes(path.read_bytes()[:-1000])
    with pytest.raises(InputError, match="truncated or damaged"):
        open_map(str(path))


def test_a_file_that_may_not_be_read_is_not_called_damaged():
    with pytest.raises(InputError, match="Check its permissions"), reading("m.fits"):
        raise PermissionError


@pytest.mark.parametrize(("wide", "least"), [(False, 20_000), (True, 12 * 128**2)])
def test_a_sample_is_some_twenty_thousand_values_from_hundreds_of_rows(tmp_path, wide, least):
    values = np.arange(12 * 128**2)
    sample = open_map(write(tmp_path / "m.fits", {"T": (values, "K")}, wide=wide)).sample("T")
    assert least <= len(sample) < 1.2 * least
    assert sample.mean() == pytest.approx(values.mean(), rel=1e-3)


def test_only_a_large_zipped_file_is_slow_to_sample(tmp_path, monkeypatch):
    plain = open_map(write(tmp_path / "m.fits", COLUMNS))
    zipped = open_map(write(tmp_path / "m.fits.gz", COLUMNS))
    np.testing.assert_array_equal(zipped.sample("U_STOKES"), -VALUES)
    assert not zipped.slow_to_sample
    monkeypatch.setattr(map_header, "_MOST_SAMPLED_ZIP_BYTES", 100)
    assert (zipped.slow_to_sample, plain.slow_to_sample) == (True, False)
