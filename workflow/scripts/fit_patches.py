"""CCA on a batch of patches, or on the one that the target names."""

from typing import TYPE_CHECKING

from ccasep.cca.fit import fit_patches
from ccasep.cca.table import patch_record
from ccasep.files.store import write_arrays, write_json
from ccasep.pipeline.jobs.logs import logged
from ccasep.pipeline.jobs.patches import load_method, wanted_centres

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with logged(snakemake.log[0]):
    settings = snakemake.params.settings
    method = load_method(snakemake.input, settings)
    fits = fit_patches(method, wanted_centres(dict(snakemake.wildcards), settings["grid"]))
    if snakemake.wildcards.get("patch"):
        write_json(snakemake.output[0], patch_record(fits, method.model.names, snakemake.params.errors))
    else:
        write_arrays(snakemake.output[0], fits)
