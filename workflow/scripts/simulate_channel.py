"""One frequency map, with and without noise."""

from typing import TYPE_CHECKING

from ccasep.channels.instrument import band_of, transfer_of
from ccasep.config.channels import ChannelSettings
from ccasep.files.products import stokes_columns, write_maps
from ccasep.jobs.logs import logged
from ccasep.seeds import stream
from ccasep.simulation.sky import Foreground, draw_cmb, observe, white_noise
from ccasep.theory import Theory

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with logged(snakemake.log[0]):
    settings, channel = snakemake.params.settings, ChannelSettings(**snakemake.params.channel)
    nside, lmax, spin, seed = (settings[key] for key in ("nside", "lmax", "spin", "seed"))
    cmb = draw_cmb(Theory.load(snakemake.input.theory).total(settings["r"], spin, lmax), seed)
    pairs = zip(snakemake.input.foregrounds, settings["sky"].items(), strict=True)
    foregrounds = [Foreground.load(path, *entry) for path, entry in pairs]
    signal = observe(cmb, foregrounds, band_of(channel), transfer_of(channel, nside, lmax, spin), nside)
    noise, covariance = white_noise(
        channel, settings["scan"], nside, len(signal), stream(seed, "observation", channel.name)
    )
    header = {"FREQ": channel.frequency_ghz}
    write_maps(snakemake.output.data, stokes_columns(signal + noise, "uK_CMB", COV=covariance), header)
    write_maps(snakemake.output.noiseless, stokes_columns(signal + 0 * noise, "uK_CMB", COV=covariance), header)
