"""The mask for spectra, from the CMB's separation variance."""

from typing import TYPE_CHECKING

from ccasep.files.products import write_maps
from ccasep.pipeline.config.sections import Spectra
from ccasep.pipeline.jobs.logs import logged
from ccasep.separation.components import read_covariance
from ccasep.spectra.mask import analysis_mask

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with logged(snakemake.log[0]):
    covariance = read_covariance(snakemake.input[0], snakemake.params.spin, "SEPARATION")
    write_maps(snakemake.output[0], {"MASK": (analysis_mask(covariance, Spectra(**snakemake.params.settings)), "")})
