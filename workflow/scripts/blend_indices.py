"""Index and error maps from the table of patches."""

from typing import TYPE_CHECKING

from ccasep.files.store import read_table
from ccasep.indices.blend import Blend
from ccasep.jobs.logs import logged

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with logged(snakemake.log[0]):
    params = snakemake.params
    blend = Blend(read_table(snakemake.input[0]), params.size_deg, params.nside)
    blend.maps(params.names).save(snakemake.output, params.names)
