"""The likelihood of the channels' polarization angles, offsets and leakage, and of a further rotation of the CMB.

Channel i holds x_i = exp(2i a_i) (exp(2i b) c + g_i) + sum_k t_k p_ik, for its angle a_i, the CMB c and its further
angle b, the Galaxy and noise g_i, and the patterns p_ik of offsets and leakage. The unrotated s = c + g is Gaussian,
with no EB, and with a covariance C between the channels that is measured for E and for B. Nothing is assumed of the
foregrounds' SEDs. A rotation has a unit determinant, so -2 ln L is s^T C^-1 s.

The parameters are those of a `layout`, in the units of `FLAWS`, and then the CMB's further angle in radians. So a
channel's angle here is the one by which it sees the foregrounds rotated. See docs/methods/instrument.md.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ccasep.base.arrays import Array
from ccasep.base.matrices import diagonals, scaled_inverse, symmetrised
from ccasep.channels.channel import Channel, common_coverage
from ccasep.channels.covariance import ChannelCovariance, WeightedSky
from ccasep.channels.flaw_patterns import FLAWS, flaw_pattern
from ccasep.cosmology.theory import Theory
from ccasep.instrument.galactic_intensity import cmb_weights, less_cmb
from ccasep.sphere.harmonics import (
    filtered,
    filtered_sum,
    indices_by_degree,
    lmax_of,
    modes_per_coefficient,
    quarter_turned,
    resize,
    rotate_polarization,
    spectra_between,
    synthesise,
)
from ccasep.sphere.pixels import nside_holding, nside_of, regrade

_GALACTIC_FRACTION = 0.3  # the prior sigma of the fraction of its I that the Galaxy's Q or U holds over the whole sky
_BLOCK_MODES = 250  # a block of sky holds about this many modes, so that it is wider than most of their wavelengths
_LEAST_BLOCKS = 20
_COUPLED_LMAX = 48  # beyond it the sky is not so red, and offsets have next to no power


def is_flaw(layout: Array, prefix: str) -> Array:
    """Return (parameter,) whether each parameter of a `layout`, and then the CMB's angle, is of one kind of flaw.

    `layout` (n, 2) has the index of each parameter's channel, and of its flaw in `FLAWS`. `prefix` starts the names of
    that kind, as "offset" does. The result is always false for the CMB's angle.
    """
    return np.array([*(FLAWS[flaw].startswith(prefix) for flaw in layout[:, 1]), False])


@dataclass(frozen=True)
class FlawedMaps:
    """The channels and the patterns of their flaws, as coefficients (field, lm) in uK_CMB under the sky's weights."""

    sky: WeightedSky
    layout: Array  # (parameter but the last, 2): the index of its channel, and of its flaw in `FLAWS`
    maps: Array  # (channel, field, lm)
    patterns: dict[int, Array]  # those of the offsets and the leakage, by their rows in `layout`
    galactic: dict[int, Array]  # those of the leakage, without the CMB's temperature
    beams: Array  # (l, channel): the channels' responses to the sky
    cmb: Array  # (field, l): the CMB's EE and BB, as C_l in uK_CMB^2 sr

    @classmethod
    def of(cls, channels: Sequence[Channel], layout: Array, theory: Theory) -> "FlawedMaps":
        """Weight polarized `channels`, which are at one nside and lmax, and the patterns of the flaws in `layout`.

        The `theory` only sets weights.
        """
        alms = np.array([channel.alm for channel in channels], np.complex64)
        sky = WeightedSky.of(channels, alms, valid=common_coverage(channels) > 0.5, frame="galactic")
        patterns = {
            row: sky.weighted(flaw_pattern(channels[channel], flaw).astype(np.complex64))
            for row, (channel, flaw) in enumerate(layout)
            if FLAWS[flaw] != "angle"
        }
        beams = np.array([channel.transfer * channel.sky_filter for channel in channels])
        galactic: dict[int, Array] = {}
        for name in ("leakage_q", "leakage_u"):
            if rows := np.flatnonzero(is_flaw(layout, name)).tolist():
                intensities, their_beams = np.array([patterns[row] for row in rows]), beams[layout[rows, 0]]
                weights = cmb_weights(intensities, their_beams, theory.parts(0, channels[0].lmax)[0][0])
                galactic.update(zip(rows, less_cmb(intensities, their_beams, weights), strict=True))
        maps = np.array(list(map(sky.weighted, alms)))
        return cls(sky, layout, maps, patterns, galactic, beams.T, theory.parts(2, channels[0].lmax)[0])

    def covariance_of(self, maps: Array) -> ChannelCovariance:
        """Measure the covariance between the channels on these weighted `maps` (channel, field, lm)."""
        return ChannelCovariance.measure(self.sky, maps, self.cmb, red=True)

    def cmb_weights(self, maps: Array) -> Array:
        """Return the weights (l, channel) that estimate the CMB, with no beam, from `maps` (channel, field, lm).

        They leave the least B. Those that leave the least E would cancel the CMB's chance correlations with the
        foregrounds, which a rotation of the CMB carries along.
        """
        weights = (self.covariance_of(maps).precision[1] @ self.beams[..., None])[..., 0]
        return weights / np.maximum((weights * self.beams).sum(axis=1, keepdims=True), np.finfo(float).tiny)


