"""The search for point sources and the repair of the channels, and the result that later stages apply."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ccasep.base.arrays import Array
from ccasep.base.errors import InputError
from ccasep.base.lazy import LazyArrays
from ccasep.channels.channel import Channel
from ccasep.channels.covariance import ChannelCovariance
from ccasep.repair.mending import Mender
from ccasep.repair.search import FilteredSky
from ccasep.repair.sources import Sources
from ccasep.sphere.frames import rotate_alm, rotate_scalar_map, rotation
from ccasep.sphere.harmonics import lmax_of, resize
from ccasep.sphere.masks import shrink
from ccasep.sphere.pixels import pixel_area, pixels_at, regrade

log = logging.getLogger(__name__)

_MAX_REMOVALS = 6  # each is followed by another search
_EDGE_PIXELS = 5  # the FWHM of the margin that the search keeps from a map's edge, where the filter rings
# In resolution elements: a peak this near to a known source, or half as near to a listed one, is that source.
_SAME_SOURCE = 1.0
_DRAWN_NSIDE = 128  # the holes are stored, for the figure, no finer than this


def corrected(channel: Channel, correction: Array) -> Channel:
    """Return the `channel` with `correction` (field, lm), in uK_CMB, added to its map and to each of its splits."""
    splits = channel.splits

    def added(alm: Array) -> Array:
        """Add the correction to coefficients (field, lm) of any lmax."""
        return alm + resize(correction, lmax_of(alm))

    return replace(channel, alm=added(channel.alm), splits=LazyArrays(splits.count, lambda i: added(splits.read(i))))


@dataclass(frozen=True)
class Repairs:
    """What removing the point sources and filling the holes does to the channels."""

    # For each channel that changes, by name: what to add to its Galactic coefficients, (field, lm) in uK_CMB
    corrections: Mapping[str, Array]
    sources: Mapping[str, Array]  # the columns of point_sources.csv
    filled: Array  # (pixel,): the fraction of each Galactic pixel that was a hole in some channel
    unresolved_power: float  # the C_l, in Jy^2 / sr at 100 GHz, expected of the sources that were too faint to find
    kept_tensors: float  # the fraction of any tensor B modes' power that the mended maps keep


def _nearest(vectors: Array, others: Array, reach: float) -> Array:
    """Return the index of the nearest of `others` (n, 3) to each of the unit `vectors` (m, 3), as (m,).

    It is -1 where none lies within `reach`, in radians.
    """
    if not len(vectors) or not len(others):
        return np.full(len(vectors), -1)
    from scipy.spatial import KDTree  # slow to import

    distances, indices = KDTree(others).query(vectors)
    return np.where(distances < reach, indices, -1)


def _new_sources(sky: FilteredSky, known: Sources, listed: Array, *, only_listed: bool) -> Sources:
    """Return the sources in the filtered `sky` that are not yet `known`.

    Those that match the catalogue's unit vectors `listed` (source, 3) take their positions from it. With `only_listed`
    the others are left out.
    """
    reach = _SAME_SOURCE * sky.resolution
    vectors = sky.peaks()
    vectors = vectors[_nearest(vectors, known.vectors, reach) < 0]
    matches = _nearest(vectors, listed, reach / 2)
    vectors[matches >= 0] = listed[matches[matches >= 0]]
    wanted = (matches >= 0) | (not only_listed)
    return Sources.measured(sky, vectors[wanted], detected=True, listed=matches[wanted] >= 0)


def _find_sources(mender: Mender, listed: Array, *, search: bool) -> tuple[Sources, ChannelCovariance, float]:
    """Measure the sources of the maps and of the catalogue, whose unit vectors `listed` are (source, 3).

    Bright sources hide fainter ones, and they and the holes spoil the channels' covariance. So the search is repeated
    on mended maps until it finds nothing new. Without `search`, only the listed sources are measured. Returns the
    sources, the covariance, and the C_l in Jy^2 / sr of the sources that are too faint to find.
    """
    sources = Sources.none(mender.spin)
    alms = mender.data
    covariance = mender.covariance(alms)
    if mender.holes.any():
        alms = mender.mended(sources, covariance)
        covariance = mender.covariance(alms)
    pixel_arcmin = 60 * np.degrees(np.sqrt(pixel_area(mender.nside)))
    searched = shrink(mender.valid, _EDGE_PIXELS * pixel_arcmin) & ~mender.holes.all(axis=0)
    if not (search or len(listed)) or not searched.any():
        return sources, covariance, 0
    for removals in range(_MAX_REMOVALS + 1):
        sky = FilteredSky.of(alms, mender.source_responses[0], covariance, searched, mender.spin)
        new = _new_sources(sky, sources, listed, only_listed=not search)
        log.info("found %d sources above %.2g Jy", len(new), np.median(sky.limits[searched]))
        if not len(new):
            break
        if removals == _MAX_REMOVALS:
            log.warning("%d point sources are left in the maps, after %d rounds of removal", len(new), removals)
            break
        sources += new
        alms = mender.mended(sources, covariance)
        covariance = mender.covariance(alms)
    faint = listed[_nearest(listed, sources.vectors, _SAME_SOURCE * sky.resolution / 2) < 0]
    sources += Sources.measured(sky, faint, detected=False, listed=True)
    return sources, covariance, sources.unresolved_power(sky)


def repair(mender: Mender, catalogue: Array, tensor: Array, *, search: bool) -> Repairs:
    """Find the channels' point sources, remove them and the catalogue's, and fill the holes.

    Returns the corrections to add to the channels, which are not changed, with the table of sources.

    Parameters
    ----------
    mender
        The channels.
    catalogue : (source, 3) array
        Galactic unit vectors to the user's sources. Those in a gap, or in a hole of every channel, are left out. Those
        in one pixel count as one.
    tensor : (field, l) array
        The C_l of the tensor B modes on any scale, whose loss is to be measured; zeros in intensity.
    search : bool
        Whether to look for sources that the catalogue lacks.
    """
    if not mender.valid.any():
        raise InputError(
            "channels: no pixel is more than half covered by all the maps. Check their gaps, or raise nside."
        )
    listed = catalogue @ rotation(mender.frame)
    has_data = mender.valid & ~mender.holes.all(axis=0)
    pixels, first_in_pixel = np.unique(pixels_at(listed, mender.nside), return_index=True)
    listed = listed[first_in_pixel[has_data[pixels]]]
    sources, covariance, unresolved_power = _find_sources(mender, listed, search=search)
    kept_tensors = mender.kept_fraction(tensor, sources, covariance)
    changes = zip(mender.channels, mender.mended(sources, covariance) - mender.data, strict=True)
    holes = rotate_scalar_map(np.max(mender.holes, axis=0), mender.frame).astype(np.float32)
    return Repairs(
        corrections={
            channel.name: rotate_alm(change, mender.frame, "galactic") for channel, change in changes if change.any()
        },
        sources=sources.table(mender.frame),
        filled=regrade(holes, min(mender.nside, _DRAWN_NSIDE)),
        unresolved_power=unresolved_power,
        kept_tensors=kept_tensors,
    )
