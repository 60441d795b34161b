"""Where a band ends, in a measured response that has noise outside it."""

import numpy as np

from ccasep.base.arrays import Array

PEAK_RANGE = (0.6, 1.5)  # of the frequencies at which a band may peak, over its nominal one
_CORE = 0.2  # of the peak: what is higher is surely the band
_SHOULDER = 1 / 3  # of the width of that core: so far a wing may level off, and still be the band
_HIGHEST_NOISE = 0.05  # of the peak: an edge is never put higher
_NOISE_OVER_TYPICAL = 3  # how far noise reaches, over its median size
_LEAST_NOISE = 1e-3  # of the peak: a table that dips no further below zero has wings that were measured


def near_nominal(frequencies_ghz: Array, nominal_ghz: float) -> Array:
    """(row,): true where the band could peak."""
    lowest, highest = PEAK_RANGE
    return (frequencies_ghz > lowest * nominal_ghz) & (frequencies_ghz < highest * nominal_ghz)


def _rows_of_wing(outwards: Array, core_rows: int) -> int:
    """How many rows belong to the band, of a response (row,) over its peak that leads away from the core.

    The wing ends where it reaches zero, if it soon does; or else where it is as low as the noise and stops falling.
    """
    if not len(outwards):
        return 0
    at_zero = outwards <= 0
    if at_zero[: round(_SHOULDER * core_rows)].any():
        return int(at_zero.argmax()) + 1
    noise = min(_NOISE_OVER_TYPICAL * np.median(np.abs(outwards)), _HIGHEST_NOISE)
    stops_falling = np.diff(outwards, append=np.inf) >= 0
    ends = at_zero | (stops_falling & (outwards <= noise))
    ends[-1] = True
    return int(ends.argmax()) + 1


def band_rows(frequencies_ghz: Array, response: Array, nominal_ghz: float) -> slice:
    """The rows of the band and its wings. Frequencies rise, and the response is positive near the nominal one."""
    near = near_nominal(frequencies_ghz, nominal_ghz)
    relative = response / response[near].max()
    # Between its first and last high rows a band may have notches.
    first, last = np.flatnonzero(near & (relative >= _CORE))[[0, -1]]
    below = _rows_of_wing(relative[:first][::-1], last - first)
    above = _rows_of_wing(relative[last + 1 :], last - first)
    return slice(first - below, last + 1 + above)


def is_noisy(response: Array, band: slice) -> bool:
    """Whether the rows outside the `band` are noise: some are clearly negative, or higher than the band itself."""
    outside = np.delete(response, band) / response[band].max()
    return bool(outside.min(initial=0) < -_LEAST_NOISE or outside.max(initial=0) > 1)
