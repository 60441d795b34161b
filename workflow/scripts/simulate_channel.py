"""One frequency map: with noise, without, and perhaps in two halves."""

from typing import TYPE_CHECKING

from ccasep.channels.settings import ChannelSettings
from ccasep.cosmology.theory import Theory
from ccasep.pipeline.jobs.logs import logged
from ccasep.simulation.observe import write_channel
from ccasep.simulation.sky import Foreground, draw_cmb

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with logged(snakemake.log[0]):
    settings, theory = snakemake.params.settings, Theory.load(snakemake.input.theory)
    cmb = draw_cmb(theory.total(settings["r"], settings["spin"], settings["lmax"]), settings["seed"])
    pairs = zip(snakemake.input.foregrounds, settings["sky"].items(), strict=True)
    foregrounds = [Foreground.load(path, *entry) for path, entry in pairs]
    write_channel(dict(snakemake.output), ChannelSettings(**snakemake.params.channel), cmb, foregrounds, settings)
