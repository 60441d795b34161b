"""The run's headline numbers."""

from typing import TYPE_CHECKING

from ccasep.files.store import write_json
from ccasep.pipeline.config.schema import Config
from ccasep.pipeline.jobs.logs import logged
from ccasep.pipeline.results import Results
from ccasep.report.summary import summarise

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with logged(snakemake.log[0]):
    write_json(snakemake.output[0], summarise(Results(snakemake.params.folder, Config(**snakemake.config))))
