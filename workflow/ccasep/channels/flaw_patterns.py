"""What each flaw of an instrument would add to a polarized channel's map, per unit of that flaw."""

from dataclasses import replace
from functools import cache

import numpy as np

from ccasep.base.arrays import Array
from ccasep.base.lazy import LazyArrays
from ccasep.channels.channel import Channel
from ccasep.channels.map_transform import MapTransform
from ccasep.sphere.harmonics import filtered, quarter_turned

# A channel's parameters: an angle in radians, constants in uK_CMB, and the fractions of I that leak.
FLAWS = ("angle", "offset_q", "offset_u", "leakage_q", "leakage_u")
_MOST_MEAN = 10  # times the rms of I: a larger mean, such as the CMB's monopole, would only mimic an offset


def added_to_q(transform: MapTransform, intensity: Array | None, per_unit_q: Array) -> LazyArrays:
    """Return the Galactic coefficients (field, lm) that a map gains if 1 uK_CMB is added to Q, and if its I is.

    They are made when they are first read, and lack the window of the `transform`.

    Parameters
    ----------
    transform
        The channel's, from its pixels to coefficients.
    intensity : (pixel,) array or None
        The channel's I in uK_CMB, with NaN where it has none. Without it, or if it is constant, as in a column that was
        left empty, there is only the first entry. A mean that dwarfs the rest of it is taken out.
    per_unit_q : (2,) array
        The Q and U into which the channel's stated gain and angle turn a unit of Q.
    """
    scalars = [np.ones(transform.grid.size, np.float32)]
    if intensity is not None:
        values = intensity[transform.valid & np.isfinite(intensity)]
        if values.size and np.ptp(values):
            mean = values.mean(dtype=float)
            scalars.append(intensity - mean if abs(mean) > _MOST_MEAN * values.std(dtype=float) else intensity)

    def coefficients(index: int) -> Array:
        """Transform one of the scalar maps as if it were in Q."""
        valid = transform.valid & np.isfinite(scalars[index])
        unfiltered = replace(transform, valid=valid, window=np.ones_like(transform.window))
        return unfiltered(np.outer(per_unit_q, scalars[index]).astype(np.float32))

    return LazyArrays(len(scalars), cache(coefficients))


def flaw_count(channel: Channel) -> int:
    """Return how many of `FLAWS`, from the first, a polarized `channel` has patterns for: 1, 3 or 5."""
    return 1 + 2 * channel.added_to_q.count


def flaw_pattern(channel: Channel, flaw: int) -> Array:
    """Return the derivative (field, lm) of a channel's coefficients, in uK_CMB, by the parameter `FLAWS[flaw]`."""
    if FLAWS[flaw] == "angle":
        return 2 * quarter_turned(channel.alm)
    assert channel.pixels is not None
    scalar, is_in_u = divmod(flaw - 1, 2)
    alm = channel.added_to_q.read(scalar)
    return filtered(quarter_turned(alm) if is_in_u else alm, channel.pixels.window[:, : channel.lmax + 1])


def error_patterns(channel: Channel) -> tuple[list[Array], Array]:
    """Return the patterns that the errors of the instrument's corrections leave in a channel, and their amplitudes.

    Returns
    -------
    patterns : list of (field, lm) arrays
        The change of the coefficients, in uK_CMB, per unit of each corrected parameter. It is empty if there is none.
    loadings : (pattern, error) array
        The parameters' independent one-sigma errors. All of a run's channels have the same error axis.
    """
    corrected = np.flatnonzero(channel.flaw_errors.any(axis=1))
    return [flaw_pattern(channel, flaw) for flaw in corrected.tolist()], channel.flaw_errors[corrected]
