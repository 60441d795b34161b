"""One frequency map, brought to the standard form."""

from typing import TYPE_CHECKING

from ccasep.base.errors import naming
from ccasep.channels.prepare import prepare_channel
from ccasep.channels.settings import ChannelSettings
from ccasep.pipeline.jobs.logs import logged

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with logged(snakemake.log[0]), naming(f"channels[{snakemake.wildcards.channel}]"):
    channel = prepare_channel(ChannelSettings(**snakemake.params.channel), **snakemake.params.settings)
    channel.save(snakemake.output[0])
