"""The bandpowers, windows and covariance as a SACC file."""

from typing import TYPE_CHECKING

from ccasep.files.store import read_arrays
from ccasep.pipeline.jobs.logs import logged
from ccasep.spectra.export import write_sacc

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with logged(snakemake.log[0]):
    write_sacc(snakemake.output[0], read_arrays(snakemake.input[0]))
