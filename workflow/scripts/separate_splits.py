"""Each half of the data through the weights found from the whole."""

from typing import TYPE_CHECKING

from ccasep.pipeline.jobs.experiment import load_experiment
from ccasep.pipeline.jobs.logs import logged
from ccasep.separation.components import write_components

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with logged(snakemake.log[0]):
    experiment = load_experiment(snakemake.input.channels, snakemake.input.indices, snakemake.params.experiment)
    separator = experiment.separator
    for index, paths in enumerate((snakemake.output.first, snakemake.output.second)):
        write_components(paths, separator, separator.solve(experiment.indices.values, separator.split(index))[0])
