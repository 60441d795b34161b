# The config, and the helpers that all rules share.

import re
import sys
import time
from pathlib import Path

ROOT = Path(workflow.source_path("common.smk").flags["sourcecache_entry"]).resolve().parents[2]
LIBRARY = ROOT / "workflow"
if (LIBRARY / "ccasep").is_dir() and str(LIBRARY) not in sys.path[:1]:
    # A checkout runs its own library, installed or not.
    sys.path.insert(0, str(LIBRARY))

from ccasep.base.settings import input_files
from ccasep.pipeline.config.derived import noise_options, simulated_datasets, small_config
from ccasep.report.figures.catalogue import FIGURES, PATCHES, SUMMARY, TENSOR
from ccasep.files.store import read_json
from ccasep.report.headlines import headlines
from ccasep.pipeline.jobs.batches import batch_range
from ccasep.pipeline.jobs.digest import code_digest
from ccasep.pipeline.jobs.plan import plan_runs
from ccasep.pipeline.jobs.products import Products
from ccasep.pipeline.jobs.resources import needs
from ccasep.pipeline.jobs.startup import claim_folder, prepare_environment, config_or_exit

prepare_environment()
STARTED = time.time()
CONFIG = config_or_exit(config, ROOT / "config" / "config.yaml", workflow.overwrite_configfiles or [], sys.argv)
RUNS = plan_runs(CONFIG)
MAIN = RUNS[CONFIG.run]
PRODUCTS = Products(RUNS)
THEORY = f"{MAIN.folder}/theory.npz"
ENVIRONMENT = str(ROOT / "envs" / "environment.yaml")
config.clear()
config.update(CONFIG.model_dump())


def any_of(names):
    return "|".join(map(re.escape, names)) or "(?!)"


wildcard_constraints:
    run=any_of(RUNS),
    channel=any_of(CONFIG.channel_names),
    estimator=any_of(e.name for e in CONFIG.patch_estimators),
    adaptive=any_of(e.name for e in CONFIG.cca.estimators if e.method == "adaptive"),
    component=any_of(CONFIG.sky),
    figure=any_of(PRODUCTS.figures),
    dataset="data|noiseless",
    batch=r"\d+-\d+",
    patch=r"l\d{3}_b[+-]\d{2}",


def run_of(wildcards):
    return RUNS[wildcards.run]


def folder_of(wildcards):
    return run_of(wildcards).folder


def settings(*keys):
    """A param that holds only these keys, so that no other re-runs the rule."""
    return lambda wildcards: run_of(wildcards).settings(*keys)


def digest(script, *modules):
    return code_digest(LIBRARY / "scripts" / f"{script}.py", *modules, laws=input_files(CONFIG.components))


def experiment_files(wildcards):
    return run_of(wildcards).experiment_files


def experiment_settings(wildcards):
    return run_of(wildcards).experiment


transform_settings = settings("separation.lmax", "spectra.pure_b")


def measured_maps(wildcards):
    """The CMB maps whose spectrum is wanted, and what kind of spectrum that is."""
    run = run_of(wildcards)
    if wildcards.case:
        return [f"{run.folder}/components/noiseless/cmb.fits"], "noiseless"
    return (run.split_files, "cross") if run.config.spectra.cross else ([f"{run.folder}/components/cmb.fits"], "auto")


def print_outcome():
    summary = Path(MAIN.folder, "summary.json")
    if summary.exists() and summary.stat().st_mtime > STARTED:
        print(headlines(read_json(summary)))
    print(f"Results are in {Path(MAIN.folder).absolute()}")


def memory(job):
    return lambda wildcards, attempt: attempt * needs(job, run_of(wildcards).config, wildcards.get("channel")).megabytes


def minutes(job):
    return lambda wildcards, attempt: attempt * needs(job, run_of(wildcards).config, wildcards.get("channel")).minutes
