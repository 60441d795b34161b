"""Pseudo-spectra of a batch of noise realisations."""

from typing import TYPE_CHECKING

from ccasep.cosmology.theory import Theory
from ccasep.files.store import write_arrays
from ccasep.pipeline.jobs.batches import batch_range
from ccasep.pipeline.jobs.experiment import load_experiment
from ccasep.pipeline.jobs.logs import logged
from ccasep.spectra.mask import read_mask
from ccasep.spectra.pseudo import MaskedTransform
from ccasep.uncertainty.realisations import noise_realisations

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with logged(snakemake.log[0]):
    experiment = load_experiment(snakemake.input.channels, snakemake.input.indices, snakemake.params.experiment)
    transform = MaskedTransform(read_mask(snakemake.input.mask), **snakemake.params.transform)
    theory, indices = Theory.load(snakemake.input.theory), batch_range(snakemake.wildcards.batch)
    samples = noise_realisations(experiment, transform, theory, indices, **snakemake.params.options)
    write_arrays(snakemake.output[0], samples)
