"""One patch's spectra, fit and posterior."""

from typing import TYPE_CHECKING

from ccasep.cca.fit import inspect_patch
from ccasep.pipeline.jobs.logs import logged
from ccasep.pipeline.jobs.patches import load_method, wanted_centres
from ccasep.report.figures.patch import patch_figure
from ccasep.report.figures.style import save_figure

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with logged(snakemake.log[0]):
    settings = snakemake.params.settings
    method = load_method(snakemake.input, settings)
    details = inspect_patch(method, wanted_centres(dict(snakemake.wildcards), settings["grid"])[0])
    figure = patch_figure(snakemake.wildcards.patch, settings["estimator"]["channels"], details)
    save_figure(figure, snakemake.output)
