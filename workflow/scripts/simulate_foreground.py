"""One true foreground, without a beam, and the maps of its varying parameters."""

from typing import TYPE_CHECKING

from ccasep.files.products import write_maps
from ccasep.pipeline.jobs.logs import logged
from ccasep.simulation.foregrounds import make_foreground

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with logged(snakemake.log[0]):
    component = snakemake.params.component
    foreground = make_foreground(snakemake.wildcards.component, component, **snakemake.params.settings)
    write_maps(snakemake.output[0], foreground.columns(), {"FREQ": component["reference_ghz"]})
