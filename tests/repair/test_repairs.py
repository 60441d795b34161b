"""Sources and holes, on skies made with healpy: each is compared with the same sky without them."""

from functools import cache

import healpy as hp
import numpy as np
import pandas as pd
import pytest

import toys
from ccasep.channels.covariance import ChannelCovariance, WeightedSky
from ccasep.channels.gaps import GapRules
from ccasep.channels.prepare import standard_form
from ccasep.inputs.observation import Observation
from ccasep.inputs.settings import ChannelSettings
from ccasep.repair.mending import Mender
from ccasep.repair.repairs import corrected, repair
from ccasep.repair.search import FilteredSky
from ccasep.repair.sources import Sources
from ccasep.sphere.points import alm_of_points, values_at

NSIDE, LMAX = 16, 40
FREQUENCIES, BEAMS = [30, 90, 150, 353], np.array([520.0, 400, 360, 330])
ELL = np.arange(LMAX + 1)
DEGREE = hp.Alm.getlm(LMAX)[0]
PIXELS = np.arange(12 * NSIDE**2)
SIGMA = 0.05  # uK in a pixel
NOISE = SIGMA**2 * hp.nside2pixarea(NSIDE)
CMB = np.outer([1500, 3], NOISE * (ELL >= 2))
TENSOR = np.outer([0, 1], (ELL >= 2) / (1.0 + ELL))
HOLES = np.random.default_rng(5).random(len(PIXELS)) < 0.04
# Longitude, latitude, and Q and U in Jy at 100 GHz. The second is a hundred times fainter than the first.
SOURCES = np.array([[40.3, 31.7, 300, -200], [200.9, -12.2, -2.5, 2.5], [120, 60, 0.05, 0]])
NO_CATALOGUE = np.zeros((0, 3))


def source_alm(lon, lat, stokes):
    """A delta function, as one pixel of a fine map."""
    point = np.zeros((3, 12 * 256**2))
    pixel = hp.ang2pix(256, lon, lat, lonlat=True)
    point[1:, pixel] = np.array(stokes) / hp.nside2pixarea(256)
    return hp.map2alm(point, lmax=LMAX, iter=0)[1:]


@cache
def all_sources(spin):
    if not spin:
        point = (np.arange(12 * 64**2) == 9000) * 300 / hp.nside2pixarea(64)
        return hp.map2alm(point, lmax=LMAX, iter=0)
    return sum(source_alm(lon, lat, stokes) for lon, lat, *stokes in SOURCES)


