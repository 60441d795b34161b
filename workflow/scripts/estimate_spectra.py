"""The CMB's bandpowers, with noise, separation and cosmic-variance errors."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ccasep.cosmology.theory import Theory
from ccasep.files.store import read_arrays, write_arrays, write_table
from ccasep.pipeline.jobs.logs import logged
from ccasep.separation.components import read_stokes
from ccasep.spectra.bandpowers import Decoupling
from ccasep.spectra.mask import read_mask
from ccasep.spectra.pseudo import MaskedTransform, pseudo_spectra
from ccasep.uncertainty.budget import measure
from ccasep.uncertainty.realisations import join_samples

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with logged(snakemake.log[0]):
    files, params = snakemake.input, snakemake.params
    transform = MaskedTransform(read_mask(files.mask), **params.transform)
    alms = [transform(np.nan_to_num(read_stokes(path, params.spin))) for path in files.cmb]
    samples, decoupling = join_samples(map(read_arrays, files.samples)), Decoupling.load(files.coupling)
    measurement = measure(
        pseudo_spectra(alms[0], alms[-1]), samples, decoupling, Theory.load(files.theory), params.kind
    )
    write_table(snakemake.output.table, pd.DataFrame(measurement.table()))
    write_arrays(snakemake.output.arrays, measurement.arrays())
