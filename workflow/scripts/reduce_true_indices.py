"""The true spectral parameters at the resolution of the estimates."""

from typing import TYPE_CHECKING

from ccasep.emission.mixing import SkyModel
from ccasep.files.store import write_arrays
from ccasep.pipeline.jobs.logs import logged
from ccasep.report.validation.truth import load_foregrounds, true_indices

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with logged(snakemake.log[0]):
    settings = snakemake.params.settings
    foregrounds, model = (
        load_foregrounds(snakemake.input, settings["sky"]),
        SkyModel.from_settings(settings["components"]),
    )
    write_arrays(snakemake.output[0], true_indices(foregrounds, model, settings["nside"]))
