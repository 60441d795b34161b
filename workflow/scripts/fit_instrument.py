"""Fit the channels' angles, offsets, leakage and shared noise to the data, and write the fit and its tables."""

from typing import TYPE_CHECKING

from ccasep.pipeline.snakemake.job import job
from ccasep.pipeline.stages.instrument import fit_instrument, write_instrument

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with job(snakemake) as run:
    write_instrument(dict(snakemake.output.items()), fit_instrument(run))
