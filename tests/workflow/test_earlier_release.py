"""What release 1.0.0 stored still opens, and its configs still give what they gave."""

import json
import shutil
import tarfile

import numpy as np
import pandas as pd
import pytest
import yaml

import ccasep
from ccasep.files.store import write_table
from ccasep.pipeline.config.load import load_config
from ccasep.pipeline.paths import Paths
from ccasep.pipeline.results import RunResults
from ccasep.pipeline.run import RunOnDisk
from ccasep.pipeline.stages.likelihood import fit_r
from ccasep.pipeline.stages.monte_carlo import simulate_noise
from ccasep.pipeline.stages.ratio_fit import measure_r
from ccasep.pipeline.stages.spectra import estimate_spectra
from ccasep.report.figures.catalogue import FIGURES
from releases.contents import contents
from running import ROOT, planned_rules, snakemake

RELEASES = ROOT / "tests/releases"
SUMMARY = "results/stored/summary.json"


@pytest.fixture
def stored(tmp_path):
    """The run's folder, and its config."""
    with tarfile.open(RELEASES / "1.0.0.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    folder = tmp_path / "results/stored"
    return folder, yaml.safe_load((folder / "config.yaml").read_text())


def test_its_figures_and_summary_are_drawn_without_remaking_anything(stored, tmp_path):
    folder, config = stored
    shutil.rmtree(folder / "figures")
    old_summary = json.loads((tmp_path / SUMMARY).read_text())
    (tmp_path / SUMMARY).unlink()
    before = {path: path.stat().st_mtime_ns for path in folder.rglob("*") if path.is_file()}
    figures = [f"results/stored/figures/{name}.png" for name in ("spectra", "r_posterior", "components")]
    assert "ccasep 1.0.0 stored" in snakemake(tmp_path, config, SUMMARY, *figures, "results/stored/index.html")
    assert {path: path.stat().st_mtime_ns for path in before} == before
    assert json.loads((tmp_path / SUMMARY).read_text()) == old_summary
    assert all((tmp_path / figure).exists() for figure in figures)


def test_every_figure_shows_the_numbers_that_it_showed(stored, tmp_path, monkeypatch):
    folder, config = stored
    monkeypatch.chdir(tmp_path)
    results = RunResults(RunOnDisk(Paths.of_run(load_config(config))))
    tables = list((folder / "figures").iterdir())
    assert len(tables) > 20
    for old in tables:
        write_table("new.csv", FIGURES[old.stem].function()(results)[1])
        pd.testing.assert_frame_equal(pd.read_csv("new.csv"), pd.read_csv(old), rtol=1e-4, atol=1e-7, obj=old.name)


def test_they_are_remade_for_other_settings_or_other_targets(stored, tmp_path):
    _, config = stored
    assert "fit_r" in planned_rules(tmp_path, config | {"seed": 2}, SUMMARY)
    assert "fit_r" in planned_rules(tmp_path, config)


def test_its_working_files_still_feed_the_stages(stored, tmp_path, monkeypatch):
    folder, config = stored
    monkeypatch.chdir(tmp_path)
    config["spectra"]["foreground_bias"] = "perturbations"
    config["likelihood"]["method"] = "map"
    config["low_resolution"] = {"enabled": False}
    run = RunOnDisk(Paths.of_run(load_config(config)))
    old_noise = np.load(folder / "monte_carlo/noise/batches/0000-0011.npz")["nn"]
    # That release drew noise in the gaps too, and pure B feels a little of it.
    ratios = simulate_noise(run, range(2)).noise.noise[:, :2, 2:33] / old_noise[:2, :2, 2:33]
    assert np.median(np.abs(ratios - 1)) < 0.005
    old = run.result(estimate_spectra, "data")
    np.testing.assert_allclose(estimate_spectra(run, "data").value("EE"), old.value("EE"), rtol=0.05)
    assert measure_r(run).numbers["value"] == pytest.approx(run.result(fit_r).numbers["value"], abs=0.003)


def test_its_config_still_gives_every_file_column_and_key(tiny):
    old = json.loads((RELEASES / "1.0.0.json").read_text())
    new = contents(tiny.results)
    for name, keys in old.items():
        # Cross-spectra have no noise bias, so their working files need no control variate.
        # Nor does a coarse channel's need a coarser copy of its maps, or a noiseless one any.
        spared = {"control", "coarse_noise_level", "coarse_coverage"}
        spared |= {"noise_level", "coverage"} if name.startswith("channels/noiseless/") else set()
        assert set(keys.split()) - spared <= set(new[name].split()), name


def test_it_opens_from_python_wherever_it_has_been_moved(stored, tmp_path):
    folder = stored[0].rename(tmp_path / "moved")
    run = ccasep.open_results(folder)
    assert run.r()["value"] == json.loads((folder / "likelihood/r.json").read_text())["value"]
    assert run.tau() is run.qml_spectra() is run.likelihood("tau") is None and run.warnings() == []
    assert list(run.components()) == ["cmb", "synchrotron", "dust"] and list(run.index_maps()) == ["beta_s", "beta_d"]
    assert len(run.spectra()) and run.likelihood("r").likelihood.max() == pytest.approx(1, abs=0.01)
    with pytest.raises(ccasep.InputError, match=r"target results/stored/components/cmb_minimum_variance\.fits"):
        run.minimum_variance_cmb()
    with pytest.raises(ccasep.InputError, match="not a finished run"):
        ccasep.open_results(tmp_path)
