"""A channel's response to frequency."""

from dataclasses import dataclass

import numpy as np

from ccasep.base.arrays import Array
from ccasep.base.units import Unit, rj_per_cmb, rj_per_megajansky


def _gauss_rule(x: Array, weights: Array, order: int) -> tuple[Array, Array]:
    """The Gauss rule of these weights: it sums polynomials of degree 2 order - 1 as they do."""
    if len(x) <= order:
        return x, weights
    powers = np.polynomial.legendre.legvander(2 * (x - x.min()) / np.ptp(x) - 1, order - 1)
    basis = np.linalg.qr(np.sqrt(weights)[:, None] * powers)[0]
    nodes, vectors = np.linalg.eigh(basis.T * x @ basis)
    return nodes, weights.sum() * vectors[0] ** 2


@dataclass(frozen=True)
class Band:
    """A quadrature rule: the signal in uK_CMB is the sum of `weights` times T_RJ at `frequencies_ghz`."""

    centre_ghz: float
    frequencies_ghz: Array
    weights: Array

    @classmethod
    def _calibrated(cls, centre_ghz: float, frequencies: Array, weights: Array) -> "Band":
        return cls(centre_ghz, frequencies, weights / (weights @ rj_per_cmb(frequencies)))

    @classmethod
    def delta(cls, frequency_ghz: float) -> "Band":
        return cls._calibrated(frequency_ghz, np.array([float(frequency_ghz)]), np.ones(1))

    @classmethod
    def top_hat(cls, centre_ghz: float, width_ghz: float, *, rj: bool = False) -> "Band":
        x, weights = np.polynomial.legendre.leggauss(6)
        frequencies = centre_ghz + width_ghz / 2 * x
        return cls._calibrated(centre_ghz, frequencies, weights * frequencies ** (0 if rj else 2))

    @classmethod
    def tabulated(cls, centre_ghz: float, frequencies_ghz: Array, response: Array, *, rj: bool = False) -> "Band":
        """`response` is to spectral radiance, or with `rj` to T_RJ, on any scale and in any order.

        Thousands of rows are replaced by a dozen nodes, since every pixel's mixing matrix sums over them.
        """
        nu, row = np.unique(frequencies_ghz, return_inverse=True)
        steps = np.diff(nu, prepend=nu[0]) + np.diff(nu, append=nu[-1]) if len(nu) > 1 else 1
        weights = (np.bincount(row, response) / np.bincount(row)).clip(0) * steps * nu ** (0 if rj else 2)
        used = (weights > 0) & (nu > 0)
        x, weights = np.log(nu[used]), weights[used] / weights[used].sum()
        # The faint wings get rules of their own: they span decades, and would draw nodes from the band.
        zone = np.digitize(np.cumsum(weights) - weights / 2, [1e-3, 1 - 1e-3])
        rules = [_gauss_rule(x[zone == i], weights[zone == i], order) for i, order in enumerate((2, 6, 3))]
        x, weights = np.concatenate(rules, axis=1)
        return cls._calibrated(centre_ghz, np.exp(x), weights)

    @property
    def mean_ghz(self) -> float:
        return float(np.average(self.frequencies_ghz, weights=self.weights))

    def uk_cmb_per(self, unit: Unit) -> float:
        """RJ units assume a flat T_RJ across the band, and flux units a flat nu I_nu, as Planck does."""
        if unit.kind == "CMB":
            return unit.scale
        nu = self.frequencies_ghz
        spectrum = np.ones(len(nu)) if unit.kind == "RJ" else rj_per_megajansky(nu) * self.centre_ghz / nu
        return unit.scale * float(self.weights @ spectrum)
