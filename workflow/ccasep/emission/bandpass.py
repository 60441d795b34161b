"""A channel's response to frequency."""

from dataclasses import dataclass

import numpy as np

from ccasep.base.arrays import Array
from ccasep.base.units import Unit, rj_per_cmb, rj_per_megajansky

_TOP_HAT_NODES = 6  # Gauss-Legendre nodes: exact for a polynomial of degree 11 across the band
# A table's faint wings get rules of their own: they span decades, and would draw nodes from the band.
_WING_SHARE = 1e-3  # of the total weight, in each wing
_ZONE_NODES = (2, 6, 3)  # for the low wing, the band and the high wing


def _gauss_rule(x: Array, weights: Array, order: int) -> tuple[Array, Array]:
    """At most `order` nodes, and their weights, that sum polynomials of degree 2 order - 1 as `x` and `weights` do.

    The nodes are the eigenvalues of x in a basis of polynomials that are orthonormal under the weights
    (the method of Golub and Welsch).
    """
    if len(x) <= order:
        return x, weights
    # Legendre polynomials on [-1, 1] are a far better conditioned start than powers of x.
    scaled = 2 * (x - x.min()) / np.ptp(x) - 1
    polynomials = np.polynomial.legendre.legvander(scaled, order - 1)
    basis, _ = np.linalg.qr(np.sqrt(weights)[:, None] * polynomials)
    jacobi_matrix = (basis.T * x) @ basis
    nodes, eigenvectors = np.linalg.eigh(jacobi_matrix)
    return nodes, weights.sum() * eigenvectors[0] ** 2


def _condensed(frequencies_ghz: Array, weights: Array) -> tuple[Array, Array]:
    """About a dozen frequencies and weights that integrate a smooth spectrum as these many, in rising order, do."""
    log_frequencies = np.log(frequencies_ghz)
    shares = weights / weights.sum()
    share_below = np.cumsum(shares) - shares / 2
    zones = np.digitize(share_below, [_WING_SHARE, 1 - _WING_SHARE])
    rules = []
    for zone, order in enumerate(_ZONE_NODES):
        inside = zones == zone
        rules.append(_gauss_rule(log_frequencies[inside], weights[inside], order))
    log_nodes, node_weights = np.concatenate(rules, axis=1)
    return np.exp(log_nodes), node_weights


def _trapezium_widths(frequencies_ghz: Array) -> Array:
    """The weights of the trapezium rule at rising frequencies, up to a constant. A lone frequency has weight one."""
    if len(frequencies_ghz) == 1:
        return np.ones(1)
    step_below = np.diff(frequencies_ghz, prepend=frequencies_ghz[0])
    step_above = np.diff(frequencies_ghz, append=frequencies_ghz[-1])
    return step_below + step_above


@dataclass(frozen=True)
class Band:
    """The integral over frequency in eq. 5, as a quadrature rule.

    The signal in uK_CMB is the sum of `weights` times T_RJ, in uK, at `frequencies_ghz`. Both are (node,).
    """

    centre_ghz: float  # the nominal frequency, at which flux densities are quoted
    frequencies_ghz: Array
    weights: Array

    @classmethod
    def _calibrated(cls, centre_ghz: float, frequencies_ghz: Array, weights: Array) -> "Band":
        """With `weights` scaled so that 1 uK of CMB gives a signal of one."""
        cmb_signal = weights @ rj_per_cmb(frequencies_ghz)
        return cls(centre_ghz, frequencies_ghz, weights / cmb_signal)

    @classmethod
    def delta(cls, frequency_ghz: float) -> "Band":
        """A channel that sees one frequency only."""
        return cls._calibrated(frequency_ghz, np.array([float(frequency_ghz)]), np.ones(1))

    @classmethod
    def top_hat(cls, centre_ghz: float, width_ghz: float, *, rj: bool = False) -> "Band":
        """A flat response, over a full width of `width_ghz`, to spectral radiance or with `rj` to T_RJ."""
        nodes, weights = np.polynomial.legendre.leggauss(_TOP_HAT_NODES)
        frequencies = centre_ghz + width_ghz / 2 * nodes
        if not rj:
            weights = weights * frequencies**2  # radiance is proportional to nu^2 T_RJ
        return cls._calibrated(centre_ghz, frequencies, weights)

    @classmethod
    def tabulated(cls, centre_ghz: float, frequencies_ghz: Array, response: Array, *, rj: bool = False) -> "Band":
        """`response` is to spectral radiance, or with `rj` to T_RJ, on any scale and in any order.

        Rows of the same frequency are averaged. A negative response counts as it is, since clipping would turn noise
        into a floor. Thousands of rows are replaced by a dozen nodes, since every pixel's mixing matrix sums over them.
        """
        frequencies, place = np.unique(frequencies_ghz, return_inverse=True)
        mean_response = np.bincount(place, weights=response) / np.bincount(place)
        weights = mean_response * _trapezium_widths(frequencies)
        if not rj:
            weights = weights * frequencies**2  # radiance is proportional to nu^2 T_RJ
        # A Gauss rule needs weights of one sign.
        rules = []
        for sign in (1, -1):
            used = (sign * weights > 0) & (frequencies > 0)
            nodes, sizes = _condensed(frequencies[used], sign * weights[used])
            rules.append((nodes, sign * sizes))
        nodes, node_weights = np.concatenate(rules, axis=1)
        order = np.argsort(nodes)
        return cls._calibrated(centre_ghz, nodes[order], node_weights[order])

    @property
    def mean_ghz(self) -> float:
        """The mean frequency, weighted by the response to T_RJ."""
        return float(self.weights @ self.frequencies_ghz / self.weights.sum())

    def uk_cmb_per(self, unit: Unit) -> float:
        """The factor that takes this channel's map from `unit` to uK_CMB.

        RJ units assume a flat T_RJ across the band, and flux units a flat nu I_nu, as Planck does.
        """
        if unit.kind == "CMB":
            return unit.scale
        if unit.kind == "RJ":
            spectrum_uk_rj = np.ones(len(self.frequencies_ghz))
        else:
            spectrum_uk_rj = rj_per_megajansky(self.frequencies_ghz) * self.centre_ghz / self.frequencies_ghz
        return unit.scale * float(self.weights @ spectrum_uk_rj)
