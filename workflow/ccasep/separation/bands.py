"""The bands of the multi-resolution solver, within each of which the channels' relative noise changes little."""

import numpy as np

from ccasep.base.arrays import Array
from ccasep.base.errors import InputError
from ccasep.sphere.windows import partition

_STEP = np.log(8)  # the change of a channel's relative noise power from one band to the next
_HOPELESS = np.log(100)  # a channel this much noisier, for its beam, than the sharpest needed is left out


def band_filters(output: Array, transfers: Array, components: int) -> Array:
    """(band, channel, l): filters that bring each channel to the `output` beam within each band.

    The bands sum to one. Equal beams give a single band, and so the per-pixel GLS.
    """
    needed = np.sort(transfers, axis=0)[-components]
    if needed[2:].min() < 1e-3 * output[2:][needed[2:].argmin()] or not needed.all():
        raise InputError(
            f"Fewer than {components} channels have a beam that reaches separation.lmax = {len(output) - 1}. "
            "Lower it, or widen separation.fwhm_arcmin."
        )
    excess = 2 * np.log(needed / np.maximum(transfers, 1e-30))
    nodes, level = [0], np.minimum(excess, _HOPELESS)
    while (later := np.flatnonzero(np.abs(level - level[:, nodes[-1], None]).max(0)[nodes[-1] :] > _STEP)).size:
        nodes.append(nodes[-1] + int(later[0]))
    bands = partition(nodes, len(output) - 1)
    # Judged at the band's far end, where dividing by the beam amplifies most.
    worst = np.array([excess[:, band > 0].max(1) for band in bands])
    usable = worst < _HOPELESS + 2 * _STEP
    return bands[:, None] * usable[..., None] * output / np.maximum(transfers, 1e-30)
