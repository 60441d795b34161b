"""Cheap checks of a channel's files, and an account of what was understood."""

import numpy as np

from ccasep.base.errors import InputError
from ccasep.channels.instrument import band_of
from ccasep.channels.noise_sources import noise_source
from ccasep.channels.observation import companion
from ccasep.channels.settings import ChannelSettings, MapFile
from ccasep.channels.sources import StokesSource, check_amplitude, scalar_source, stokes_source
from ccasep.sphere.pixels import npix


def sampled_share(settings: MapFile) -> float:
    """Of the sky that a mask or hit map keeps; 0 if the file is too slow to sample."""
    table, column, *_ = scalar_source(settings, ["MASK"])
    values = table.sample(column)
    return 0.0 if values is None else float(np.mean(values > 0))


def survey_channel(channel: ChannelSettings, spin: int) -> float:
    source = stokes_source(channel, spin, band_of(channel))
    channel.lmax = min(channel.lmax, 3 * source.nside - 1)
    if channel.lmax < 16:
        raise InputError(f"{source.tables[0].path} has nside {source.nside}, too coarse to fit. It needs 8 or more.")
    for paths in [*([path] for path in channel.noise.simulations or ()), *(channel.splits or ())]:
        companion(channel, paths, source, spin)
    if not channel.noise.simulations:
        noise_source(source, channel, band_of(channel))
    table = source.tables[0]
    share = table.length / npix(table.nside)
    if (values := table.sample(source.columns[0])) is not None:
        check_amplitude(source, values * source.factors[0], channel.frequency_ghz)
        share *= float(np.mean(np.isfinite(values) & (values != 0)))
    return share


def _describe_map(source: StokesSource) -> list[str]:
    lines = [
        f"{column} of {table.path}, in {unit} ({factor:.6g} uK_CMB)"
        for table, column, unit, factor in zip(source.tables, source.columns, source.units, source.factors, strict=True)
    ]
    table = source.tables[0]
    layout = f"nside {table.nside}, {'NESTED' if table.nested else 'RING'}, {source.frame}"
    layout += f", {source.convention}" * (len(lines) == 2) + ", partial sky" * bool(table.index_column)
    return [*lines, layout, *(f"note: {note}" for note in source.notes)]


def describe_channel(channel: ChannelSettings, spin: int) -> list[str]:
    band, noise = band_of(channel), channel.noise
    lines, origin = ["simulated"], f"{noise.depth_uk_arcmin} uK_CMB arcmin"
    if channel.map:
        source = stokes_source(channel, spin, band)
        lines = _describe_map(source)
        origin = (
            f"{len(noise.simulations)} simulations"
            if noise.simulations
            else noise_source(source, channel, band).description
        )
    origin += f", then smoothed by {noise.smoothed_fwhm_arcmin:g}'" if noise.smoothed_fwhm_arcmin else ""
    beam = f"{channel.beam.file}, about" if channel.beam else "Gaussian,"
    window = "with" if channel.pixel_window else "without"
    shape = "one frequency"
    if channel.bandpass:
        shape = channel.bandpass.file or f"top hat of {channel.bandpass.width_ghz:g} GHz"
    return [
        *lines,
        *(f"split: {', '.join(paths)}" for paths in channel.splits or ()),
        f"noise: {origin}",
        f"beam: {beam} {channel.fwhm_arcmin:g}', {window} pixel window, used to l = {channel.lmax}",
        f"band: {shape}, mean {band.mean_ghz:.5g} GHz",
    ]
