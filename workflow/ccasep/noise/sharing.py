"""Noise that channels share, as two bands do that look through one atmosphere or sit in one pixel.

Each channel's noise is an isotropic field, scaled by its local depth (see `noise.model`). The fields of two channels
have a correlation that depends only on the multipole, and is the same in E and B. See docs/methods/instrument.md.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ccasep.base.arrays import Array
from ccasep.base.matrices import transposed
from ccasep.base.seeds import stream
from ccasep.sphere.harmonics import draw_alm, filtered, synthesise, with_relative_power
from ccasep.sphere.pixels import nside_of, pixel_area


@dataclass(frozen=True)
class NoiseCorrelation:
    """The correlation between the noise of some channels, against multipole. Any other channel's is independent."""

    names: Sequence[str]
    ell: Array  # (bin,): the multipoles at which it is given. It is linear between them, and constant beyond.
    values: Array  # (bin, channel, channel): positive definite, with ones on the diagonal
    pairs: Array  # (pair, 2): the indices of each two channels that share noise
    errors: Array  # (pair, error, bin): independent one-sigma errors of their correlation

    def interpolated(self, binned: Array, lmax: int) -> Array:
        """Interpolate an array (bin, ...) at this correlation's multipoles to every one up to `lmax`: (l, ...)."""
        weights = [np.interp(np.arange(lmax + 1), self.ell, unit) for unit in np.eye(len(self.ell))]
        return np.tensordot(np.transpose(weights), binned, 1)

    def group_of(self, name: str) -> list[int]:
        """Return the indices of the channels that share noise with the channel `name`, directly or through others."""
        if name not in self.names:
            return []
        from scipy.sparse.csgraph import connected_components  # slow to import

        groups = connected_components(self.values.any(axis=0), directed=False)[1]
        members = np.flatnonzero(groups == groups[self.names.index(name)]).tolist()
        return members if len(members) > 1 else []


@dataclass(frozen=True)
class SharedNoise:
    """The part of one channel's noise that it shares with others.

    The correlation matrix of its group of channels is its least eigenvalue times the identity, plus A A^T.
    Each column of A multiplies a random field that all those channels draw alike. So a channel is drawn by itself, and
    any set of the channels has the right correlation.
    """

    correlation: NoiseCorrelation
    channel: str

    @cached_property
    def _decomposition(self) -> tuple[Array, Array]:
        """The fraction (l,) of the noise power that is the channel's own, and its row (field drawn, l) of A."""
        correlation = self.correlation
        members = correlation.group_of(self.channel)
        matrices = correlation.interpolated(correlation.values[:, members][..., members], int(correlation.ell[-1]) + 1)
        eigenvalues, axes = np.linalg.eigh(matrices)
        own = eigenvalues[:, :1]
        square_root = axes * np.sqrt(eigenvalues - own)[:, None] @ transposed(axes)
        return own[:, 0], square_root[:, members.index(correlation.names.index(self.channel))].T

    def field(self, unit: Array, relative_power: Array, *key: int) -> Array:
        """Return a draw of the channel's noise field (stokes, pixel), which has unit variance where it is white.

        Parameters
        ----------
        unit : (stokes, pixel) array
            Unit normal numbers of this channel's own, as a HEALPix map.
        relative_power : (field, l) array
            The noise power spectrum over that of white noise.
        key
            The seed, then the numbers that name the realisation. They must be the same for every channel.
        """
        spin, nside = 2 * (len(unit) - 1), nside_of(unit)
        own, loadings = self._decomposition
        held = min(relative_power.shape[1], 3 * nside)  # finer modes would alias in these pixels
        ell = np.arange(relative_power.shape[1]).clip(max=min(len(own), held) - 1)
        white = np.full((len(relative_power), held), pixel_area(nside))
        seed, *realisation = key
        shared = sum(
            filtered(draw_alm(white, stream(seed, "shared noise", self.correlation.names[member], *realisation)), row)
            for member, row in zip(self.correlation.group_of(self.channel), loadings[:, ell[:held]], strict=True)
        )
        shared_map = synthesise(filtered(np.asarray(shared), np.sqrt(relative_power[:, :held])), nside, spin=spin)
        return with_relative_power(unit, relative_power * own[ell], spin=spin) + shared_map


@dataclass(frozen=True)
class SharedPair:
    """Two channels that share noise, by their places in a list of channels."""

    first: int
    second: int
    correlation: Array  # (l,)
    errors: Array  # (error, l): independent one-sigma errors of `correlation`


def pairs_among(shared: Sequence[SharedNoise | None], lmax: int) -> list[SharedPair]:
    """Return each pair of channels that share noise, once, with their correlation up to `lmax`.

    `shared` has an entry for each channel, which is None if its noise is independent of all the others'.
    """
    places = {entry.channel: place for place, entry in enumerate(shared) if entry}
    if not places:
        return []
    correlation = next(entry.correlation for entry in shared if entry)
    pairs = []
    for (one, other), errors in zip(correlation.pairs, correlation.errors, strict=True):
        names = correlation.names[one], correlation.names[other]
        if all(name in places for name in names):
            values = correlation.interpolated(correlation.values[:, one, other], lmax)
            pairs.append(
                SharedPair(places[names[0]], places[names[1]], values, correlation.interpolated(errors.T, lmax).T)
            )
    return pairs
