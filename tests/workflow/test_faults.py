import os
import re
import shutil
import signal
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import yaml

from ccasep.pipeline.config.load import load_config
from ccasep.pipeline.run import RunInMemory
from ccasep.pipeline.stages.patches import tabulate_patches
from ccasep.pipeline.stages.spectra import estimate_spectra
from running import ROOT, assert_same_results, fault_config, snakemake, start

TARGET = "results/tiny/summary.json"


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    folder = tmp_path_factory.mktemp("uninterrupted")
    snakemake(folder, fault_config(), TARGET)
    return folder


def copy_theory(whole, folder):
    """Which spares a run its longest job."""
    (folder / "results/tiny").mkdir(parents=True)
    shutil.copy(whole / "results/tiny/theory.npz", folder / "results/tiny")


@pytest.mark.parametrize("jobs_before_each_kill", [(4, 8, 8), pytest.param((1, 2) * 5, marks=pytest.mark.slow)])
def test_a_run_killed_again_and_again_ends_as_an_uninterrupted_one(whole, tmp_path, jobs_before_each_kill):
    copy_theory(whole, tmp_path)
    for jobs in jobs_before_each_kill:
        process, finished = start(tmp_path, fault_config(), TARGET), 0
        # With two jobs running, the end of one is an arbitrary moment in the other.
        while finished < jobs:
            line = process.stdout.readline()
            assert line, "the run ended before it could be killed"
            finished += line.startswith("Finished jobid")
        os.killpg(process.pid, signal.SIGKILL)
        process.communicate()
    snakemake(tmp_path, fault_config(), TARGET)
    assert_same_results(whole / "results", tmp_path / "results")


def test_a_full_disk_stops_the_run_and_spoils_nothing(whole, tmp_path):
    private = ["unshare", "--map-root-user", "--mount", "bash", "-ec"]
    if (
        sys.platform != "linux"
        or subprocess.run([*private, "mount -t tmpfs none /mnt"], capture_output=True).returncode
    ):
        pytest.skip("needs a private mount namespace for a small disk")
    (tmp_path / "config.yaml").write_text(yaml.safe_dump(fault_config()))
    script = """
        mkdir disk; mount -t tmpfs -o size=1500k none disk; cd disk
        if timeout -s KILL 300 "$@"; then exit 3; fi
        mount -o remount,size=100m .; timeout -s KILL 300 "$@"; cp -r results ..
    """
    command = [
        sys.executable,
        "-m",
        "snakemake",
        TARGET,
        "-c2",
        "-s",
        ROOT / "Snakefile",
        "--configfile",
        "../config.yaml",
    ]
    done = subprocess.run([*private, script, "-", *command], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0 and re.search("No space left|Not enough space", done.stderr), done.stderr[-3000:]
    assert_same_results(whole / "results", tmp_path / "results")


@pytest.mark.parametrize(
    "cold", ["results/tiny/simulation/data/070.fits", pytest.param(TARGET, marks=pytest.mark.slow)]
)
def test_jobs_that_start_afresh_or_have_threads_give_the_same_bytes(whole, tmp_path, monkeypatch, cold):
    copy_theory(whole, tmp_path)
    with monkeypatch.context() as patch:
        patch.setenv("CCASEP_COLD_JOBS", "1")
        output = snakemake(tmp_path, fault_config(), cold, cores=4)
    output += snakemake(tmp_path, fault_config(), TARGET, cores=4)
    assert output.count("threads: 2") == 4
    assert_same_results(whole / "results", tmp_path / "results")


def test_batch_sizes_do_not_change_the_results(whole):
    config = fault_config()
    config["cca"]["batch_size"] = 35
    config["monte_carlo"]["batch_size"] = 11
    run = RunInMemory(load_config(config))
    stored = whole / "results/tiny"
    patches = pd.DataFrame(run.result(tabulate_patches, "harmonic")).drop(columns="reason")
    pd.testing.assert_frame_equal(patches, pd.read_csv(stored / "cca/harmonic/patches.csv")[list(patches)], rtol=1e-12)
    np.testing.assert_array_equal(
        run.result(estimate_spectra, "data").values, np.load(stored / "spectra/cmb.npz")["bandpowers"]
    )


def test_more_realisations_reuse_those_already_made(whole):
    config = fault_config()
    config["monte_carlo"]["noise_realisations"] = 18
    plan = snakemake(whole, config, TARGET, "--dry-run")
    assert (
        plan.count("rule simulate_noise:") == 1 and "output: results/tiny/monte_carlo/noise/batches/0012-0017" in plan
    )


def test_a_second_run_in_the_same_folder_is_refused(tmp_path):
    first = start(tmp_path, fault_config(), TARGET)
    try:
        next(line for line in first.stdout if line.startswith("Execute"))
        os.killpg(first.pid, signal.SIGSTOP)
        assert "another run is writing" in snakemake(tmp_path, fault_config(), TARGET, succeeds=False)
    finally:
        os.killpg(first.pid, signal.SIGKILL)
        first.communicate()
