import healpy as hp
import numpy as np
import pytest

from ccasep.sphere import pixels

CENTRES = np.array([[10.0, 20.0], [200.0, -84.0], [359.0, 1.0]])
VECTORS = np.transpose(hp.pix2vec(16, np.arange(3072)))
LON, LAT = np.radians(hp.pix2ang(16, np.arange(3072), lonlat=True))


def test_the_grid_is_healpys():
    assert pixels.npix(16) == 3072
    assert pixels.nside_of(np.zeros((2, 3072))) == 16
    assert pixels.pixel_area(16) == pytest.approx(hp.nside2pixarea(16))
    np.testing.assert_allclose(pixels.pixel_vectors(16), VECTORS, atol=1e-14)
    np.testing.assert_allclose(pixels.latitudes_deg(16), np.degrees(LAT), atol=1e-12)


@pytest.mark.parametrize(("lmax", "nside"), [(2, 4), (8, 4), (9, 8), (128, 64), (129, 128)])
def test_a_map_holds_two_multipoles_per_nside(lmax, nside):
    assert pixels.nside_holding(lmax) == nside


def test_east_and_north_are_where_longitude_and_latitude_grow():
    lon, lat = CENTRES.T
    outward, east, north = pixels.tangent_frame(lon, lat)
    step = 1e-5
    eastward = hp.ang2vec(lon + step / np.cos(np.radians(lat)), lat, lonlat=True)
    northward = hp.ang2vec(lon, lat + step, lonlat=True)
    np.testing.assert_allclose(outward, hp.ang2vec(lon, lat, lonlat=True), atol=1e-14)
    np.testing.assert_allclose(east, (eastward - outward) / np.radians(step), atol=1e-5)
    np.testing.assert_allclose(north, (northward - outward) / np.radians(step), atol=1e-5)


def test_a_bearing_runs_from_south_towards_east():
    outward, east, north = pixels.tangent_frame(*CENTRES.T)
    angle = np.array([[0.4], [-2.0], [2.5]])
    direction = -np.cos(angle) * north + np.sin(angle) * east + 0.7 * outward
    np.testing.assert_allclose(pixels.bearing(outward, direction), angle[:, 0])


@pytest.mark.parametrize("coarse", [1, 4, 16])
def test_a_parent_holds_the_centres_of_its_children(coarse):
    np.testing.assert_array_equal(pixels.parents(16, coarse), hp.vec2pix(coarse, *VECTORS.T))


@pytest.mark.parametrize("nside", [2, 8, 16])
def test_regrading_keeps_leading_axes_and_single_precision(nside):
    maps = np.random.default_rng(0).random((2, 3, 768), np.float32)
    found = pixels.regrade(maps, nside)
    assert found.dtype == np.float32
    np.testing.assert_allclose(found, [hp.ud_grade(rows, nside) for rows in maps], rtol=1e-6)


def test_a_degraded_mask_is_the_share_that_is_kept():
    valid = LAT > 0.3
    np.testing.assert_allclose(pixels.regrade(valid, 2), hp.ud_grade(valid.astype(float), 2))


def test_caps_follow_their_profile_out_to_their_radius():
    distance = np.degrees(np.arccos(hp.ang2vec(*CENTRES.T, lonlat=True) @ VECTORS.T))
    found = pixels.cap_weights(CENTRES, 25, 16, lambda x: 2 - x).toarray()
    np.testing.assert_allclose(found, np.where(distance < 25, 2 - distance / 25, 0))


def test_a_cap_centred_on_a_pixel_peaks_there():
    centres = np.degrees([LON, LAT]).T[:100]
    np.testing.assert_allclose(pixels.cap_weights(centres, 10, 16, lambda x: 2 - x).diagonal(), 2, atol=1e-6)


def test_squares_are_those_of_the_gnomonic_projection():
    found = pixels.square_weights(CENTRES, 50, 16).toarray()
    for row, (lon, lat) in zip(found, np.radians(CENTRES), strict=True):
        cosine = np.sin(lat) * np.sin(LAT) + np.cos(lat) * np.cos(LAT) * np.cos(LON - lon)
        x = np.cos(LAT) * np.sin(LON - lon) / cosine
        y = (np.cos(lat) * np.sin(LAT) - np.sin(lat) * np.cos(LAT) * np.cos(LON - lon)) / cosine
        inside = (cosine > 0) & (np.maximum(np.abs(x), np.abs(y)) < np.tan(np.radians(25)))
        np.testing.assert_array_equal(row, inside)
