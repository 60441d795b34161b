"""Which of the measured flaws are corrected, by how much once the priors are in, and the correction of a channel."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from ccasep.base.arrays import Array
from ccasep.base.lazy import LazyArrays
from ccasep.base.matrices import scaled_inverse
from ccasep.channels.channel import Channel
from ccasep.channels.flaw_patterns import FLAWS, flaw_count, flaw_pattern
from ccasep.instrument.fit import MeasuredFlaws, foreground_rotation
from ccasep.instrument.linearisation import is_flaw
from ccasep.sphere.harmonics import lmax_of, resize, rotate_polarization

KINDS = ("angle", "offset", "leakage")  # each is the start of some names in `FLAWS`, and is corrected as a whole
_NEED_PROBABILITY = 0.003  # flaws are needed if a perfect instrument would show such large ones less often than this
_MOST_TESTED_SIGMA = np.radians(2)  # an angle that is known less well has a likelihood far from Gaussian
_LEAST_VARIANCE = 1e-8  # of the largest, with each parameter in its own sigmas: a smaller error is not carried on


@dataclass(frozen=True)
class FlawPriors:
    """What the user knows of the instrument, and wants corrected. Angles are in radians."""

    # For each of `KINDS`: true to correct it, false not even to fit it, or "auto" to correct it if the data show a need
    wanted: Mapping[str, bool | Literal["auto"]]
    angle_errors: Array  # (channel,): the sigma of each stated angle, or infinity if it has none
    birefringence: bool  # whether the CMB has an angle of its own
    foreground_angle_error: float  # the sigma of the rotation that the foregrounds' own EB mimics over the whole sky

    def layout(self, channels: Sequence[Channel]) -> Array:
        """Return the parameters to fit, (parameter, 2): the index of each one's channel, and of its flaw in `FLAWS`."""
        kinds = tuple(kind for kind in KINDS if self.wanted[kind])
        every = ((index, flaw) for index, channel in enumerate(channels) for flaw in range(flaw_count(channel)))
        return np.array([(index, flaw) for index, flaw in every if FLAWS[flaw].startswith(kinds)], int).reshape(-1, 2)


@dataclass(frozen=True)
class _Gaussian:
    """A Gaussian distribution of the parameters of `MeasuredFlaws`."""

    mean: Array  # (parameter,)
    covariance: Array  # (parameter, parameter)

    def near_zero(self, rows: Array, sigmas: Array | float = 0.0) -> "_Gaussian":
        """Return the posterior if the parameters where `rows` (parameter,) is true are zero, to within `sigmas`."""
        if not rows.any():
            return self
        total = self.covariance[np.ix_(rows, rows)] + np.eye(rows.sum()) * sigmas**2
        gain = self.covariance[:, rows] @ scaled_inverse(total)
        return _Gaussian(self.mean - gain @ self.mean[rows], self.covariance - gain @ self.covariance[rows])

    def probability_of_zero(self, rows: Array) -> float:
        """Return the probability of a larger chi-squared if the parameters where `rows` is true are really zero."""
        from scipy.special import chdtrc  # slow to import

        if not rows.any():
            return 1.0
        chi2 = self.mean[rows] @ scaled_inverse(self.covariance[np.ix_(rows, rows)]) @ self.mean[rows]
        return float(chdtrc(rows.sum(), chi2))

    @property
    def sigmas(self) -> Array:
        """The standard deviations (parameter,)."""
        return np.sqrt(np.diag(self.covariance).clip(0))

    def independent_errors(self, scales: Array) -> Array:
        """Return a square root (parameter, error) of the covariance, without errors negligible beside `scales`."""
        variances, axes = np.linalg.eigh(self.covariance / np.outer(scales, scales))
        matters = variances > _LEAST_VARIANCE * max(variances.max(), 1)
        is_uncertain = self.sigmas > 0  # rounding would give the other parameters errors too
        return (scales * is_uncertain)[:, None] * axes[:, matters] * np.sqrt(variances[matters])