def channels(*, sources=False, holes=False, frame="galactic", tensor=0, spin=2, seed=0):
    rng = np.random.default_rng(seed)
    fields = slice(2 if spin else 1)
    red = np.outer([1, 0.5], (ELL >= 2) * np.maximum(ELL, 1) ** -2.4)
    parts = [toys.gaussian_alm(spectra, rng) for spectra in (CMB, 30 * red, 10 * red)]
    parts[0] = parts[0] + toys.gaussian_alm(tensor * TENSOR, rng)
    made = []
    for nu, fwhm in zip(FREQUENCIES, BEAMS, strict=True):
        alm = sum(scale * part for scale, part in zip(toys.mixing(nu, 3.1, 1.5), parts, strict=True))
        x = nu / 56.78
        jansky_per_uk = 0.030724 * nu**2 * x**2 * np.exp(x) / np.expm1(x) ** 2
        alm = alm + sources * all_sources(spin) * (nu / 100) ** -0.3 / jansky_per_uk
        if frame != "galactic":
            alm = np.array([hp.Rotator(coord=["G", "C"]).rotate_alm(field) for field in alm])
        beam = hp.gauss_beam(np.radians(fwhm / 60), LMAX, pol=True)[:, spin // 2]
        maps = toys.to_map((alm * beam[DEGREE])[fields], NSIDE) + SIGMA * rng.standard_normal((2, len(PIXELS)))[fields]
        covariance = np.outer([1, 0, 1] if spin else [1], np.full(len(PIXELS), SIGMA**2)).astype("f4")
        observation = Observation(spin, np.where(holes & HOLES, np.nan, maps).astype("f4"), covariance, frame=frame)
        settings = ChannelSettings(name=f"f{nu}", frequency_ghz=nu, fwhm_arcmin=fwhm, lmax=LMAX, pixel_window=False)
        made.append(standard_form(observation, settings, nside=NSIDE, lmax=LMAX, gaps=GapRules(hole_deg=12)))
    return made


def repaired(given, catalogue=NO_CATALOGUE, search=True):
    fields = len(given[0].alm)
    repairs = repair(Mender(given, BEAMS, CMB[:fields], seed=1), catalogue, TENSOR[:fields], search=search)
    return repairs, [corrected(channel, repairs.corrections.get(channel.name, 0 * channel.alm)) for channel in given]


def powers(given):
    """The mean power below l = 28 of the cleaned CMB's last field, and of the combination that holds only noise."""
    mixing = np.transpose([toys.mixing(nu, 3.1, 1.5) for nu in FREQUENCIES])
    weights = [np.linalg.pinv(mixing)[:, 0], np.linalg.svd(mixing)[2][-1]]
    alms = np.array([channel.alm[-1] / np.maximum(channel.transfer, 1e-9)[DEGREE] for channel in given], complex)
    return np.array([np.average(hp.alm2cl(w @ alms)[2:28], weights=(2 * ELL + 1)[2:28]) for w in weights])


def test_points_are_evaluated_as_healpy_does_and_placed_by_the_adjoint():
    alm = toys.gaussian_alm(CMB, np.random.default_rng(0))
    vectors = np.transpose(hp.pix2vec(NSIDE, [7, 1500]))
    np.testing.assert_allclose(values_at(alm, vectors, spin=2), toys.to_map(alm, NSIDE)[:, [7, 1500]], atol=1e-5)
    centre = hp.pix2vec(256, hp.ang2pix(256, 40, 30, lonlat=True))
    found = alm_of_points(np.array([[2.0], [-1]]), np.array([centre]), LMAX, spin=2)
    np.testing.assert_allclose(found, source_alm(40, 30, [2, -1]), atol=1e-4)


def test_the_measured_covariance_whitens_the_channels_with_no_model_of_the_galaxy():
    given = channels()
    alms = np.array([channel.alm for channel in given], complex)
    sky = WeightedSky.of(given, alms, valid=PIXELS >= 0, frame="galactic")
    covariance = ChannelCovariance.measure(sky, np.array(list(map(sky.weighted, alms))), CMB)
    pairs = zip(alms.reshape(8, -1), covariance.solve(alms).reshape(8, -1), strict=True)
    chi2_per_mode = np.mean([hp.alm2cl(*pair) for pair in pairs], axis=0)
    assert np.average(chi2_per_mode[10:], weights=2 * ELL[10:] + 1) == pytest.approx(1, abs=0.12)


def test_a_sky_with_no_source_or_hole_is_left_exactly_as_it_is():
    repairs, _ = repaired(channels())
    assert not repairs.corrections
    assert (len(repairs.sources["lon_deg"]), repairs.unresolved_power, repairs.kept_tensors) == (0, 0, 1)


@pytest.mark.parametrize("frame", ["galactic", "equatorial"])
def test_sources_are_found_where_they_are_with_their_flux_and_leave_no_b_modes(frame):
    given = channels(sources=True, frame=frame)
    repairs, mended = repaired(given)
    table = pd.DataFrame(repairs.sources)
    assert len(table) == 2
    np.testing.assert_allclose(table[["lon_deg", "lat_deg"]], SOURCES[:2, :2], atol=0.7)
    np.testing.assert_allclose(table[["Q_jy", "U_jy"]], SOURCES[:2, 2:], rtol=0.25)
    clean = powers(channels(frame=frame))
    assert powers(given)[0] > 20 * clean[0]
    np.testing.assert_allclose(powers(mended), clean, rtol=0.08)


def test_without_a_search_only_the_catalogues_sources_are_removed_even_if_too_faint_to_find():
    catalogue = hp.ang2vec(*SOURCES[[0, 0, 2], :2].T, lonlat=True)
    table = pd.DataFrame(repaired(channels(sources=True), catalogue, search=False)[0].sources)
    np.testing.assert_allclose(table[["lon_deg", "lat_deg"]], SOURCES[[0, 2], :2], atol=1e-6)
    assert (list(table.detected), list(table.in_catalogue)) == ([True, False], [True, True])


@pytest.mark.parametrize("frame", ["galactic", "equatorial"])
def test_filled_holes_leak_no_e_into_b_and_keep_the_noise(frame):
    ratios = []
    for seed in range(4):
        given = channels(holes=True, frame=frame, seed=seed)
        repairs, mended = repaired(given, search=False)
        ratios.append(np.array([powers(given), powers(mended)]) / powers(channels(frame=frame, seed=seed)))
    before, after = np.mean(ratios, axis=0)
    assert before[0] > 1.4
    np.testing.assert_allclose(after, 1, atol=0.12)
    assert repairs.filled.mean() == pytest.approx(HOLES.mean(), rel=0.15)


def test_the_fraction_of_tensors_that_is_said_to_be_kept_is_that_by_which_the_maps_change():
    amplitude = NOISE  # too faint to change the covariance
    repairs, without = repaired(channels(holes=True), search=False)
    with_tensors = repaired(channels(holes=True, tensor=amplitude), search=False)[1]

    def difference(first, second):
        return powers([corrected(a, -b.alm) for a, b in zip(first, second, strict=True)])[0]

    kept = difference(with_tensors, without) / difference(channels(tensor=amplitude), channels())
    assert 1 - repairs.kept_tensors == pytest.approx(1 - kept, rel=0.4)
    assert repairs.kept_tensors < 0.97


def test_sources_and_holes_are_mended_in_intensity_too():
    given = channels(sources=True, holes=True, spin=0)
    repairs, mended = repaired(given)
    clean = powers(channels(spin=0))
    assert "I_jy" in repairs.sources
    assert (powers(given) > 2 * clean).all()
    np.testing.assert_allclose(powers(mended), clean, rtol=0.15)


def test_the_power_of_the_unresolved_sources_follows_from_the_counts_of_those_found():
    rng = np.random.default_rng(0)
    fluxes = 0.002 * rng.pareto(1.2, 1_000_000) + 0.002
    sky = FilteredSky(np.zeros((2, 6)), 2, np.zeros(12), np.full(12, 0.1), np.ones(12, bool), resolution=0.02)
    is_found = fluxes > sky.limits[0]
    count = is_found.sum()
    stokes = np.column_stack([fluxes[is_found], np.zeros(count)])
    found = Sources(np.zeros((count, 3)), stokes, np.full(count, 0.1), np.ones(count, bool), np.zeros(count, bool))
    # Shot noise is the sum of squared fluxes per steradian, half of it in B.
    assert found.unresolved_power(sky) == pytest.approx(np.sum(fluxes[~is_found] ** 2) / (8 * np.pi), rel=0.1)


def test_no_hole_is_lost_when_a_channel_is_rotated_to_the_frame_of_the_others():
    given = [*channels()[:3], channels(holes=True, frame="equatorial")[3]]
    colatitude, longitude = hp.Rotator(coord=["C", "G"])(*hp.pix2ang(NSIDE, given[3].pixels.holes))
    holes = Mender(given, BEAMS, CMB, 0).holes
    assert not holes[:3].any()
    assert holes[3, hp.ang2pix(NSIDE, colatitude, longitude)].all()


def test_a_search_that_runs_out_of_rounds_says_so(monkeypatch, caplog):
    monkeypatch.setattr("ccasep.repair.repairs._MAX_REMOVALS", 0)
    repaired(channels(sources=True))
    assert "point sources are left in the maps" in caplog.text
