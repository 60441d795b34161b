"""Every estimator's errors on this simulated sky."""

from typing import TYPE_CHECKING

from ccasep.files.store import read_arrays, write_table
from ccasep.pipeline.config.schema import Config
from ccasep.pipeline.jobs.experiment import load_separator
from ccasep.pipeline.jobs.logs import logged
from ccasep.pipeline.results import Results
from ccasep.report.validation.estimators import compare_estimators
from ccasep.report.validation.residuals import true_index_maps
from ccasep.report.validation.truth import as_separated
from ccasep.separation.components import read_stokes

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with logged(snakemake.log[0]):
    files, results = snakemake.input, Results(snakemake.params.folder, Config(**snakemake.config))
    separator = load_separator(files.channels, snakemake.params.separation, results.config.components)
    table = compare_estimators(
        separator,
        [read_arrays(path, "alm")["alm"] for path in files.noiseless],
        as_separated(read_stokes(files.cmb[0], separator.spin), separator.settings),
        {estimator.name: results.indices(estimator.name) for estimator in results.config.cca.estimators},
        true_index_maps(results)["values"],
    )
    write_table(snakemake.output[0], table)
