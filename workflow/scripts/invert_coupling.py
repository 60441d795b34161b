"""The operator from pseudo-spectra to bandpowers, and their windows."""

from typing import TYPE_CHECKING

from ccasep.files.store import write_arrays
from ccasep.pipeline.config.sections import Separation
from ccasep.pipeline.jobs.logs import logged
from ccasep.separation.separator import output_transfer
from ccasep.spectra.bandpowers import decoupling_for
from ccasep.spectra.mask import read_mask

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with logged(snakemake.log[0]):
    settings = snakemake.params.settings
    transfer = output_transfer(Separation(**settings["separation"]), settings["spin"])
    result = decoupling_for(
        read_mask(snakemake.input[0]), transfer, snakemake.params.edges, settings["spin"], pure_b=settings["pure_b"]
    )
    write_arrays(snakemake.output[0], vars(result))
