"""The whole chain on one more simulated sky."""

from typing import TYPE_CHECKING

from ccasep.files.store import write_table
from ccasep.jobs.logs import logged
from ccasep.settle import parse_config
from ccasep.theory import Theory
from ccasep.validation.calibration import calibrate_sky

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with logged(snakemake.log[0]):
    config, theory = parse_config(snakemake.params.config), Theory.load(snakemake.input.theory)
    write_table(snakemake.output[0], calibrate_sky(config, theory, int(snakemake.wildcards.sky), snakemake.params.r))
