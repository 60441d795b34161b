"""Whole runs from cross-spectra."""

import json
import os

import pandas as pd
import pytest

import ccasep
import spectra_files as files
from running import planned_rules, snakemake, tiny_config


def test_a_data_set_gives_what_analysis_does_and_a_changed_window_is_noticed(tmp_path):
    fixed = {name: files.SKY[name] for name in ("alpha_d", "alpha_s", "beta_s", "dust_synchrotron_correlation")}
    file = files.write_dataset(tmp_path / "<b>{run} $data$", files.draw(2))
    config = files.raw_config(
        {"file": file, "channels": ["f39", "f93", "f145", "f280"]}, method="power_laws", priors=fixed
    )
    output = snakemake(tmp_path, config)
    results = tmp_path / "results/toy"
    stored, analysis = ccasep.open_results(results), ccasep.Analysis(config)
    assert stored.r() == analysis.r() == analysis.r(cross_checks=False)
    assert f"r = {stored.r()['value']:.3g}" in output and stored.warnings() == analysis.warnings()
    pd.testing.assert_frame_equal(stored.spectra(), analysis.spectra())
    assert list(stored.figures()) == ["component_spectra", "channel_spectra", "r_posterior", "r_shifts"]
    assert stored.tau() is None and (results / "likelihood/chains/power_laws.paramnames").exists()
    page = (results / "index.html").read_text()
    assert page.count("<img") == 4 and "dust_amplitude" in page and "<b>" not in page
    with pytest.raises(ccasep.InputError, match="needs maps"):
        stored.components()

    window = tmp_path / "<b>{run} $data$/windows/bin2.txt"
    dates = window.stat()
    window.write_text(window.read_text().replace("0.0333", "0.0334"))
    os.utime(window, ns=(dates.st_atime_ns, dates.st_mtime_ns))
    assert planned_rules(tmp_path, config) & {"measure_r", "separate_spectra", "compute_theory"} == {
        "measure_r",
        "separate_spectra",
    }


def test_the_fit_of_r_to_maps_waits_only_for_their_channels(tmp_path):
    rules = planned_rules(tmp_path, tiny_config(), "results/tiny/likelihood/r_fit.json")
    of_the_sky = {"compute_theory", "simulate_cmb", "simulate_foreground", "simulate_channel", "prepare_channel"}
    assert rules - of_the_sky == {"cross_regions", "separate_low_resolution", "measure_r"}


def test_a_runs_own_cross_spectra_give_its_r(tiny):
    fit, whole = (json.loads((tiny.results / f"likelihood/{name}.json").read_text()) for name in ("r_fit", "r"))
    assert fit.items() < whole.items() and whole["from_bandpowers"] == whole["from_map"]
    assert {"dust_amplitude", "beta_d"} < fit["parameters"].keys()
    back = ccasep.Analysis(
        {"cross_spectra": tiny.results / "spectra/channels.sacc", "model": {"dust": {"temperature_k": 18}}}
    ).r()
    assert back["value"] == pytest.approx(fit["value"], abs=1.5 * back["sigma"])
