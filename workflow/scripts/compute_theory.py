"""CMB spectra of the configured cosmology."""

from typing import TYPE_CHECKING

from ccasep.cosmology.theory import compute_theory
from ccasep.files.store import write_arrays
from ccasep.pipeline.config.sections import Cosmology
from ccasep.pipeline.jobs.logs import logged

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with logged(snakemake.log[0]):
    settings = snakemake.params.settings
    write_arrays(snakemake.output[0], vars(compute_theory(Cosmology(**settings["cosmology"]), settings["lmax"])))
