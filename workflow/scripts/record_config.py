"""The config with every default written out, and the versions that ran it."""

from typing import TYPE_CHECKING

from ccasep.pipeline.config.record import record_config
from ccasep.pipeline.jobs.logs import logged

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with logged(snakemake.log[0]):
    record_config(snakemake.output[0], snakemake.params.config)
