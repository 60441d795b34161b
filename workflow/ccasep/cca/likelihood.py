"""The likelihood form of CCA: Gaussian sources whose spectra are profiled out.

With the data whitened and projected on the columns of H, and e the eigenvalues of what results, the best
source spectra leave ln L = sum of M (e - 1 - ln e) / 2 over bands and over e > 1.
"""

import numpy as np

from ccasep.base.arrays import Array
from ccasep.cca.least_squares import transposed
from ccasep.cca.search import Minimum, minimise
from ccasep.cca.spherical import SphericalDesign
from ccasep.emission.mixing import SkyModel


def _orthonormalise(mixing: Array) -> tuple[Array, Array]:
    """Q (..., channel, component) and T such that Q = H T. A library's QR costs more in calls than in sums."""
    columns, maps = list(np.moveaxis(mixing, -1, 0)), list(np.eye(mixing.shape[-1]))
    for j in range(len(columns)):
        for i in range(j):
            shared = np.einsum("...c,...c->...", columns[i], columns[j])[..., None]
            columns[j], maps[j] = columns[j] - shared * columns[i], maps[j] - shared * maps[i]
        length = np.sqrt(np.einsum("...c,...c->...", columns[j], columns[j]))[..., None] + 1e-150
        columns[j], maps[j] = columns[j] / length, maps[j] / length
    return np.stack(columns, -1), np.stack(maps, -1)


class SphericalProblem:
    """With `cmb_power` (band,), the CMB joins the noise, which fixes its cross-spectra with foregrounds at zero."""

    def __init__(self, design: SphericalDesign, model: SkyModel, centres: Array, cmb_power: Array | None) -> None:
        moments, self.noise, self._modes = design.patches(centres)
        identity = np.eye(len(design.channels))
        self.signal, self.abscissa = moments - self.noise[..., None] * identity, ("ell", design.multipoles)
        self._model, self._bands = model, [channel.band for channel in design.channels]
        self._first, self._all = int(cmb_power is not None), np.arange(len(centres))
        usable = design.usable * (design.usable.sum(1) > len(model.components))[:, None]
        self._spare = np.maximum(usable.sum(1) - len(model.components) + self._first, 0)
        self._counts = self._modes / design.kept
        inverse_rms = usable / np.sqrt(np.where(self.noise > 0, self.noise, np.inf))
        self._whitening = inverse_rms[..., None] * identity
        if cmb_power is not None:
            length = (inverse_rms**2).sum(-1)[..., None, None] + 1e-150
            shrink = (1 - (1 + cmb_power[:, None, None] * length) ** -0.5) / length
            self._whitening -= shrink * inverse_rms[..., None] * inverse_rms[..., None, :] ** 2
        self._data = self._whitening @ moments @ transposed(self._whitening)

    def _project(self, values: Array, rows: Array) -> tuple[Array, Array, Array, Array]:
        """The eigenvalues e, their directions u, the data times u, and the amplitudes that make u."""
        mixing = self._whitening[rows] @ self._model.mixing(values, self._bands)[:, None, :, self._first :]
        basis, amplitudes = _orthonormalise(mixing)
        seen = self._data[rows] @ basis
        powers, axes = np.linalg.eigh(transposed(basis) @ seen)
        return powers, basis @ axes, seen @ axes, amplitudes @ axes

    def __call__(self, values: Array, rows: Array) -> tuple[Array, Array]:
        """-2 ln L (patch,) and its gradient (patch, parameter)."""
        powers, directions, seen, amplitudes = self._project(values, rows)
        floored = np.maximum(powers, 1)
        value = np.einsum("pbii->pb", self._data[rows]) - (floored - 1 - np.log(floored)).sum(-1)
        slopes = self._whitening[rows] @ self._model.slopes(values, self._bands)[:, None]
        outside = transposed(slopes) @ (seen - directions * powers[..., None, :])
        own = amplitudes[..., np.array(self._model.owners) - self._first, :]
        gradient = -2 * (outside * own * (1 - 1 / floored)[..., None, :]).sum(-1)
        return (self._counts[rows] * value).sum(1), (self._counts[rows, :, None] * gradient).sum(1)

    def search(self) -> Minimum:
        self._best = minimise(self, np.tile(self._model.start, (len(self._all), 1)), self._model)
        return self._best

    def gradient_covariance(self, values: Array) -> Array:
        """That of a true likelihood, which the counts of modes make this one."""
        return 2 * self._best.hessian

    def marginal(self, values: Array, rows: Array) -> Array:
        """The likelihood near its peak, where it is Gaussian."""
        offset = values - self._best.values[rows]
        return np.einsum("pa,pab,pb->p", offset, self._best.hessian[rows], offset) / 2

    def fitted(self, values: Array, rows: Array) -> Array:
        powers, directions, _, _ = self._project(values, rows)
        whitened = directions * np.maximum(powers - 1, 0)[..., None, :] @ transposed(directions)
        back = np.linalg.pinv(self._whitening[rows])
        identity = np.eye(len(self._bands))
        model = back @ (whitened + identity) @ transposed(back) - self.noise[rows, ..., None] * identity
        used = np.where(np.einsum("pbii->pbi", self._whitening[rows]) > 0, 1, np.nan)
        return model * used[..., None] * used[..., None, :]

    def chi2_reduced(self, values: Array) -> Array:
        outside = np.einsum("pbii->pb", self._data) - self._project(values, self._all)[0].sum(-1)
        return (self._modes * outside).sum(1) / np.maximum(self._modes @ self._spare, 1e-30)
