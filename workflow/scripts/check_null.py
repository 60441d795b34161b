"""The half-difference null test."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ccasep.files.store import read_arrays, write_json, write_table
from ccasep.pipeline.jobs.logs import logged
from ccasep.separation.components import read_stokes
from ccasep.spectra.bandpowers import Decoupling
from ccasep.spectra.mask import read_mask
from ccasep.spectra.pseudo import MaskedTransform, pseudo_spectra
from ccasep.uncertainty.null_test import null_test

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with logged(snakemake.log[0]):
    files, params = snakemake.input, snakemake.params
    first, second = (np.nan_to_num(read_stokes(path, params.spin)) for path in files.cmb)
    alm = MaskedTransform(read_mask(files.mask), **params.transform)((first - second) / 2)
    decoupling = Decoupling.load(files.coupling)
    simulated = np.concatenate([decoupling(read_arrays(path, "dd")["dd"]) for path in files.samples])
    columns, probabilities = null_test(decoupling(pseudo_spectra(alm, alm)), simulated)
    write_table(snakemake.output.table, pd.DataFrame(decoupling.limits | columns))
    write_json(snakemake.output.probabilities, probabilities)
