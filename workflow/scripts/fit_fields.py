"""Adaptive index and error maps, straight from the channels."""

from dataclasses import asdict
from typing import TYPE_CHECKING

from ccasep.channels.channel import load_channels
from ccasep.emission.mixing import SkyModel
from ccasep.files.store import write_arrays
from ccasep.indices.adaptive import fit_fields
from ccasep.pipeline.jobs.logs import logged

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with logged(snakemake.log[0]):
    params, model = snakemake.params, SkyModel.from_settings(snakemake.params.model)
    maps, posterior = fit_fields(load_channels(snakemake.input, params.nside, params.lmax), model, params.nside)
    maps.save(snakemake.output.maps, model.names)
    write_arrays(snakemake.output.correlations, asdict(posterior))
