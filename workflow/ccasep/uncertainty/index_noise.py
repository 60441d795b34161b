"""The noise that goes with an error in the indices.

Index maps come out wrong by d because the noise, in the combinations of channels that no component can explain,
happened to look like that change. Given d, the noise's mean is Q S f d: S is dH/dp, f the component's amplitude,
and Q the projector outside the span of H. A GLS of the same channels cancels such noise, since W Q = 0. A GLS of
fewer does not, so the noise in its CMB correlates with the foreground -W S f d that the error leaves there, and
their cross-spectrum biases the bandpowers. Cross-spectra of splits share it, since both halves made the indices.

This is exact for an estimator that projects the CMB out and reaches the Fisher information, as the adaptive fit
does. It is taken over for patch estimators that project it out, in the multipoles that their patches see.
"""

from collections.abc import Iterator

import numpy as np

from ccasep.base.arrays import Array
from ccasep.indices.pixel_fit import PixelFit
from ccasep.separation.separator import Separator
from ccasep.sphere.harmonics import analyse, filtered
from ccasep.sphere.windows import wigner_d

_CAP_POINTS = 200  # in radius


def beyond_patch_mean(size_deg: float, lmax: int) -> Array:
    """(l,): the share of each multipole's power that a patch keeps when it loses its mean.

    The patch is taken as a cap of the same area.
    """
    radius = np.radians(size_deg) / np.sqrt(np.pi)
    angle = (np.arange(_CAP_POINTS) + 0.5) / _CAP_POINTS * radius
    window_of_mean = np.average(wigner_d(0, 0, lmax, np.cos(angle)), axis=1, weights=np.sin(angle))
    return 1 - window_of_mean**2


class IndexNoise:
    """What an index error implies for each channel of a separation, in the form of `Separator.smooth`."""

    def __init__(self, fit: PixelFit, indices: Array, separator: Separator, seen: Array | None = None) -> None:
        """`fit` holds the channels that made the index maps, `indices` (parameter, pixel).

        `seen` (l,) is the share of each multipole that their estimator used; by default all.
        """
        self._fit = fit
        self._separator = separator
        self._terms = fit.regress(indices)
        bands = [channel.band for channel in separator.channels]
        self._slopes = separator.model.slopes(indices.T, bands).transpose(1, 2, 0)  # (channel, parameter, pixel)
        self._lmax = min(fit.lmax, separator.resolution.lmax)
        # The fit weighs noise as if it were white, so it picks up more where the noise is stronger.
        self._noise_windows = fit.colours[:, : self._lmax + 1] ** 2
        if seen is not None:
            self._noise_windows *= seen[: self._lmax + 1]

    @property
    def response(self) -> Array:
        """(l,): the smoothing of the index errors that the methods here expect."""
        return self._fit.response

    def _coefficients(self, scaling: Array, offsets: Array, window: Array) -> Array:
        """Of the templates times `scaling` and `offsets`, both (parameter, pixel), filtered by `window` (l,).

        The templates carry the fit's beam. The foreground would need it divided out and the noise would need
        it once more, so their cross-spectrum needs neither.
        """
        maps = ((scaling * offsets)[:, None] * self._terms.templates).sum(axis=0)
        alm = analyse(maps.astype(np.float32), self._lmax, spin=self._fit.spin)
        used = self._fit.beam[: self._lmax + 1] > 0
        return filtered(alm, window[: self._lmax + 1] * used)

    def foreground(self, offsets: Array) -> Array:
        """-S f d: the sky less its model, when the indices are too high by `offsets` (parameter, pixel)."""
        pairs = zip(self._separator.channels, self._slopes, strict=True)
        return self._separator.smooth(self._coefficients(-slope, offsets, channel.transfer) for channel, slope in pairs)

    def noise(self, offsets: Array) -> Array:
        """Q S f d: the mean of the noise that made them so."""
        # a and b: parameters, p: pixel
        damped = np.einsum("pba,bp->ap", self._terms.damping, offsets)

        def each_channel() -> Iterator[Array]:
            """The coefficients; the noise of a channel that the fit did not use has nothing to do with it."""
            for channel in self._separator.channels:
                if channel.name not in self._fit.channel_names:
                    yield np.zeros_like(channel.alm)
                    continue
                row = self._fit.channel_names.index(channel.name)
                window = channel.transfer[: self._lmax + 1] * self._noise_windows[row]
                yield self._coefficients(self._terms.outside[row] * self._fit.sky, damped, window)

        return self._separator.smooth(each_channel())
