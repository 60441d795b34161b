"""The bands of the multi-resolution solver, within each of which the channels' relative noise changes little."""

import numpy as np

from ccasep.base.arrays import Array
from ccasep.base.errors import InputError
from ccasep.sphere.windows import partition

_STEP = np.log(8)  # the change of a channel's relative noise power from one band to the next
_HOPELESS = np.log(100)  # a channel this much noisier, for its beam, than the sharpest needed is left out
_LEAST_TRANSFER = 1e-3  # of the output's: a beam that has fallen further is not divided out
_TINY = 1e-30  # stands for a beam that has died, so that it can be divided by


def _band_centres(excess: Array) -> list[int]:
    """The multipoles at which some channel's `excess` (channel, l) has moved by `_STEP` since the last."""
    capped = np.minimum(excess, _HOPELESS)
    centres = [0]
    while True:
        last = centres[-1]
        change = np.abs(capped[:, last:] - capped[:, last, None]).max(axis=0)
        beyond = np.flatnonzero(change > _STEP)
        if not beyond.size:
            return centres
        centres.append(last + int(beyond[0]))


def band_filters(output: Array, transfers: Array, components: int) -> Array:
    """(band, channel, l): filters that bring `transfers` (channel, l) to the `output` beam (l,) within each band.

    The bands sum to one. Equal beams give a single band, and so the per-pixel GLS.
    """
    # At each multipole, the widest beam among the fewest channels that can separate the components.
    needed = np.sort(transfers, axis=0)[-components]
    weakest = 2 + needed[2:].argmin()
    if needed[weakest] < _LEAST_TRANSFER * output[weakest] or not needed.all():
        raise InputError(
            f"Fewer than {components} channels have a beam that reaches separation.lmax = {len(output) - 1}. "
            "Lower it, or widen separation.fwhm_arcmin."
        )
    transfers = np.maximum(transfers, _TINY)
    # The logarithm of the factor by which its beam raises each channel's noise power over that one's.
    excess = 2 * np.log(needed / transfers)
    bands = partition(_band_centres(excess), len(output) - 1)
    # Judged at the band's far end, where dividing by the beam amplifies most.
    worst = np.array([excess[:, band > 0].max(axis=1) for band in bands])
    usable = worst < _HOPELESS + 2 * _STEP
    return bands[:, None] * usable[..., None] * output / transfers
