"""Cheap checks of a channel's files, and an account of what was understood."""

import numpy as np

from ccasep.base.errors import InputError
from ccasep.channels.amplitude import check_amplitude
from ccasep.channels.instrument import band_of
from ccasep.channels.noise_sources import noise_source
from ccasep.channels.observation import companion
from ccasep.channels.settings import ChannelSettings, MapFile
from ccasep.channels.sources import MASK_NAMES, StokesSource, scalar_source, stokes_source
from ccasep.emission.bandpass import Band
from ccasep.sphere.pixels import npix

_LEAST_LMAX = 16  # two multipoles per nside, at the lowest nside of a run


def sampled_share(settings: MapFile) -> float:
    """Of the sky that a mask or hit map keeps; 0 if the file is too slow to sample."""
    source = scalar_source(settings, MASK_NAMES)
    values = source.table.sample(source.column)
    return 0.0 if values is None else float(np.mean(values > 0))


def survey_channel(channel: ChannelSettings, spin: int) -> float:
    """The share of the sky on which a channel has data, judged from its headers and a sample of its values.

    It refuses files that could not be read later, and limits `channel.lmax` to what the map's pixels hold.
    """
    band = band_of(channel)
    source = stokes_source(channel, spin, band)
    table = source.tables[0]
    channel.lmax = min(channel.lmax, 3 * source.nside - 1)
    if channel.lmax < _LEAST_LMAX:
        raise InputError(f"{table.path} has nside {source.nside}, too coarse to fit. It needs 8 or more.")
    for path in channel.noise.simulations or ():
        companion(channel, [path], source, spin)
    for paths in channel.splits or ():
        companion(channel, paths, source, spin)
    if not channel.noise.simulations:
        noise_source(source, channel, band)
    stored_share = table.length / npix(table.nside)
    values = table.sample(source.columns[0])
    if values is None:
        return stored_share
    check_amplitude(source, values * source.factors[0], channel.frequency_ghz)
    return stored_share * float(np.mean(np.isfinite(values) & (values != 0)))


def _describe_map(source: StokesSource) -> list[str]:
    """A line for each Stokes parameter, one for the pixels, and one for each assumption."""
    lines = []
    for table, column, unit, factor in zip(source.tables, source.columns, source.units, source.factors, strict=True):
        lines.append(f"{column} of {table.path}, in {unit} ({factor:.6g} uK_CMB)")
    table = source.tables[0]
    layout = [f"nside {table.nside}", "NESTED" if table.nested else "RING", source.frame]
    if source.spin:
        layout.append(source.convention)
    if table.index_column:
        layout.append("partial sky")
    lines.append(", ".join(layout))
    return lines + [f"note: {note}" for note in source.notes]


def _describe_noise(channel: ChannelSettings, source: StokesSource | None, band: Band) -> str:
    """Where its level comes from, and any smoothing. A simulated channel has no `source`."""
    noise = channel.noise
    if source is None:
        origin = f"{noise.depth_uk_arcmin} uK_CMB arcmin"
    elif noise.simulations:
        origin = f"{len(noise.simulations)} simulations"
    else:
        origin = noise_source(source, channel, band).description
    if noise.smoothed_fwhm_arcmin:
        origin += f", then smoothed by {noise.smoothed_fwhm_arcmin:g}'"
    return f"noise: {origin}"


def _describe_beam(channel: ChannelSettings) -> str:
    """Its form and width, the pixel window and the channel's lmax."""
    form = f"{channel.beam.file}, about" if channel.beam else "Gaussian,"
    window = "with" if channel.pixel_window else "without"
    return f"beam: {form} {channel.fwhm_arcmin:g}', {window} pixel window, used to l = {channel.lmax}"


def _describe_band(channel: ChannelSettings, band: Band) -> str:
    """Its form and its mean frequency."""
    form = "one frequency"
    if channel.bandpass:
        form = channel.bandpass.file or f"top hat of {channel.bandpass.width_ghz:g} GHz"
    return f"band: {form}, mean {band.mean_ghz:.5g} GHz"


def describe_channel(channel: ChannelSettings, spin: int) -> list[str]:
    """Lines for the user to check: how the map, its splits, its noise, its beam and its band were understood."""
    band = band_of(channel)
    source = stokes_source(channel, spin, band) if channel.map else None
    lines = _describe_map(source) if source else ["simulated"]
    lines += [f"split: {', '.join(paths)}" for paths in channel.splits or ()]
    return [*lines, _describe_noise(channel, source, band), _describe_beam(channel), _describe_band(channel, band)]
