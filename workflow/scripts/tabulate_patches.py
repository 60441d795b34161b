"""All the patches of one estimator, with their errors and the final sample."""

from typing import TYPE_CHECKING

import pandas as pd

from ccasep.cca.fit import join
from ccasep.cca.table import check_convergence, patch_table
from ccasep.files.store import read_arrays, write_table
from ccasep.pipeline.config.sections import Estimator
from ccasep.pipeline.jobs.logs import logged

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with logged(snakemake.log[0]):
    fits, estimator = (join([read_arrays(path) for path in snakemake.input]), Estimator(**snakemake.params.estimator))
    check_convergence(fits, snakemake.params.min_converged, estimator.name)
    write_table(snakemake.output[0], pd.DataFrame(patch_table(fits, snakemake.params.names, estimator)))
