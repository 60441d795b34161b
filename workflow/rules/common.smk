# The config, and the helpers that all rules share.

import os
import re
import sys
import time
from pathlib import Path

# Snakemake does not promise to keep the attributes of `workflow` that are used here, so its version has an upper bound.
ROOT = Path(str(workflow.current_basedir)).resolve().parents[1]
LIBRARY = ROOT / "workflow"
if (LIBRARY / "ccasep").is_dir() and str(LIBRARY) not in sys.path[:1]:
    # A checkout runs its own library, installed or not.
    sys.path.insert(0, str(LIBRARY))

from pydantic_core import to_jsonable_python

import ccasep
from ccasep.base.settings import input_files
from ccasep.files.store import read_json
from ccasep.pipeline.batches import batch_range
from ccasep.pipeline.config.derived import (
    allows_model_error,
    channel_draws,
    fitting_estimator,
    foreground_tracer,
    further_fitted_channels,
    keeps_flaw_patterns,
    moment_resolution,
    noise_batches,
    noise_lmax,
    noise_options,
    noise_pair,
    patch_batches,
    perturbation_batches,
    quality_separation,
    result_channels,
    separating_estimators,
    simulated_datasets,
    sky_filter,
    calibration_config,
    variance_separation,
)
from ccasep.pipeline.config.low_resolution import (
    joins_r,
    low_resolution_channels,
    low_resolution_limits,
    low_resolution_method,
    qml_edges,
)
from ccasep.pipeline.config.record import record_config
from ccasep.pipeline.config.repairs import (
    footprint_channels,
    footprint_settings,
    hole_diameter_deg,
    keeps_gaps_of_splits,
)
from ccasep.pipeline.config.release_defaults import newer_defaults_note
from ccasep.pipeline.snakemake.digest import code_digest
from ccasep.pipeline.snakemake.earlier_release import StoredRun, protect_stored
from ccasep.pipeline.snakemake.identity import with_identities
from ccasep.pipeline.snakemake.params import (
    cross_spectra_files,
    low_resolution_files,
    noiseless_files,
    ratio_files,
    selected_settings,
    separation_files,
)
from ccasep.pipeline.snakemake import resources as costs
from ccasep.pipeline.snakemake.startup import claim_or_exit, config_or_exit, prepare_environment, read_request
from ccasep.pipeline.snakemake.targets import SUMMARY_GROUPS, Targets
from ccasep.pipeline.snakemake.threads import transform_threads
from ccasep.pipeline.snakemake.user_laws import law_fingerprint
from ccasep.pipeline.paths import Paths
from ccasep.pipeline.snakemake.progress.transcript import WATCHED, expectations_line
from ccasep.pipeline.snakemake.warm.start import command_prefix
from ccasep.report.figures.catalogue import FIGURES, PATCHES, SUMMARY, TENSOR
from ccasep.report.headlines import headlines

prepare_environment()
STARTED = time.time()
REQUEST = read_request(sys.argv)
PREFIX = workflow.modifier.path_modifier.prefix or ""
FOREIGN_RULES = list(workflow.rules)  # those of a workflow that uses this one as a module
CONFIG = config_or_exit(config, workflow.configfiles, REQUEST.targets, PREFIX)
MAIN = Paths.of_run(CONFIG)
RUNS = MAIN.family()
VARIANTS_WITH_SPECTRA = [MAIN.variant(name) for name, variant in CONFIG.variants.items() if variant.with_spectra]
ANY_RUN = Paths.with_wildcard(CONFIG)
TARGETS = Targets(MAIN)
STORED = StoredRun(CONFIG, PREFIX)
KEEPS_STORED = STORED.is_kept and not REQUEST.forces_all
SPECTRA_FILES = cross_spectra_files(CONFIG)
LAW_VALUES = law_fingerprint(CONFIG)
ENVIRONMENT = str(ROOT / "envs" / "environment.yaml")
config.clear()
config.update(CONFIG.model_dump())


def any_of(names):
    """Return a pattern that matches just these names."""
    return "|".join(map(re.escape, names)) or "(?!)"


wildcard_constraints:
    run=any_of(RUNS),
    channel=any_of(CONFIG.channel_names),
    estimator=any_of(e.name for e in CONFIG.patch_estimators),
    adaptive=any_of(e.name for e in CONFIG.cca.estimators or () if e.method == "adaptive"),
    component=any_of(CONFIG.sky),
    figure=any_of(TARGETS.possible_figures),
    dataset="data|noiseless" if CONFIG.simulated else "data",
    batch=r"\d+-\d+",
    patch=r"l\d{3}_b[+-]\d{2}",


def paths_of(wildcards):
    """Return the paths of the run, variant or control that a job belongs to."""
    return RUNS[wildcards.run]


def config_of(wildcards):
    """Return the config of the run, variant or control that a job belongs to."""
    return paths_of(wildcards).config


def settings(*keys):
    """Return a param of just these keys and the files that they name, so that nothing else re-runs the rule."""
    return lambda wildcards: with_identities(selected_settings(config_of(wildcards), *keys))


def derived(function):
    """Return a param of what a function makes of the config, so that only a change in that re-runs the rule."""
    return lambda wildcards: with_identities(to_jsonable_python(function(config_of(wildcards))))


