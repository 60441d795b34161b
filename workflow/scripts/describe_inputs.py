"""What was understood of every input."""

from typing import TYPE_CHECKING

from ccasep.channels.survey import describe_inputs
from ccasep.files.store import write_text
from ccasep.pipeline.config.schema import Config
from ccasep.pipeline.jobs.logs import logged

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with logged(snakemake.log[0]):
    write_text(snakemake.output[0], describe_inputs(Config(**snakemake.config)))
