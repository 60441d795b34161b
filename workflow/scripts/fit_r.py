"""The likelihood of the tensor-to-scalar ratio."""

from typing import TYPE_CHECKING

import pandas as pd

from ccasep.cosmology.theory import Theory
from ccasep.files.store import read_arrays, write_json, write_table
from ccasep.likelihood.tensor_ratio import fit_r
from ccasep.pipeline.config.sections import Likelihood
from ccasep.pipeline.jobs.logs import logged
from ccasep.spectra.mask import read_mask

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with logged(snakemake.log[0]):
    files, settings = snakemake.input, Likelihood(**snakemake.params.settings["likelihood"])
    numbers, curves = fit_r(read_arrays(files.spectra), Theory.load(files.theory), read_mask(files.mask), settings)
    write_json(snakemake.output.numbers, numbers)
    write_table(snakemake.output.curves, pd.DataFrame(curves))
