"""The true components at the beam, resolution and frequency of the separated ones."""

from typing import TYPE_CHECKING

from ccasep.emission.mixing import SkyModel
from ccasep.files.products import stokes_columns, write_maps
from ccasep.pipeline.config.sections import Separation
from ccasep.pipeline.jobs.logs import logged
from ccasep.report.validation.truth import as_separated, at_reference, load_foregrounds
from ccasep.separation.components import read_stokes

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with logged(snakemake.log[0]):
    settings = snakemake.params.settings
    foregrounds = load_foregrounds(snakemake.input.foregrounds, settings["sky"])
    cmb = read_stokes(snakemake.input.cmb[0], settings["spin"])
    for path, component in zip(
        snakemake.output, SkyModel.from_settings(settings["components"]).components, strict=True
    ):
        if component.name in foregrounds:
            stokes = at_reference(foregrounds[component.name], component)
        else:
            stokes = cmb * (component.name == "cmb")
        write_maps(path, stokes_columns(as_separated(stokes, Separation(**settings["separation"])), component.unit))