def channel_settings(wildcards):
    """Return a param that holds the job's channel."""
    return with_identities(config_of(wildcards).channel(wildcards.channel).model_dump())


def cross_spectra_settings(wildcards):
    """Return a param that holds the choice of cross-spectra and their fit, with every file that they are read from.

    Those files are no rule's input, since Snakemake would read braces and angle brackets in their paths as its own.
    """
    if not CONFIG.cross_spectra:
        return None
    return with_identities([selected_settings(CONFIG, "cross_spectra", "likelihood"), SPECTRA_FILES])


def estimator_settings(wildcards):
    """Return a param that holds the job's estimator."""
    return config_of(wildcards).estimator(wildcards.estimator).model_dump()


def digest(script, *modules, all_stages=False):
    """Return a param that changes with the code behind a script. It is worked out only for jobs in the graph."""
    path = LIBRARY / "scripts" / f"{script}.py"
    laws = tuple(path for path in input_files([CONFIG.components, CONFIG.sky]) if path.endswith(".py"))
    return lambda wildcards: code_digest(path, *modules, laws=laws, law_values=LAW_VALUES, all_stages=all_stages)


def figure_digest(wildcards):
    """Return the param that changes with the code of one figure, whose module the script imports only as it runs."""
    return digest("plot_figure", f"ccasep.report.figures.{FIGURES[wildcards.figure].module}")(wildcards)


def caption_of(figure):
    """Return a figure's caption, as the report and the page show it."""
    return (LIBRARY / "report" / "figures" / f"{figure}.rst").read_text(encoding="utf-8")


def patch_files(wildcards):
    """Return all the batches of an estimator, or of the one whose fits it shares."""
    paths = paths_of(wildcards)
    owner = fitting_estimator(paths.config, wildcards.estimator)
    return [paths.patch_batch(owner, batch) for batch in patch_batches(paths.config)]


def main_separation_files(wildcards):
    """Return the channels and index maps of the run's own separation."""
    return separation_files(paths_of(wildcards), config_of(wildcards).separation)


def mask_file(wildcards):
    """Return the mask for spectra."""
    return paths_of(wildcards).mask()


def batch_files(kind, batches):
    """Return an input of all the Monte Carlo's batches of one kind."""
    return lambda wildcards: [
        paths_of(wildcards).monte_carlo_batch(kind, batch) for batch in batches(config_of(wildcards))
    ]


def foreground_bias_files(wildcards):
    """Return what the foreground bias of the data's spectra, or of the noiseless ones, comes from."""
    if config_of(wildcards).spectra.foreground_bias == "moments" and not wildcards.case:
        return paths_of(wildcards).channel_spectra("npz")
    return batch_files("perturbed", perturbation_batches)(wildcards)


def single_realisation_file(wildcards):
    """Return the file of the batch that holds just the job's realisation."""
    index = int(wildcards["index"])
    return paths_of(wildcards).monte_carlo_batch(wildcards.kind, range(index, index + 1))


def sized_by(cost, usual_fraction=0.4):
    """Return a rule's resources, from one of `costs`, with more for each further attempt.

    A job usually takes `usual_fraction` of the time that its cost allows. That sets the time left in the display.
    """

    def megabytes(wildcards, attempt):
        return attempt * costs.needs(cost, config_of(wildcards), wildcards.get("channel")).megabytes

    def minutes(wildcards, attempt):
        return attempt * costs.needs(cost, config_of(wildcards), wildcards.get("channel")).minutes

    minutes.usual_seconds = lambda: costs.usual_seconds(cost, CONFIG, usual_fraction)
    return {"mem_mb": megabytes, "runtime": minutes}


LIGHT = sized_by(costs.other, usual_fraction=0)


def shared_cores(wildcards):
    """Return the threads for a job that others wait for. Half of the cores leave room for others beside it."""
    # On a cluster node, Snakemake counts the cores of the node and not those that were asked for.
    return 1 if workflow.remote_exec else transform_threads(workflow.cores)


def print_notes():
    """Say if stored results are kept, and if newer defaults exist."""
    for note in (STORED.note if KEEPS_STORED else None, newer_defaults_note(CONFIG.defaults)):
        if note and workflow.is_main_process:
            print(f"ccasep: {note}.", file=sys.stderr)


def start_run():
    """Claim the folder, and have local jobs start warm unless this is part of a larger workflow."""
    claim_or_exit(Path(MAIN.folder))
    if STORED.version and not KEEPS_STORED:  # or a later run would take what this one makes for that release's
        record_config(PREFIX + MAIN.recorded_config(), CONFIG.model_dump())
    if Path(workflow.basedir).resolve() == ROOT and (prefix := command_prefix()):
        literal = prefix.replace("{", "{{").replace("}", "}}")
        shell.prefix(f"set -euo pipefail; {literal}")
    if os.environ.get(WATCHED):
        print(expectations_line(workflow.rules))


def print_outcome():
    """Print the headlines, if this run made them, and where the results are."""
    summary = Path(MAIN.summary())
    if summary.exists() and summary.stat().st_mtime > STARTED:
        print(headlines(read_json(summary)))
    print(f"Results are in {Path(MAIN.folder).absolute()}")
    page = Path(MAIN.page())
    if page.exists() and page.stat().st_mtime > STARTED:
        print(f"Start with {page.absolute().as_uri()}")
