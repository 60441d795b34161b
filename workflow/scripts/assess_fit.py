"""Residual maps of each channel, and the run's goodness of fit."""

from typing import TYPE_CHECKING

from ccasep.files.products import stokes_columns, write_maps
from ccasep.files.store import write_json
from ccasep.pipeline.jobs.experiment import load_experiment
from ccasep.pipeline.jobs.logs import logged
from ccasep.report.quality import assess

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with logged(snakemake.log[0]) as log:
    experiment = load_experiment(snakemake.input.channels, snakemake.input.indices, snakemake.params.experiment)
    residuals, statistics = assess(experiment)
    for path, stokes in zip(snakemake.output.residuals, residuals, strict=True):
        write_maps(path, stokes_columns(stokes, "uK_CMB"), {"FWHM": experiment.separator.settings.fwhm_arcmin})
    write_json(snakemake.output.fit, statistics)
    for warning in statistics["warnings"]:
        log.warning("%s", warning)
