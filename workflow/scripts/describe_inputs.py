"""What was understood of every input."""

from typing import TYPE_CHECKING

from ccasep.pipeline.jobs.job import job
from ccasep.files.store import write_text
from ccasep.pipeline.config.survey import describe_inputs

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with job(snakemake) as run:
    write_text(snakemake.output[0], describe_inputs(run.config))
