"""Benchmarks of whole runs, each in a scratch folder."""

import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import healpy as hp
import numpy as np
import pandas as pd
import yaml

import toys
from ccasep.files.products import stokes_columns, write_maps
from kernels import CHANNELS
from running import ROOT, tiny_config


def cpu_seconds():
    """Of all the processes that this one has waited for."""
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    return used.ru_utime + used.ru_stime


def megabytes(folder):
    return sum(path.stat().st_size for path in Path(folder, "results").rglob("*")) / 1e6


def timed_run(folder, *arguments):
    """The wall time, and the record of each job."""
    start, command = time.monotonic(), [sys.executable, "-m", "snakemake", *arguments, "-s", ROOT / "Snakefile", "-c2"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-3000:]
    wall, paths = time.monotonic() - start, list(Path(folder).glob("results/**/benchmarks/**/*.tsv"))
    jobs = pd.concat(pd.read_csv(path, sep="\t", na_values="-") for path in paths)
    names = [str(path).split("benchmarks/")[-1] for path in paths]
    return wall, jobs.assign(job=names, rule=[name.split("/")[0].removesuffix(".tsv") for name in names])


def whole_run(unit, config, *targets):
    """Of a config file, or of the same as a dict, in a scratch folder."""
    with tempfile.TemporaryDirectory() as folder:
        if isinstance(config, dict):
            Path(folder, "config.yaml").write_text(yaml.safe_dump(config))
            config = "config.yaml"
        before = cpu_seconds()
        wall, jobs = timed_run(folder, *targets, "--configfile", config)
        cpu = cpu_seconds() - before
        return (
            f"{wall:.0f} s, or {wall / unit:.0f} units; {cpu:.0f} CPU-s, or {cpu / unit:.0f} units; "
            f"{len(jobs)} jobs, of up to {jobs.max_rss.max() / 1e3:.1f} GB; {megabytes(folder):.0f} MB of disk"
        )


def small(unit):
    """Five channels at nside 16, with splits and two estimators."""
    whole = whole_run(unit, tiny_config(nside=16))
    less = whole_run(unit, tiny_config(nside=16, low_resolution={"enabled": False}))
    return f"{whole}\nwithout the largest scales: {less}"


def ready_made(name):
    return lambda unit: whole_run(unit, ROOT / f"config/{name}.yaml")


def nside2048(unit):
    rng, sources = np.random.default_rng(0), [toys.to_map(alm, 2048).astype("f4") for alm in toys.toy_sky()[1][1:]]
    sigma, channels = 200 / hp.nside2resol(2048, arcmin=True), []
    covariance = np.outer(np.float32([sigma**2, 0, sigma**2]), np.ones(sources[0].shape[1], "f4"))
    with tempfile.TemporaryDirectory() as folder:
        for channel in CHANNELS:
            _, synchrotron, dust = map(float, toys.mixing(channel["frequency_ghz"], 3, 1.5))
            stokes = synchrotron * sources[0] + dust * sources[1]
            stokes += rng.standard_normal(stokes.shape, dtype="f4") * np.float32(sigma)
            channels.append(channel | {"map": f"{folder}/{channel['name']}.fits", "fwhm_arcmin": 0})
            write_maps(channels[-1]["map"], stokes_columns(stokes, 2, "uK_CMB", COV=covariance))
        del sources, stokes, covariance
        Path(folder, "big.yaml").write_text(yaml.safe_dump({"run": "big", "nside": 2048, "channels": channels}))
        wall, jobs = timed_run(folder, "results/big/cca/harmonic/patches.csv", "--configfile", "big.yaml")
    return f"eight channels fitted in {wall / 60:.1f} minutes, {jobs.max_rss.max() / 1e3:.1f} GB a job"


def r_alone(unit):
    """likelihood/r_fit.json alone, for a ground experiment and for LiteBIRD. The simulation of each sky is included."""
    targets = {name: f"results/{name}/likelihood/r_fit.json" for name in ("so_sat", "litebird")}
    return "".join(f"\n{name}: {whole_run(unit, ROOT / f'config/{name}.yaml', own)}" for name, own in targets.items())
