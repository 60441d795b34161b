"""The paper's objective, with the source spectra eliminated.

With the paper's diagonal error covariance the data term is M/2 times the squared Frobenius norm of the
noise-whitened residual. The stabiliser's matrix C is the identity for source spectra in units where the
whitened columns of H have unit length at the starting parameters.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ccasep.base.arrays import Array
from ccasep.emission.bandpass import Band
from ccasep.emission.mixing import SkyModel


def transposed(matrices: Array) -> Array:
    return matrices.swapaxes(-1, -2)


@dataclass(frozen=True)
class _Solution:
    mixing: Array  # (patch, statistic, channel, component), whitened
    slopes: Array  # (patch, statistic, channel, parameter), whitened
    sources: Array  # (patch, statistic, component, component)
    residual: Array  # (patch, statistic, channel, channel)
    curvature: Array  # (patch, statistic, component, component): eigenvalues of the normal matrix


class LeastSquares:
    """For signal moments (patch, statistic, channel, channel), weighted by `counts` (patch, statistic).

    `whitening` (patch, statistic, channel) is one over the noise rms; zero leaves a channel out.
    """

    def __init__(
        self,
        signal: Array,
        whitening: Array,
        counts: Array,
        *,
        model: SkyModel,
        bands: Sequence[Band],
        stabiliser: float,
    ) -> None:
        self.model, self.bands, self.whitening, self.counts = model, bands, whitening, counts
        self._stabiliser = max(stabiliser, 1e-24)
        self._data = signal * whitening[..., None] * whitening[..., None, :]
        lengths = np.linalg.norm(whitening[..., None] * model.mixing(model.start, bands), axis=-2)
        self._units = 1 / np.where(lengths > 0, lengths, 1)[..., None, :]

    def _solve(self, values: Array, rows: Array) -> _Solution:
        whitening, units = self.whitening[rows, ..., None], self._units[rows]
        mixing = self.model.mixing(values, self.bands)[:, None] * whitening * units
        slopes = self.model.slopes(values, self.bands)[:, None] * whitening * units[..., self.model.owners]
        gram, axes = np.linalg.eigh(transposed(mixing) @ mixing)
        rotated, data = mixing @ axes, self._data[rows]
        curvature = np.abs(gram[..., None] * gram[..., None, :]) + self._stabiliser
        sources = transposed(rotated) @ data @ rotated / curvature
        residual = data - rotated @ sources @ transposed(rotated)
        return _Solution(mixing, slopes, axes @ sources @ transposed(axes), residual, curvature)

    def _value(self, fit: _Solution, rows: Array) -> Array:
        squares = (fit.residual**2).sum((-2, -1)) + self._stabiliser * (fit.sources**2).sum((-2, -1))
        return (self.counts[rows] * squares).sum(1) / 2

    def _traced(self, fit: _Solution) -> Array:
        """(patch, statistic, channel, parameter): each channel's moment with the parameter's component."""
        return fit.mixing @ fit.sources[..., self.model.owners]

    def __call__(self, values: Array, rows: Array) -> tuple[Array, Array]:
        """The objective (patch,) and its gradient (patch, parameter), for these rows."""
        fit = self._solve(values, rows)
        pull = (fit.slopes * (fit.residual @ self._traced(fit))).sum(-2)
        return self._value(fit, rows), -2 * (self.counts[rows, :, None] * pull).sum(1)

    def marginal(self, values: Array, rows: Array) -> Array:
        """Minus twice the log of the paper's marginal posterior, up to a constant."""
        fit = self._solve(values, rows)
        return self._value(fit, rows) + (np.triu(np.log(fit.curvature)).sum((-2, -1))).sum(1)

    def _outside(self, fit: _Solution) -> Array:
        """The projector on what no component can explain."""
        return np.eye(len(self.bands)) - fit.mixing @ np.linalg.pinv(fit.mixing)

    def gradient_factors(self, values: Array, rows: Array) -> tuple[Array, Array]:
        """`left` and `right` such that the gradient moves by the sum of left . d(moments) . right."""
        fit, whitening = self._solve(values, rows), self.whitening[rows, ..., None]
        left = self._outside(fit) @ fit.slopes * (-2 * self.counts[rows, :, None, None])
        return left * whitening, self._traced(fit) * whitening

    def unexplained(self, values: Array, rows: Array) -> Array:
        """(patch, statistic): the whitened power outside the model's span, beyond the noise."""
        return (self._outside(self._solve(values, rows)) * self._data[rows]).sum((-2, -1))

    def fitted(self, values: Array, rows: Array) -> Array:
        """The model's signal moments, in the data's units; NaN for a channel left out."""
        scale = 1 / np.where(self.whitening[rows] > 0, self.whitening[rows], np.nan)
        return (self._data[rows] - self._solve(values, rows).residual) * scale[..., None] * scale[..., None, :]
