"""The whole chain on one more simulated sky."""

from typing import TYPE_CHECKING

from ccasep.cosmology.theory import Theory
from ccasep.files.store import write_table
from ccasep.pipeline.config.load import parse_config
from ccasep.pipeline.jobs.logs import logged
from ccasep.report.validation.calibration import calibrate_sky

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with logged(snakemake.log[0]):
    config, theory = parse_config(snakemake.params.config), Theory.load(snakemake.input.theory)
    write_table(snakemake.output[0], calibrate_sky(config, theory, int(snakemake.wildcards.sky), snakemake.params.r))
