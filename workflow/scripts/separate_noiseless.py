"""A simulation's noiseless maps through the weights found from its noisy ones."""

from typing import TYPE_CHECKING

from ccasep.pipeline.jobs.experiment import load_experiment, smooth_files
from ccasep.pipeline.jobs.logs import logged
from ccasep.separation.components import write_components

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with logged(snakemake.log[0]):
    experiment = load_experiment(snakemake.input.channels, snakemake.input.indices, snakemake.params.experiment)
    separator = experiment.separator
    maps, _ = separator.solve(experiment.indices.values, smooth_files(snakemake.input.noiseless, separator))
    write_components(snakemake.output, separator, maps)
