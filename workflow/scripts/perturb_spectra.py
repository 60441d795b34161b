"""The change in the CMB's pseudo-spectra under a batch of perturbed index maps."""

from typing import TYPE_CHECKING

from ccasep.files.store import write_arrays
from ccasep.pipeline.jobs.batches import batch_range
from ccasep.pipeline.jobs.experiment import load_experiment, smooth_files
from ccasep.pipeline.jobs.logs import logged
from ccasep.spectra.mask import read_mask
from ccasep.spectra.pseudo import MaskedTransform
from ccasep.uncertainty.realisations import perturbed_realisations

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with logged(snakemake.log[0]):
    experiment = load_experiment(snakemake.input.channels, snakemake.input.indices, snakemake.params.experiment)
    transform = MaskedTransform(read_mask(snakemake.input.mask), **snakemake.params.transform)
    files, indices = snakemake.input.noiseless, batch_range(snakemake.wildcards.batch)
    noiseless = smooth_files(files, experiment.separator) if files else None
    samples = perturbed_realisations(experiment, transform, indices, snakemake.params.draws, noiseless)
    write_arrays(snakemake.output[0], samples)
