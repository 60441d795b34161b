"""Component maps, with their noise and separation covariances."""

from typing import TYPE_CHECKING

from ccasep.files.store import read_arrays
from ccasep.pipeline.jobs.experiment import load_experiment
from ccasep.pipeline.jobs.logs import logged
from ccasep.separation.components import write_components
from ccasep.uncertainty.variance import separation_covariance

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with logged(snakemake.log[0]):
    experiment = load_experiment(snakemake.input.channels, snakemake.input.indices, snakemake.params.experiment)
    separator = experiment.separator
    maps, noise = separator.solve(experiment.indices.values, separator.data)
    separation = separation_covariance(map(read_arrays, snakemake.input.variance))
    write_components(snakemake.output, separator, maps, NOISE=noise, SEPARATION=separation)
