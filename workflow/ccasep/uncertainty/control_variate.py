"""A control variate for the noise bias.

The same noise draws, weighted and masked but not smoothed, are independent from pixel to pixel, so their
pseudo-spectrum has an exactly known, flat mean. It scatters almost as the real one does, for one more transform.
"""

from collections.abc import Iterator

import numpy as np

from ccasep.base.arrays import Array
from ccasep.base.stokes import unpack
from ccasep.separation.separator import Separator
from ccasep.spectra.pseudo import MaskedTransform, pseudo_spectra
from ccasep.sphere.harmonics import analyse


class ControlVariate:
    def __init__(self, separator: Separator, weights: Array, transform: MaskedTransform) -> None:
        """`weights` are the CMB's."""
        self._separator, self._lmax = separator, transform.lmax
        # One set of weights stands for all multipoles: that of the filters a third of the way up.
        filters = separator.noise_filters[..., transform.lmax // 3].astype(np.float32)
        self._weights = np.einsum("bi,bsitp->istp", filters, weights[:, 0]) * transform.mask.astype(np.float32)
        pairs = zip(self._weights, separator.channels, strict=True)
        trace = sum(np.einsum("stp,tup,sup->p", own, unpack(c.noise_level), own) for own, c in pairs)
        self._mean = np.mean(trace, dtype=float) / separator.stokes

    def draw(self, seed: int, index: int) -> tuple[Array, Array]:
        """The smoothed noise of `Experiment.noise`, and the variate (spectrum, l), relative to its mean."""
        total = np.zeros(self._weights.shape[2:], np.float32)

        def coefficients() -> Iterator[Array]:
            for weights, channel in zip(self._weights, self._separator.channels, strict=True):
                pixels = channel.draw_pixels(seed, index)
                total[:] += np.einsum("stp,tp->sp", weights, pixels)
                yield channel.observe_noise(pixels)

        noise = self._separator.smooth(coefficients())
        alm = analyse(total, self._lmax)
        departure = pseudo_spectra(alm, alm) / self._mean
        departure[: len(alm), self._separator.spin :] -= 1
        return noise, departure


def controlled(samples: Array, controls: Array) -> Array:
    """Samples (realisation, ...) less their regression on controls of zero mean: same mean, less scatter."""
    a, b = samples - samples.mean(0), controls - controls.mean(0)
    return samples - controls * (a * b).sum(0) / np.maximum((b * b).sum(0), 1e-300)
