"""Each half of the data through the weights found from the whole."""

from typing import TYPE_CHECKING

from ccasep.pipeline.jobs.job import job
from ccasep.pipeline.stages.separation import separate_splits, write_components

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with job(snakemake) as run:
    write_components(snakemake.output.first, separate_splits(run, 0))
    write_components(snakemake.output.second, separate_splits(run, 1))
