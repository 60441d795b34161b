"""One figure of the catalogue, and the numbers in it."""

from typing import TYPE_CHECKING

from ccasep.files.store import write_table
from ccasep.pipeline.config.schema import Config
from ccasep.pipeline.jobs.logs import logged
from ccasep.pipeline.results import Results
from ccasep.report.figures.catalogue import FIGURES
from ccasep.report.figures.style import save_figure

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with logged(snakemake.log[0]):
    results = Results(snakemake.params.folder, Config(**snakemake.config))
    figure, table = FIGURES[snakemake.wildcards.figure].function()(results)
    save_figure(figure, [snakemake.output.png, snakemake.output.pdf])
    write_table(snakemake.output.csv, table)
