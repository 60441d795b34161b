"""The bandpowers of one realisation."""

from typing import TYPE_CHECKING

from ccasep.files.store import read_arrays, write_json
from ccasep.pipeline.jobs.logs import logged
from ccasep.spectra.bandpowers import Decoupling
from ccasep.uncertainty.budget import realisation_record

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with logged(snakemake.log[0]):
    record = realisation_record(read_arrays(snakemake.input.batch), Decoupling.load(snakemake.input.coupling))
    write_json(snakemake.output[0], record)
