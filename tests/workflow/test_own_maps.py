"""Whole runs on files that ccasep did not make."""

import hashlib
import json
import os

import healpy as hp
import numpy as np
import pandas as pd
import pytest
import yaml
from astropy.io import fits

import ccasep
import skies
import toys
from ccasep.pipeline.config.load import load_config
from mapfiles import planck_columns, write
from running import ROOT, planned_rules, snakemake

SMALL = {"monte_carlo": {"noise_realisations": 50, "perturbed_skies": 4, "batch_size": 50}}
PLANCK = yaml.safe_load((ROOT / "config/planck_pr3.yaml").read_text())
EFFICIENCY = 0.9  # of the stand-ins for LFI's beams
BANDS = {"030": 28.4, "044": 44.1, "070": 70.4, "100": 100, "143": 143, "217": 217, "353": 353}


def instrument_model(path, names, unit, per_ghz, beams=()):
    hdus = [fits.PrimaryHDU()]
    for name in beams:
        beam = fits.Column("BL", "D", array=np.full(200, EFFICIENCY))
        hdus.append(fits.BinTableHDU.from_columns([beam], name=f"BEAMWF_{name}X{name}"))
    for name, nu in names.items():
        columns = [fits.Column("WAVENUMBER", "D", unit, array=np.linspace(0.99, 1.01, 9) * nu * per_ghz)]
        hdus.append(
            fits.BinTableHDU.from_columns([*columns, fits.Column("TRANSMISSION", "D", array=np.ones(9))], name=name)
        )
    fits.HDUList(hdus).writeto(path)


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    """Stand-ins for Planck's files, with data on a tenth of the sky around the south Galactic pole."""
    folder, rng = tmp_path_factory.mktemp("archive"), np.random.default_rng(0)
    sources = toys.toy_sky(nside=16)[1]
    for channel in PLANCK["channels"]:
        nu = BANDS[channel["name"]]
        nside = 32 if nu < 90 else 64
        _, synchrotron, dust = toys.mixing(nu, 3.05, 1.45)
        stokes = toys.to_map(sources[0] + synchrotron * sources[1] + dust * sources[2], nside)
        stokes *= EFFICIENCY if nu < 90 else 1
        ones, sigma = np.ones(stokes.shape[1]), 10 / hp.nside2resol(nside, arcmin=True)
        stokes += sigma * rng.standard_normal(stokes.shape)
        columns = planck_columns(stokes, np.outer([1, 0, 1], ones) * sigma**2, "Kcmb", 1e6)
        for name in ("Q_STOKES", "U_STOKES"):
            columns[name][0][: int(0.9 * ones.size)] = hp.UNSEEN
        others = {"I_STOKES": (ones, "Kcmb"), "HITS": (ones, None), "II_COV": (ones, "Kcmb^2")}
        write(folder / channel["map"], others | columns, nested=True, COORDSYS="GALACTIC", BAD_DATA=hp.UNSEEN)
    lfi = list(BANDS)[:3]
    instrument_model(folder / "LFI_RIMO_R3.31.fits", {f"BANDPASS_{n}": BANDS[n] for n in lfi}, "GHz", 1, lfi)
    hfi = {f"BANDPASS_F{n}": BANDS[n] for n in list(BANDS)[3:]} | {"BANDPASS_F353": 380, "BANDPASS_PSB353": 353}
    instrument_model(folder / "HFI_RIMO_R3.00.fits", hfi, "1/cm", 1 / 29.98)
    return folder


def fingerprints(folder):
    return {path: hashlib.sha256(path.read_bytes()).digest() for path in folder.iterdir()}


def test_the_planck_config_on_a_small_field_at_the_pole(archive, tmp_path):
    # The stand-ins have flat beams, no pixel window, and dust at 18 K.
    channels = [channel | {"fwhm_arcmin": 0, "pixel_window": False} for channel in PLANCK["channels"]]
    config = PLANCK | SMALL | {"data_folder": str(archive), "nside": 32, "channels": channels, "model": {}}
    config |= {"cca": {"grid": {"step_deg": 10}}}
    before = fingerprints(archive)
    assert "nside 64, NESTED, galactic, COSMO" in snakemake(tmp_path, config, "check")
    results = tmp_path / "results/planck_pr3"
    snakemake(tmp_path, config, "results/planck_pr3/summary.json")
    patches = pd.read_csv(results / "cca/harmonic/patches.csv")
    assert set(patches.query("lat_deg > -30").reason) == {"too little sky"}
    assert patches.query("lat_deg < -65").converged.all()
    assert patches.beta_s.median() == pytest.approx(3.05, abs=0.03)
    assert patches.beta_d.median() == pytest.approx(1.45, abs=0.03)
    cmb = hp.read_map(results / "components/cmb.fits")
    assert 0.07 < np.mean(cmb != hp.UNSEEN) < 0.1 and cmb[cmb != hp.UNSEEN].std() < 1
    assert np.isfinite(pd.read_csv(results / "spectra/cmb.csv")).all(axis=None)
    assert not json.loads((results / "summary.json").read_text())["fit"]["warnings"]
    assert fingerprints(archive) == before
    fits.setval(archive / "HFI_RIMO_R3.00.fits", "EDITED", value=True)
    os.utime(archive / "HFI_RIMO_R3.00.fits", (0, 0))  # as mv, cp -p and tar may leave it
    rules = planned_rules(tmp_path, config, "results/planck_pr3/summary.json")
    assert {"prepare_channel", "estimate_spectra"} <= rules and "compute_theory" not in rules


