"""Bringing a channel's maps to the standard form: Galactic harmonic coefficients, their response and their noise."""

import numpy as np

from ccasep.base.arrays import Array
from ccasep.base.errors import InputError
from ccasep.base.lazy import LazyArrays
from ccasep.base.stokes import rotate_stokes
from ccasep.channels.channel import Channel
from ccasep.channels.flaw_patterns import added_to_q
from ccasep.channels.gaps import GapRules, MapPixels
from ccasep.channels.map_transform import MapTransform
from ccasep.channels.missing_noise import noise_through_holes, split_coefficients
from ccasep.channels.prepare_noise import prepare_noise
from ccasep.channels.valid_pixels import beyond_cut, check_scales, has_value, in_every_split, valid_pixels
from ccasep.inputs.instrument import band_of, transfer_of
from ccasep.inputs.maps.masks import LEAST_WEIGHT, read_applied_mask, read_user_mask
from ccasep.inputs.observation import Observation
from ccasep.inputs.settings import ChannelSettings, MapFile
from ccasep.inputs.tables.filters_and_noise import common_filter, filter_power


def standard_form(
    observation: Observation,
    settings: ChannelSettings,
    *,
    nside: int,
    lmax: int,
    mask: MapFile | None = None,
    mask_applied: bool = False,
    galactic_cut_deg: float = 0,
    sky_filter: Array | None = None,
    gaps: GapRules | None = None,
    flaw_patterns: bool = False,
) -> Channel:
    """Mask, calibrate and transform one channel's maps, and return the `Channel` that later stages use.

    That standard form is harmonic coefficients with a bandpass, a beam and a noise model. The channel keeps its own
    beam and pixel window, so its map's resolution need not be the run's.

    Parameters
    ----------
    observation
        The channel's maps and noise, in uK_CMB, on their own pixels and in their own frame.
    settings
        The channel's beam, bandpass, filter, gain, polarization angle and noise settings.
    nside
        The run's HEALPix resolution, at which the maps of noise and of valid data are kept.
    lmax
        The run's highest multipole.
    mask
        The user's mask, if any. Pixels where it is under a half are not used.
    mask_applied
        Whether the maps have already been multiplied by `mask`. It is then divided out, and only pixels where it is
        under 0.01 are dropped.
    galactic_cut_deg
        Pixels nearer than this to the Galactic plane are not used.
    sky_filter : (l,) array, optional
        The fraction of the sky's amplitude kept by the filter to which all the run's channels are brought, from
        `common_filter`. By default it is this channel's own filter.
    gaps
        The footprint to cut the channel to, and the size of the holes that are to be filled. Its noise model counts
        those as covered, but its map has only a smooth continuation there until `repair` mends it.
    flaw_patterns
        Whether to keep what offsets, and leakage from any I of the `observation`, would add to a polarized channel.

    Returns
    -------
    Channel
        Its coefficients are Galactic and in uK_CMB, with the COSMO sign of U.
    """
    spin = observation.spin
    grid = observation.grid
    unmasked = beyond_cut(grid, observation.frame, galactic_cut_deg)
    if mask and mask_applied:
        weights = read_applied_mask(mask, spin, grid, observation.frame)
        unmasked &= weights >= LEAST_WEIGHT
        observation = observation.divided_by(weights.clip(LEAST_WEIGHT))
    elif mask:
        unmasked &= read_user_mask(mask, spin, grid, observation.frame)
    gaps = gaps or GapRules()
    in_splits = in_every_split(observation)
    valid = valid_pixels(settings.name, observation, unmasked & in_splits if gaps.of_splits_count else unmasked)
    if gaps.footprint:
        valid = gaps.footprint.cut(grid, observation.frame, valid)
    if not (valid & in_splits).any():
        raise InputError("no valid pixel is in all of its splits. Check the splits, the mask and the maps' overlap.")
    check_scales(observation, settings, valid)
    observation = observation.calibrated(settings.gain, settings.angle_deg)

    if sky_filter is None:
        sky_filter = common_filter([settings], lmax, spin)
    map_lmax = min(lmax, settings.lmax)
    window = sky_filter / np.sqrt(filter_power(settings, lmax, spin)) * (np.arange(lmax + 1) <= map_lmax)
    pixels = MapPixels.of(grid, observation.frame, valid, window, nside=nside, hole_deg=gaps.hole_deg)
    holes = ~valid & grid.from_healpix(pixels.hole_map) if pixels.holes.size else np.zeros_like(valid)
    if gaps.unmask_holes:
        valid = valid | holes & has_value(observation.maps)
    transform = MapTransform(spin, grid, observation.frame, valid, settings.pixel_window is True, map_lmax, window)
    noise, split_variances = prepare_noise(observation, settings, transform, nside)
    noise = noise_through_holes(noise, observation.noise_maps, transform, holes, settings.name)
    splits = split_coefficients(
        observation.maps,
        observation.splits,
        transform,
        lacking=holes | valid & ~in_splits,
        noise=noise,
        variances=split_variances,
        name=settings.name,
    )
    per_unit_q = rotate_stokes(np.array([1, 0]), np.radians(settings.angle_deg)) / settings.gain
    return Channel(
        name=settings.name,
        band=band_of(settings),
        spin=spin,
        alm=transform(observation.maps),
        transfer=transfer_of(settings, grid, lmax, spin),
        sky_filter=sky_filter,
        noise=noise,
        splits=splits,
        split_variances=split_variances,
        pixels=pixels,
        added_to_q=added_to_q(transform, observation.intensity, per_unit_q) if flaw_patterns else LazyArrays(),
    )
