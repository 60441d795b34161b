"""Snakemake, as a user runs it, in a scratch folder."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import yaml

import toys

ROOT = Path(__file__).resolve().parents[1]


def tiny_config(**changes):
    config = toys.raw_config(
        run="tiny",
        simulation={"uniform_indices": True, "splits": True},
        cca={"grid": {"step_deg": 15}, "estimators": [{"name": "harmonic"}, {"name": "adaptive"}]},
        monte_carlo={"noise_realisations": 50, "perturbed_skies": 4, "noise_per_sky": 1, "batch_size": 50},
        low_resolution={"nside": 8},
    )
    config["channels"] = [
        c | {"noise": {"depth_uk_arcmin": 30}} for c in config["channels"] if c["name"] not in ("023", "100")
    ]
    return config | changes


def start(folder, config, *arguments, cores=2):
    (folder / "config.yaml").write_text(yaml.safe_dump(config))
    command = [sys.executable, "-m", "snakemake", *map(str, arguments), "-s", ROOT / "Snakefile"]
    command += ["--configfile", "config.yaml", "--cores", str(cores)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    return subprocess.Popen(command, cwd=folder, start_new_session=True, **pipes)


def snakemake(folder, config, *arguments, succeeds=True, cores=2):
    """Its output. Snakemake can hang after SIGTERM, so a run that overstays is killed outright."""
    process = start(folder, config, *arguments, cores=cores)
    try:
        output = process.communicate(timeout=600)[0]
    except subprocess.TimeoutExpired:
        os.killpg(process.pid, signal.SIGKILL)
        raise
    assert (process.returncode == 0) == succeeds, output[-5000:]
    return output


def planned_rules(folder, config, *arguments):
    lines = snakemake(folder, config, *arguments, "--dry-run").splitlines()
    return {line.split()[1].rstrip(":") for line in lines if line.startswith(("rule ", "localrule "))}


def fault_config(**changes):
    """The least that still passes through every stage but the low-resolution ones, with several batches in each."""
    monte_carlo = {"noise_realisations": 12, "perturbed_skies": 2, "noise_per_sky": 1, "batch_size": 6}
    cca = {"grid": {"step_deg": 30}, "estimators": [{"name": "harmonic"}], "batch_size": 18}
    low_resolution = {"enabled": False}
    return (
        tiny_config(nside=16, simulation={}, monte_carlo=monte_carlo, cca=cca, low_resolution=low_resolution) | changes
    )


def assert_same_results(first, second, skipped=("logs", "benchmarks")):
    """Byte for byte. Returns how many files there are."""
    found = []
    for folder in map(Path, (first, second)):
        paths = [
            path
            for path in folder.rglob("*")
            if path.is_file() and not set(skipped) & set(path.relative_to(folder).parts)
        ]
        found.append({str(path.relative_to(folder)): path.read_bytes() for path in paths})
    different = [name for name in found[0].keys() | found[1].keys() if found[0].get(name) != found[1].get(name)]
    assert found[0] and not different, different
    return len(found[0])
