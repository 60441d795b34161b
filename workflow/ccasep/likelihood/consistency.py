"""Consistency tests of a fit of r: its goodness of fit, and how r shifts between parts of the data."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from ccasep.base.arrays import Array
from ccasep.moments.parameters import Estimate

_CUT_MULTIPOLES = (12, 60)  # the end of the reionisation bump, and the rise of the recombination one
# Each test warns at three sigma, so a right model sets off one of them in about one run in sixty.
_MIN_PROBABILITY = 0.001
_MAX_SHIFT_SIGMA = 3
_MAX_SPLIT_SIGMA = 4  # more, since the noise bias has already been corrected for any smooth departure


@dataclass(frozen=True)
class Shift:
    """A comparison of r fitted to two parts of the data: up to a cut in sky fraction or multipole, and beyond it."""

    kind: str  # of the cut: "sky_fraction", counted from the faintest sky, or "ell_max"
    limit: float  # the fraction of the sphere, or the last multipole, that lies within the cut
    within: Estimate  # r from the data up to the cut
    beyond: Estimate  # r from the rest
    significance: float  # of `within` minus `beyond`, in sigma

    @classmethod
    def between(cls, kind: str, limit: float, within: Estimate, beyond: Estimate, gain: float) -> "Shift":
        """Compare two values of r by a likelihood ratio.

        `gain` is the fall in -2 ln L when the two parts of the data are given separate values. The significance is its
        square root, with the sign of `within` minus `beyond`. `kind` is "sky_fraction" or "ell_max", and `limit` the
        fraction of the sphere or the last multipole that lies within the cut between the parts.
        """
        return cls(kind, limit, within, beyond, np.sign(within.value - beyond.value) * np.sqrt(max(gain, 0)))

    @property
    def description(self) -> str:
        """A phrase for a warning that names the two parts of the data between which r is compared."""
        if self.kind == "sky_fraction":
            return f"the faintest {self.limit:.0%} of the sky and the rest"
        return f"multipoles up to {self.limit:.0f} and those above"


def multipole_cuts(edges: Array, least_bins: int = 1) -> list[int]:
    """Return the indices of the bin edges nearest to l = 12 and l = 60, where a test splits the data in two.

    `edges` (bin + 1,) has the first multipole of each bin, then one past the last. A cut leaves at least `least_bins`
    bins on each side, so there may be fewer than two cuts.
    """
    inner = np.arange(least_bins, len(edges) - least_bins)
    if not inner.size:
        return []
    return sorted({int(inner[np.abs(np.log(edges[inner] / cut)).argmin()]) for cut in _CUT_MULTIPOLES})


def doubts_from_splits(shift: Estimate | None) -> list[str]:
    """Return a reason not to trust r, in a list, if the cross-spectra between splits would move it significantly.

    `shift` is that change in r with its expected scatter, or None if there are no splits.
    """
    if shift is None or abs(shift.value) <= _MAX_SPLIT_SIGMA * shift.sigma:
        return []
    return [
        f"the cross-spectra between splits would move it by {shift.value:.2g}, which is "
        f"{abs(shift.value) / shift.sigma:.1f} sigma of that shift. Check the noise and the splits."
    ]


@dataclass(frozen=True)
class ConsistencyTests:
    """The results of the tests of one fit of r: goodness of fit, shifts between parts of the data, and convergence."""

    probability: float | None  # of a worse fit, if the model is right; None if no degree of freedom is left
    shifts: Sequence[Shift]
    converged: bool = True
    doubts: Sequence[str] = ()  # further reasons not to trust r, each worded to follow "r cannot be trusted: "

    @property
    def warnings(self) -> list[str]:
        """The warnings for the user that r cannot be trusted: one for each test that failed, and each further doubt."""
        reasons = []
        if not self.converged:
            reasons.append("the fit of the foregrounds did not converge. Try another likelihood.method, or fewer bins.")
        if self.probability is not None and self.probability < _MIN_PROBABILITY:
            reasons.append(
                f"the model does not fit the B modes (probability {self.probability:.1g}). "
                "Check the noise, the polarization angles, the beams, the units and the emission laws."
            )
        worst = max(self.shifts, key=lambda shift: abs(shift.significance), default=None)
        if worst and abs(worst.significance) > _MAX_SHIFT_SIGMA:
            reasons.append(
                f"it differs by {abs(worst.significance):.1f} sigma between {worst.description}. "
                "See figures/r_shifts.png, and try another range of multipoles or, with maps, a wider mask."
            )
        return [f"r cannot be trusted: {reason}" for reason in (*reasons, *self.doubts)]

    def numbers(self) -> dict[str, Any]:
        """Return the tests' entries in likelihood/r.json: fit_probability, shifts and warnings."""
        return {
            "fit_probability": self.probability,
            "shifts": [asdict(shift) for shift in self.shifts],
            "warnings": self.warnings,
        }