@dataclass(frozen=True)
class Flaws:
    """The flaws of some channels beyond what the config states, as measured and as corrected.

    The flaw axis and the units are those of `FLAWS`.
    """

    names: Sequence[str]  # of the channels
    values: Array  # (channel, flaw): NaN where it was not fitted
    errors: Array  # (channel, flaw): one sigma
    # (channel, flaw): what is taken out of the maps. It is zero if that kind is left. The angle includes birefringence.
    corrections: Array
    correction_errors: Array  # (channel, flaw, error): their independent one-sigma errors
    # (kind,) for `KINDS`: the probability that a perfect instrument shows larger flaws; NaN if the kind was not fitted
    probabilities: Array
    is_corrected: Array  # (kind,)
    birefringence: Array  # (2,): its value and sigma in radians, or NaN if it was not fitted
    converged: bool

    @classmethod
    def of(cls, names: Sequence[str], measured: MeasuredFlaws, priors: FlawPriors) -> "Flaws":
        """Add the `priors` to the `measured` flaws of the channels `names`, and decide which kinds to correct.

        A kind that is left is taken to be absent when the others are estimated. Its own values are still reported.
        """
        layout = measured.layout
        rows = {kind: is_flaw(layout, kind) for kind in KINDS}
        is_cmb = np.arange(len(measured.values)) == len(layout)
        rotation = priors.foreground_angle_error * foreground_rotation(layout)
        free = _Gaussian(measured.values, measured.covariance + np.outer(rotation, rotation))
        if not priors.birefringence:
            free = free.near_zero(is_cmb)
        is_tested = ~rows["angle"] | (free.sigmas < _MOST_TESTED_SIGMA)
        probabilities = {
            kind: free.probability_of_zero(rows[kind] & is_tested) if rows[kind].any() else np.nan for kind in KINDS
        }

        stated_errors = np.where(rows["angle"], np.append(priors.angle_errors[layout[:, 0]], 0), np.inf)
        is_stated = np.isfinite(stated_errors)
        needed = {kind: priors.wanted[kind] is True or probabilities[kind] < _NEED_PROBABILITY for kind in KINDS}
        needed["angle"] |= priors.birefringence or bool(stated_errors[is_stated].any())
        is_left = np.any([rows[kind] & (not needed[kind]) for kind in KINDS], axis=0)
        posterior = free.near_zero(is_left & ~rows["angle"]).near_zero(is_stated, stated_errors[is_stated])
        used = posterior.near_zero(is_left & rows["angle"] & ~is_stated)

        # The CMB is what must have no EB, so the channels are rotated by its angle too.
        to_corrections = np.eye(len(is_cmb)) + np.outer(rows["angle"], is_cmb)
        to_corrections[is_left | is_cmb] = 0
        corrections = _Gaussian(to_corrections @ used.mean, to_corrections @ used.covariance @ to_corrections.T)

        def by_channel(values: Array, absent: float) -> Array:
            """Arrange an array (parameter, ...) as (channel, flaw, ...), with `absent` where there is no parameter."""
            table = np.full((len(names), len(FLAWS), *values.shape[1:]), absent, float)
            table[layout[:, 0], layout[:, 1]] = values[:-1]
            return table

        which = [rows["angle"], is_left]
        return cls(
            names=names,
            values=by_channel(np.select(which, [posterior.mean, free.mean], used.mean), np.nan),
            errors=by_channel(np.select(which, [posterior.sigmas, free.sigmas], used.sigmas), np.nan),
            corrections=by_channel(corrections.mean, 0),
            correction_errors=by_channel(corrections.independent_errors(np.sqrt(np.diag(measured.covariance))), 0),
            probabilities=np.array([probabilities[kind] for kind in KINDS]),
            is_corrected=np.array([needed[kind] and rows[kind].any() for kind in KINDS]),
            birefringence=np.where(priors.birefringence, [posterior.mean[-1], posterior.sigmas[-1]], np.nan),
            converged=measured.converged,
        )

    def corrected(self, channel: Channel) -> Channel:
        """Return the `channel` with its flaws taken out of its map and its splits, and with the errors of that.

        Its noise model is not rotated. A channel that was not fitted is returned as it is.
        """
        if channel.name not in self.names or not self.is_corrected.any():
            return channel
        index = self.names.index(channel.name)
        angle, *amplitudes = self.corrections[index].tolist()
        added = np.zeros_like(channel.alm)
        for flaw, amplitude in enumerate(amplitudes, 1):
            if amplitude:
                added += amplitude * flaw_pattern(channel, flaw)
        splits = channel.splits

        def restored(alm: Array) -> Array:
            """Correct coefficients (field, lm) of any lmax."""
            return rotate_polarization(alm - resize(added, lmax_of(alm)), -angle)

        return replace(
            channel,
            alm=restored(channel.alm),
            splits=LazyArrays(splits.count, lambda split: restored(splits.read(split))),
            flaw_errors=self.correction_errors[index],
        )
