"""A simulated channel's files."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ccasep.base.arrays import Array
from ccasep.base.seeds import stream
from ccasep.base.stokes import covariance_root, draw_correlated, mean_variance
from ccasep.channels.instrument import band_of, transfer_of
from ccasep.channels.noise import depth_covariance
from ccasep.channels.settings import ChannelSettings
from ccasep.files.products import stokes_columns, write_maps
from ccasep.files.store import PathLike
from ccasep.simulation.scan import noise_pattern
from ccasep.simulation.sky import Foreground
from ccasep.sphere.harmonics import analyse_precisely, filtered, lmax_of, spin_of, synthesise


def _noise_covariance(channel: ChannelSettings, scan: str, nside: int, stokes: int) -> Array:
    """Packed, per pixel; NaN where a hit map has no hits."""
    covariance = depth_covariance(channel.noise, nside, stokes)
    if channel.noise.hits:
        return covariance
    pattern = noise_pattern(scan, nside)
    return covariance[0] * (pattern if stokes == 2 else mean_variance(pattern)[None])


def write_channel(
    paths: Mapping[str, PathLike],
    channel: ChannelSettings,
    cmb: Array,
    foregrounds: Sequence[Foreground],
    settings: Mapping[str, Any],
) -> None:
    """Write whichever of data, noiseless, split1 and split2 are in `paths`. `settings` has seed, nside and scan."""
    alm, lmax, nside, band = cmb, lmax_of(cmb), settings["nside"], band_of(channel)
    if foregrounds:
        alm = cmb + analyse_precisely(np.sum([foreground.in_band(band) for foreground in foregrounds], axis=0), lmax)
    signal = synthesise(filtered(alm, transfer_of(channel, nside, lmax, spin_of(cmb))), nside)
    covariance = _noise_covariance(channel, settings["scan"], nside, len(cmb))

    def noise(purpose: str) -> Array:
        return draw_correlated(covariance_root(covariance), stream(settings["seed"], purpose, channel.name))

    data = signal + noise("observation")
    for dataset, path in paths.items():
        if dataset.startswith("split"):  # the halves average to the data, each with twice its variance
            stokes, factor = data + noise("half difference") * (1 if dataset == "split1" else -1), 2
        else:
            stokes, factor = data if dataset == "data" else signal + 0 * data, 1
        write_maps(path, stokes_columns(stokes, "uK_CMB", COV=factor * covariance), {"FREQ": channel.frequency_ghz})
