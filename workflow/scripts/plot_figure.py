"""One figure of the catalogue, and the numbers in it."""

from typing import TYPE_CHECKING

from ccasep.config.schema import Config
from ccasep.figures.catalogue import FIGURES
from ccasep.figures.style import save_figure
from ccasep.files.store import write_table
from ccasep.jobs.logs import logged
from ccasep.results import Results

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with logged(snakemake.log[0]):
    results = Results(snakemake.params.folder, Config(**snakemake.config))
    figure, table = FIGURES[snakemake.wildcards.figure].function()(results)
    save_figure(figure, [snakemake.output.png, snakemake.output.pdf])
    write_table(snakemake.output.csv, table)