def test_a_source_a_hole_and_an_angle_are_corrected_listed_and_drawn_as_in_memory(tmp_path):
    channels = skies.write_sky(tmp_path, splits=True)[0]
    channels[2]["angle_deg"] = 3  # which the map does not have
    place = hp.ang2vec(70, 40, lonlat=True)
    distances = np.arccos(np.clip(place @ hp.pix2vec(16, np.arange(3072)), -1, 1))
    beam = np.exp(-4 * np.log(2) * (distances / np.radians(skies.FWHM_ARCMIN / 60)) ** 2)
    for channel in channels:
        nu = channel["frequency_ghz"]
        for path in (channel["map"], *channel["splits"]):
            with fits.open(path, "update") as hdus:
                column = hdus[1].data["Q_STOKES"]
                column += (20 * (nu / 100) ** -2.4 / toys.mixing(nu, 3, 1.5)[0] * beam).reshape(column.shape)
    mask = write(tmp_path / "mask.fits", {"MASK": (1.0 * (np.arange(3072) != 2000), None)})
    (tmp_path / "listed.csv").write_text("GLON,GLAT\n250,-50\n")
    config = {
        "run": "x",
        "nside": 16,
        "channels": channels,
        "mask": mask,
        "point_sources": str(tmp_path / "listed.csv"),
        "instrument": {"birefringence": True},
    }
    snakemake(tmp_path, config, "results/x/figures/point_sources.png", "results/x/figures/instrument.png")
    table = pd.read_csv(tmp_path / "results/x/point_sources.csv").drop(columns="format_version")
    np.testing.assert_allclose(table[["lon_deg", "lat_deg"]], [[70, 40], [250, -50]], atol=1)
    assert list(table.detected) == [True, False]
    assert np.load(tmp_path / "results/x/channels/repairs.npz")["filled"].sum() == 1
    analysis = ccasep.Analysis(config)
    pd.testing.assert_frame_equal(analysis.point_sources(), table, atol=1e-4)
    angles = pd.read_csv(tmp_path / "results/x/instrument/angles.csv").drop(columns="format_version")
    pd.testing.assert_frame_equal(analysis.instrument()["angles"], angles, atol=1e-4, check_dtype=False)
    assert angles.corrected.all() and abs(angles.angle_deg[2] - angles.angle_deg[3]) < 0.5
    birefringence = json.loads((tmp_path / "results/x/instrument/birefringence.json").read_text())
    assert birefringence == pytest.approx(analysis.instrument()["birefringence"] | {"format_version": 1}, rel=1e-3)


def test_wmap(reference, tmp_path):
    config = yaml.safe_load((ROOT / "config/wmap9.yaml").read_text()) | SMALL
    snakemake(tmp_path, config | {"data_folder": str(reference / "wmap")}, "results/wmap9/spectra/cmb.csv")
    results = tmp_path / "results/wmap9"
    table = pd.read_csv(results / "spectra/cmb.csv").query("ell_min >= 50")
    ell, cl = np.loadtxt(reference / "templates/cmb_cl.txt")[50:200, :2].T
    np.testing.assert_allclose(table.TT, (cl * ell * (ell + 1) / (2 * np.pi)).reshape(5, 30).mean(1), rtol=0.1)
    outside = hp.read_map(results / "spectra/mask.fits") > 0
    cmb, low = (hp.read_map(results / f"components/{name}.fits")[outside] for name in ("cmb", "synchrotron"))
    assert abs(np.corrcoef(cmb, low)[0, 1]) < 0.15
    assert 2.1 < np.median(hp.read_map(next(results.glob("indices/*/beta_s.fits")))) < 3.3


def test_the_wmap_config_takes_the_archives_own_names_and_columns(tmp_path):
    config = yaml.safe_load((ROOT / "config/wmap9.yaml").read_text()) | {"data_folder": tmp_path}
    sky = 0.1 * np.random.default_rng(0).standard_normal(12 * 128**2)
    for band in ("K", "Ka", "Q", "V", "W"):
        columns = {"TEMPERATURE": (sky, "mK, thermodynamic"), "N_OBS": (1 + 0 * sky, "counts")}
        write(tmp_path / f"wmap_band_smth_imap_r9_9yr_{band}_v5.fits", columns, nested=True, COORDSYS=None)
    assert load_config(config).channels[1].map == [str(tmp_path / "wmap_band_smth_imap_r9_9yr_Ka_v5.fits")]