class Linearisation:
    """The derivatives of the flaws' likelihood at one point, with the channels' covariance C measured there.

    Each parameter changes the channels by a response u (l, channel) times a map d. Its score is the product of d with
    the map u^T C^-1 s. After the parameters come nuisances, which are marginalised: the fraction of a channel's
    Galactic I that its Galactic Q or U holds, with the other channels following as the foregrounds' covariance has it.
    """

    def __init__(self, given: FlawedMaps, point: Array) -> None:
        """Correct the maps by the parameters at `point`, measure their covariance, and find every u and d."""
        channel_of = given.layout[:, 0]
        is_angle = is_flaw(given.layout, "angle")[:-1]
        angles = np.bincount(channel_of[is_angle], point[:-1][is_angle], len(given.maps))
        corrected = given.maps.copy()
        for row, pattern in given.patterns.items():
            corrected[channel_of[row]] -= np.float32(point[row]) * pattern
        corrected = np.array(list(map(rotate_polarization, corrected, -angles)))
        cmb_weights = given.cmb_weights(np.array([rotate_polarization(alm, -point[-1]) for alm in corrected]))
        rotated_cmb = filtered_sum(corrected, cmb_weights.T)
        cmb = rotate_polarization(rotated_cmb, -point[-1])
        corrected += np.array([filtered(cmb - rotated_cmb, beam) for beam in given.beams.T])
        self._sky = given.sky
        self._count = len(point)
        self._corrected = corrected
        self._covariance = given.covariance_of(corrected)
        self._modes = given.sky.sky_fraction * (2 * np.arange(len(given.beams)) + 1)

        changes = [
            rotate_polarization(given.patterns[row], -angles[channel])
            if row in given.patterns
            else 2 * quarter_turned(corrected[channel])
            for row, channel in enumerate(channel_of)
        ]
        self._changes = np.array([*changes, 2 * quarter_turned(cmb), *given.galactic.values()])  # d
        # E and B each have their own regression, so that C^-1 suppresses it exactly as it does their foregrounds.
        excess = self._covariance.excess
        regression = excess / np.where(diagonals(excess) > 0, diagonals(excess), np.inf)[..., None, :]
        following = regression[..., channel_of[list(given.galactic)]]
        alone = np.broadcast_to(np.eye(len(corrected))[:, channel_of], (*given.beams.shape, len(channel_of)))
        of_parameters = np.concatenate([alone, given.beams[..., None]], axis=-1)
        self._responses = np.concatenate([[of_parameters] * 2, following], axis=-1)  # u: (field, l, channel, row)
        # (l, channel, parameter): the weights that make the map that a rotation turns, or zeros for other parameters
        self._turned = np.concatenate([alone * is_angle, cmb_weights[..., None]], axis=-1)

    @cached_property
    def _derivatives(self) -> tuple[Array, Array]:
        """The gradient of ln L and the Hessian of -ln L, by the parameters and then the nuisances.

        Beside the product of their changes, two rotations have a second derivative. That cancels the noise in the first
        term, so a channel with no signal has no information on its angle.
        """
        weighted = self._covariance.solve(self._corrected).swapaxes(0, 1)
        gradient, hessian = np.zeros(len(self._changes)), np.zeros((len(self._changes),) * 2)
        for field, (precision, responses) in enumerate(zip(self._covariance.precision, self._responses, strict=True)):
            changes = self._changes[:, field]
            gradient += self._modes @ (responses * spectra_between(weighted[field], changes)).sum(axis=1)
            products = responses.mT @ precision @ responses * spectra_between(changes, changes)
            hessian += np.tensordot(self._modes, products, 1)
        responses = self._responses[0, ..., : self._count]
        with_sky = sum(map(spectra_between, weighted, self._corrected.swapaxes(0, 1)))
        second = (responses.mT @ with_sky @ self._turned) * (self._turned.mT @ responses)
        hessian[: self._count, : self._count] -= 2 * symmetrised(np.tensordot(self._modes, second, 1))
        return gradient, hessian

    @cached_property
    def _marginalising(self) -> Array:
        """The matrix (parameter, parameter + nuisance) that takes the scores to those with the nuisances refitted."""
        hessian = self._derivatives[1]
        nuisances = hessian[self._count :, self._count :]
        covariance = scaled_inverse(nuisances + np.eye(len(nuisances)) / _GALACTIC_FRACTION**2)
        return np.hstack([np.eye(self._count), -hessian[: self._count, self._count :] @ covariance])

    @property
    def score(self) -> Array:
        """The gradient (parameter,) of ln L."""
        return self._marginalising @ self._derivatives[0]

    @property
    def information(self) -> Array:
        """The Hessian (parameter, parameter) of -ln L."""
        return symmetrised(self._marginalising @ self._derivatives[1][:, : self._count]) / 2

    def rotation_covariance(self, rows: Array) -> Array:
        """Return the covariance (n, n) of the scores of the rotations `rows` (n,), for the maps' own EE and BB.

        It is their `information` if C is right. It is far more if C has a signal that the maps lack, as when they are
        only noise.
        """
        of_e, of_b = (precision @ self._responses[0][..., rows] for precision in self._covariance.precision)
        turned = self._turned[..., rows]
        # A score is the sum over modes of B^T K E. Here l: multipole, i and j: channels, k and m: rotations
        kernels = 2 * (np.einsum("lik,ljk->lkij", of_b, turned) - np.einsum("lik,ljk->lkij", turned, of_e))
        ee, bb = (spectra_between(field, field)[:, None] for field in self._corrected.swapaxes(0, 1))
        return np.einsum("l,lkij,lmij->km", self._modes, kernels, bb @ kernels @ ee, optimize=True)

    def _change(self, combination: Array, lmax: int) -> Array:
        """Return how a `combination` (parameter,) of the parameters changes the channels, with the nuisances refitted.

        The result is (channel, field, lm) up to `lmax`. Its product with C^-1 s is that combination of the scores.
        """
        responses = self._responses[:, : lmax + 1] * (combination @ self._marginalising)
        changes = resize(self._changes, lmax).swapaxes(0, 1)
        change = np.empty((len(changes), responses.shape[2], changes.shape[-1]), changes.dtype)
        for ell, at_ell in enumerate(indices_by_degree(lmax)):
            change[..., at_ell] = responses[:, ell] @ changes[..., at_ell]
        return change.swapaxes(0, 1)

    def variance_between_blocks(self, combination: Array) -> float:
        """Return the variance of a `combination` (parameter,) of the scores, from its scatter between blocks of sky.

        This holds however few modes the foregrounds really have, and whatever EB they have that differs from block to
        block. It is zero if the sky holds too few blocks.
        """
        nside = nside_of(self._sky.weights)
        change = self._change(combination, len(self._modes) - 1)
        # Both factors are whitened. Otherwise the one's large scales would meet the other's small ones in each block.
        factors = [self._covariance.whitened(alms).reshape(-1, 1, alms.shape[-1]) for alms in (self._corrected, change)]
        density = sum(
            synthesise(one, nside, spin=0) * synthesise(other, nside, spin=0)
            for one, other in zip(*factors, strict=True)
        )
        blocks_on_sphere = len(self._modes) ** 2 / _BLOCK_MODES
        means = regrade(np.asarray(density)[0], min(nside, 2 ** max(0, round(np.log2(blocks_on_sphere / 12) / 2))))
        if self._sky.sky_fraction * len(means) < _LEAST_BLOCKS:
            return 0
        return float(np.sum((means * 4 * np.pi / len(means) * self._sky.sky_fraction) ** 2))

    def coupling_covariance(self, rows: Array) -> Array:
        """Return what the weights' coupling of the largest scales adds to the covariance of the scores `rows` (n,).

        Elsewhere the weighted modes count as independent. That fails for an offset, or for leakage of the largest
        scales of I, which on a small field cannot be told from the sky's own. The result is (n, n).
        """
        lmax = min(_COUPLED_LMAX, len(self._modes) - 1)
        sky = self._sky
        coarse = replace(sky, weights=regrade(sky.weights, min(nside_of(sky.weights), nside_holding(lmax))))
        covariance = ChannelCovariance(
            self._covariance.precision[:, : lmax + 1], self._covariance.excess[:, : lmax + 1]
        )
        changes = [self._change(unit, lmax) for unit in np.eye(self._count)[rows]]
        # A score is the product of the sky with these maps, which are those of its filter under the weights.
        filters = [np.array(list(map(coarse.weighted, covariance.solve(change)))) for change in changes]
        exact = _products([covariance.coloured(alms) for alms in filters])
        counted = _products([covariance.whitened(alms) for alms in changes])
        return sky.sky_fraction**2 * exact - sky.sky_fraction * counted


def _products(alms: Sequence[Array]) -> Array:
    """Return the sums (n, n), over all modes and leading axes, of the products of n sets of coefficients (..., lm)."""
    vectors = np.array([(alm * np.sqrt(modes_per_coefficient(lmax_of(alm)))).ravel() for alm in alms])
    return (vectors @ vectors.conj().T).real
