"""Bringing channels to one beam, so that a mask then treats the CMB alike in all of them."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from ccasep.base.arrays import Array
from ccasep.channels.channel import Channel
from ccasep.sphere.harmonics import filtered, synthesise
from ccasep.sphere.windows import ramp

# A channel's beam has "died" where it is under this fraction of the common beam. Dividing by less would amplify little
# but noise.
_TRANSFER_FLOOR = 0.03
# From this fraction of the band limit the median beam falls to zero, so that the bright Galactic plane does not ring.
_ROLL_OFF = 0.85


def roll_off(lmax: int, top: int) -> Array:
    """Return a window (l,) that falls from one to zero just beyond the band limit `lmax`, and is one up to `top`."""
    return ramp(np.arange(lmax + 1), lmax + 1, max(top, _ROLL_OFF * lmax))


class CommonBeam:
    """The harmonic filters that bring channels, all at one nside and lmax, to one beam."""

    def __init__(self, channels: Sequence[Channel], transfer: Array) -> None:
        """Set each channel's filter to the common beam over its own, amplifying by no more than 1 / 0.03.

        `transfer` (l,) is the common beam times the pixel window, as an amplitude.
        """
        self.nside = channels[0].nside
        self.spin = channels[0].spin
        self.transfer = transfer
        beams = np.array([channel.transfer for channel in channels])
        self.exact = beams >= _TRANSFER_FLOOR * transfer  # (channel, l): false where a channel's beam has died
        self._filters = transfer / np.maximum(beams, np.maximum(_TRANSFER_FLOOR * transfer, np.finfo(np.float32).tiny))

    @classmethod
    def median(cls, channels: Sequence[Channel], top: int) -> "CommonBeam":
        """Return the filters to the median of the channels' beams, rolled off to zero at their band limit.

        `top` is the last multipole of the spectra to be measured. The roll-off starts no lower than that.
        """
        median = np.median([channel.transfer for channel in channels], axis=0)
        return cls(channels, np.maximum(median, _TRANSFER_FLOOR**2) * roll_off(channels[0].lmax, top))

    def one_map(self, channel: int, alm: Array) -> Array:
        """Return the map (stokes, pixel) at the common beam of coefficients `alm` (field, lm) at a `channel`'s beam."""
        smoothed = filtered(alm.astype(np.complex64, copy=False), self._filters[channel])
        return synthesise(smoothed, self.nside, spin=self.spin)

    def each_map(self, alms: Iterable[Array]) -> Iterator[Array]:
        """Yield each channel's map (stokes, pixel) in uK_CMB at the common beam, one at a time to save memory.

        `alms` has each channel's harmonic coefficients (field, coefficient) in uK_CMB, at its own beam.
        """
        for channel, alm in zip(range(len(self._filters)), alms, strict=True):
            yield self.one_map(channel, alm)

    def maps(self, alms: Iterable[Array]) -> Array:
        """Return all the channels' maps (channel, stokes, pixel) in uK_CMB at the common beam.

        `alms` has each channel's harmonic coefficients (field, coefficient) in uK_CMB, at its own beam.
        """
        return np.array(list(self.each_map(alms)))
