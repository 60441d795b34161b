import numpy as np
import pytest
from astropy.io import fits
from pixell import enmap, utils

from carfiles import geometry, write
from ccasep.base.errors import InputError
from mapfiles import open_map

GEOMETRIES = {
    "fejer": geometry(3),
    "with poles": geometry(3, "cc"),
    "field": geometry(3, box_deg=[[-60, 70], [12, -50]]),
    "across 180 degrees": geometry(3, box_deg=[[-20, 230], [30, 140]]),
}


def directions(shape, wcs):
    """The three components of each pixel's unit vector, as a map."""
    dec, ra = enmap.posmap(shape, wcs)
    return enmap.enmap([np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)], wcs)


@pytest.mark.parametrize("name", GEOMETRIES)
@pytest.mark.parametrize(("rows", "columns"), [(1, 1), (-1, 1), (1, -1)])
def test_each_value_lands_where_pixell_put_it(tmp_path, name, rows, columns):
    maps = directions(*GEOMETRIES[name])[:, ::rows, ::columns]
    image = open_map(write(tmp_path / "m.fits", maps))
    grid = image.grid
    np.testing.assert_allclose(image.read(["I", "Q", "U"]).T, grid.vectors(np.arange(grid.size)), atol=1e-6)
    assert image.keyword("COORDSYS") == "EQUATORIAL"
    assert grid.areas.sum() == pytest.approx(np.abs(maps.pixsizemap()).sum(), rel=1e-4)
    assert grid == open_map(write(tmp_path / "plain.fits", directions(*GEOMETRIES[name]))).grid


def test_a_last_column_that_repeats_the_first_is_dropped(tmp_path):
    (rows, columns), wcs = GEOMETRIES["fejer"]
    image = open_map(write(tmp_path / "m.fits", directions((rows, columns + 1), wcs)))
    assert image.sky_fraction == pytest.approx(1)
    np.testing.assert_allclose(image.read(["I", "Q", "U"]).T, image.grid.vectors(np.arange(rows * columns)), atol=1e-6)


@pytest.mark.parametrize(
    ("planes", "names"),
    [((), ["SIGNAL"]), ((2,), ["Q", "U"]), ((2, 2), ["QQ", "QU", "UQ", "UU"]), ((4,), [f"PLANE{n}" for n in "1234"])],
)
def test_planes_are_named_by_their_number(tmp_path, planes, names):
    shape, wcs = GEOMETRIES["field"]
    maps = enmap.ones((*planes, *shape), wcs) * np.arange(len(names)).reshape(*planes, 1, 1)
    image = open_map(write(tmp_path / "m.fits", maps))
    assert image.columns == names
    assert image.read(names)[:, 7].tolist() == list(range(len(names)))


def test_a_stokes_axis_names_the_planes_and_makes_the_convention_the_iaus(tmp_path):
    maps = directions(*GEOMETRIES["field"])
    plain = open_map(write(tmp_path / "plain.fits", maps))
    path = write(tmp_path / "m.fits", maps, CTYPE3="STOKES", CRPIX3=1, CRVAL3=3, CDELT3=-1)
    assert (open_map(path).columns, open_map(path).usual_convention) == (["U", "Q", "I"], "IAU")
    assert plain.usual_convention == "COSMO"


def test_a_galactic_image_in_an_extension_of_a_zipped_file(tmp_path):
    maps = directions(*GEOMETRIES["field"])
    data, header = fits.getdata(write(tmp_path / "plain.fits", maps), header=True)
    header.update(CTYPE1="GLON-CAR", CTYPE2="GLAT-CAR")
    header.remove("RADESYS", ignore_missing=True)
    fits.HDUList([fits.PrimaryHDU(), fits.ImageHDU(data, header)]).writeto(tmp_path / "m.fits.gz")
    image = open_map(str(tmp_path / "m.fits.gz"))
    assert image.keyword("COORDSYS") == "GALACTIC"
    np.testing.assert_array_equal(image.read(["Q"]), open_map(str(tmp_path / "plain.fits")).read(["Q"]))


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN"}, "projection 'RA---TAN'"),
        ({"CRVAL2": -30.0, "LONPOLE": 180.0}, "not evenly spaced circles of latitude"),
        ({"CDELT1": -1.3}, "do not divide the circle"),
    ],
)
def test_pixels_that_are_not_on_rings_are_refused(tmp_path, keywords, message):
    shape, wcs = geometry(1, box_deg=[[-20, 40], [20, -40]])
    path = write(tmp_path / "m.fits", enmap.ones(shape, wcs))
    with fits.open(path, "update") as hdus:
        hdus[0].header.update(keywords)
    with pytest.raises(InputError, match=message):
        open_map(path)


def test_a_truncated_image_is_refused_by_name(tmp_path):
    path = tmp_path / "m.fits"
    write(path, directions(*enmap.fullsky_geometry(res=2 * utils.degree)))
    path.write_bytes(path.read_bytes()[:50_000])
    with pytest.raises(InputError, match=r"m\.fits is truncated"):
        open_map(str(path)).read(["U"])
