"""Index and error maps from the table of patches."""

from typing import TYPE_CHECKING

from ccasep.files.store import read_table, write_arrays
from ccasep.indices.blend import Blend
from ccasep.indices.overlap import OverlapErrors
from ccasep.pipeline.jobs.logs import logged

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with logged(snakemake.log[0]):
    params = snakemake.params
    blend = Blend(read_table(snakemake.input[0]), params.size_deg, params.nside)
    maps = blend.maps(params.names)
    maps.save(snakemake.output.maps, params.names)
    write_arrays(snakemake.output.correlations, vars(OverlapErrors.of(blend, params.names, maps.errors)))
