"""Pulls and coverage over all the skies."""

from typing import TYPE_CHECKING

import pandas as pd

from ccasep.files.store import read_table, write_table
from ccasep.pipeline.jobs.logs import logged
from ccasep.report.figures.style import save_figure
from ccasep.report.figures.tensor import calibration_figure
from ccasep.report.validation.calibration import summarise_skies

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with logged(snakemake.log[0]):
    skies = pd.concat(map(read_table, snakemake.input))
    summary = summarise_skies(skies)
    write_table(snakemake.output.table, summary)
    save_figure(calibration_figure(skies, summary), [snakemake.output.png, snakemake.output.pdf])
    print(summary.to_string(index=False, float_format="{:.3g}".format, na_rep=""))
