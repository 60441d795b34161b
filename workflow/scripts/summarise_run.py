"""The run's headline numbers."""

from typing import TYPE_CHECKING

from ccasep.config.schema import Config
from ccasep.files.store import write_json
from ccasep.jobs.logs import logged
from ccasep.results import Results
from ccasep.summary import summarise

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with logged(snakemake.log[0]):
    write_json(snakemake.output[0], summarise(Results(snakemake.params.folder, Config(**snakemake.config))))
