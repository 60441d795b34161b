"""How much each part of the sky counts in a fit, and how far in multipole each channel can be trusted."""

from collections.abc import Sequence

import numpy as np

from ccasep.base.arrays import Array
from ccasep.channels.channel import Channel, common_coverage
from ccasep.sphere.masks import blur
from ccasep.sphere.windows import ramp

TRANSFER_FLOOR = 0.03  # below it, dividing by a beam would amplify little but noise and beam errors


def sky_weights(channels: Sequence[Channel]) -> Array:
    """One where all channels are valid, falling smoothly to zero at the edge of a gap."""
    coverage = common_coverage(channels)
    if coverage.min() == 1:
        return coverage
    width = max(120.0, 2 * 180 * 60 / min(channel.lmax for channel in channels))
    return ramp(blur(coverage, width), 0.7, 0.99).astype(np.float32)


def deconvolution(channel: Channel) -> Array:
    """The filter that removes a channel's beam, as far as that is safe."""
    return 1 / np.maximum(channel.transfer, TRANSFER_FLOOR)


def reach(channel: Channel) -> int:
    """The last multipole at which `deconvolution` is exact."""
    lost = np.flatnonzero(channel.transfer[2:] < TRANSFER_FLOOR)
    return int(lost[0]) + 1 if lost.size else channel.lmax
