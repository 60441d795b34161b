"""The workflow and `Analysis` give the same numbers and the same warnings."""

import re

import healpy as hp
import numpy as np
import pandas as pd
import pytest
from astropy.io import fits

import ccasep
import skies
from running import snakemake

PURE_B = {"pure_b": True, "apodisation_deg": 20}


def read(path, fields):
    maps = np.atleast_2d(hp.read_map(path, fields))
    return np.where(maps == hp.UNSEEN, np.nan, maps)


@pytest.mark.parametrize(
    ("stokes", "estimator", "spectra"),
    [("QU", "adaptive", PURE_B), pytest.param("I", "harmonic", {}, marks=pytest.mark.slow)],
    ids=["QU", "I"],
)
def test_on_a_cut_sky_every_column_agrees_in_auto_and_cross_spectra(tmp_path, caplog, stokes, estimator, spectra):
    channels = skies.write_sky(tmp_path, spin=2 * (stokes == "QU"), splits=True, frequencies=[30, 70, 143, 217, 353])[0]
    fits.delval(channels[0]["map"], "COORDSYS", ext=1)
    config = {
        "run": "x",
        "nside": 16,
        "stokes": stokes,
        "galactic_cut_deg": 15,
        "channels": [channel | {"noise": {"depth_uk_arcmin": 50}} for channel in channels],  # misstated
        "cca": {"estimators": [{"name": estimator}], "grid": {"step_deg": 30}},
        "separation": {"channels": ["f30", "f70", "f143", "f217"]},
        "monte_carlo": {"noise_realisations": 12, "perturbed_skies": 3, "batch_size": 12},
        "spectra": {"mask_threshold": 2, "mask_smoothing_deg": 20} | spectra,
    }
    results = tmp_path / "results/x"
    tables = {True: results / "spectra/cmb.csv", False: results / "variants/auto/spectra/cmb.csv"}
    targets = [path.relative_to(tmp_path) for path in (*tables.values(), results / "quality/fit.json")]
    output = snakemake(tmp_path, config | {"variants": {"auto": {"spectra": {"cross": False}}}}, *targets)
    for cross, path in tables.items():
        caplog.clear()
        analysis = ccasep.Analysis(config | {"spectra": config["spectra"] | {"cross": cross}})
        stored = pd.read_csv(path).drop(columns="format_version")
        pd.testing.assert_frame_equal(analysis.spectra(), stored, rtol=1e-6, atol=1e-12)
        assert sorted(caplog.messages) == sorted(re.findall("ccasep WARNING: (.*)", output))
    assert any("assuming galactic" in message for message in caplog.messages)
    assert any("misstated" in message for message in caplog.messages)
    for name, maps in analysis.separate().items():
        np.testing.assert_allclose(maps, read(results / f"components/{name}.fits", range(len(stokes))), rtol=1e-6)
    for name, maps in analysis.index_maps().items():
        np.testing.assert_allclose(maps, read(results / f"indices/{estimator}/{name}.fits", (0, 1)), rtol=1e-6)
