"""The change in every component under a batch of perturbed index maps."""

from typing import TYPE_CHECKING

from ccasep.files.store import write_arrays
from ccasep.pipeline.jobs.batches import batch_range
from ccasep.pipeline.jobs.experiment import load_experiment, load_separator
from ccasep.pipeline.jobs.logs import logged
from ccasep.uncertainty.variance import variance_sums

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with logged(snakemake.log[0]):
    files, settings = snakemake.input, snakemake.params.experiment
    experiment = load_experiment(files.channels, files.indices, settings)
    tracer = load_separator(files.tracer, settings["tracer"], settings["model"])
    write_arrays(snakemake.output[0], variance_sums(experiment, tracer, batch_range(snakemake.wildcards.batch)))
