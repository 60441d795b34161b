"""This run's numbers beside the paper's."""

from typing import TYPE_CHECKING

from ccasep.files.pages import write_page
from ccasep.files.store import read_table, write_table
from ccasep.pipeline.config.schema import Config
from ccasep.pipeline.jobs.logs import logged
from ccasep.pipeline.results import Results
from ccasep.report.validation.paper import paper_comparison

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with logged(snakemake.log[0]):
    errors = read_table(snakemake.input.errors[0]) if snakemake.input.errors else None
    table = paper_comparison(Results(snakemake.params.folder, Config(**snakemake.config)), errors)
    write_table(snakemake.output.csv, table)
    write_page(snakemake.output.html, table)
