"""The change in every component under a batch of perturbed index maps."""

from typing import TYPE_CHECKING

from ccasep.files.store import write_arrays
from ccasep.jobs.batches import batch_range
from ccasep.jobs.experiment import load_experiment
from ccasep.jobs.logs import logged
from ccasep.montecarlo.variance import variance_sums

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with logged(snakemake.log[0]):
    experiment = load_experiment(
        snakemake.input.channels, snakemake.input.indices, snakemake.params.experiment
    )
    write_arrays(snakemake.output[0], variance_sums(experiment, batch_range(snakemake.wildcards.batch)))
