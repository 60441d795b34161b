"""Component maps, with their noise and separation covariances."""

from typing import TYPE_CHECKING

from ccasep.files.store import read_arrays
from ccasep.jobs.experiment import load_experiment
from ccasep.jobs.logs import logged
from ccasep.montecarlo.variance import separation_covariance
from ccasep.separation.components import write_components
from ccasep.separation.separator import combine

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with logged(snakemake.log[0]):
    experiment = load_experiment(
        snakemake.input.channels, snakemake.input.indices, snakemake.params.experiment
    )
    separator, weights = experiment.separator, experiment.weights()
    write_components(
        snakemake.output,
        separator,
        combine(weights, separator.data),
        NOISE=separator.noise_covariance(weights),
        SEPARATION=separation_covariance(map(read_arrays, snakemake.input.variance)),
    )
