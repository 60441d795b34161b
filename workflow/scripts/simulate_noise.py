"""Pseudo-spectra of a batch of noise realisations."""

from typing import TYPE_CHECKING

from ccasep.files.store import write_arrays
from ccasep.jobs.batches import batch_range
from ccasep.jobs.experiment import load_experiment
from ccasep.jobs.logs import logged
from ccasep.montecarlo.realisations import noise_realisations
from ccasep.spectra.mask import read_mask
from ccasep.spectra.pseudo import MaskedTransform
from ccasep.theory import Theory

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with logged(snakemake.log[0]):
    experiment = load_experiment(snakemake.input.channels, snakemake.input.indices, snakemake.params.experiment)
    transform = MaskedTransform(read_mask(snakemake.input.mask), **snakemake.params.transform)
    theory, indices = Theory.load(snakemake.input.theory), batch_range(snakemake.wildcards.batch)
    samples = noise_realisations(experiment, transform, theory, indices, **snakemake.params.options)
    write_arrays(snakemake.output[0], samples)
