"""The likelihood of the tensor-to-scalar ratio r, from BB.

It is Hamimeche and Lewis's (2008) for one field, which keeps the skew of a bandpower with few modes. Its
offset is the total power that a bin's variance implies, so it covers noise, leaked E modes and foregrounds,
in auto- and cross-spectra alike.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ccasep.base.arrays import Array
from ccasep.base.covariance import corrected_inverse
from ccasep.cosmology.theory import Theory
from ccasep.pipeline.config.sections import Likelihood

_POINTS = 801


@dataclass(frozen=True)
class BandLikelihood:
    """Each vector has one entry per bin."""

    measured: Array
    fixed: Array  # the part of the model that neither parameter scales
    lensing: Array
    tensor: Array
    fiducial: Array  # the model at which the covariance holds
    covariance: Array
    modes: Array
    realisations: int

    def chi2(self, r: Array, lensing: Array) -> Array:
        """-2 ln L; the arguments broadcast."""
        total = np.maximum(np.sqrt(np.diag(self.covariance) * self.modes / 2), self.fiducial)
        offset = total - self.fiducial
        model = self.fixed + lensing[..., None] * self.lensing + r[..., None] * self.tensor + offset
        ratio = np.maximum(self.measured + offset, 1e-2 * total) / np.maximum(model, 1e-6 * total)
        x = np.sign(ratio - 1) * np.sqrt(2 * np.maximum(ratio - np.log(ratio) - 1, 0)) * total
        return np.sum(x @ corrected_inverse(self.covariance, self.realisations) * x, -1)

    def curve(self, free_lensing: bool) -> tuple[Array, Array]:
        """r, and its likelihood with a peak of one, marginalised over the lensing amplitude if that is free."""
        amplitudes = np.linspace(-1, 3, 201) if free_lensing else np.ones(1)
        sigma = float(self.tensor @ np.linalg.solve(self.covariance, self.tensor)) ** -0.5
        centre = sigma**2 * float(
            self.tensor @ np.linalg.solve(self.covariance, self.measured - self.fixed - self.lensing)
        )
        if free_lensing:
            amplitudes = 1 + (amplitudes - 1) * max(1, 3 / np.sqrt(self.lensing**2 @ (1 / np.diag(self.covariance))))
        low, high = min(centre, 0) - 30 * sigma, max(centre, 0) + 60 * sigma
        for _ in range(2):  # a wide look, then a close one
            r = np.linspace(low, high, _POINTS)
            chi2 = self.chi2(r[:, None], amplitudes)
            likelihood = np.exp((chi2.min() - chi2) / 2).sum(1)
            seen = r[likelihood > 1e-6 * likelihood.max()]
            low, high = seen[0] - (r[1] - r[0]), max(seen[-1], 2 * sigma) + (r[1] - r[0])
        return r, likelihood / likelihood.max()


def describe(r: Array, likelihood: Array) -> dict[str, float]:
    """The peak and its 68% interval may be negative, so that they average to the truth; the limit has r >= 0."""
    peak, drop = int(np.argmax(likelihood)), np.sqrt(-2 * np.log(np.maximum(likelihood, 1e-300)))
    low, high = np.interp(1, drop[peak::-1], r[peak::-1]), np.interp(1, drop[peak:], r[peak:])
    physical = np.linspace(max(0, r[0]), r[-1], len(r))
    density = np.exp(-(np.interp(physical, r, drop) ** 2) / 2)
    mass = np.append(0, np.cumsum(density[1:] + density[:-1]))
    upper = np.interp(0.95 * mass[-1], mass, physical)
    return {"value": r[peak], "sigma": (high - low) / 2, "upper_95": upper, "lower_68": low, "upper_68": high}


def band_likelihood(
    stored: Mapping[str, Any], theory: Theory, mask: Array, bins: list[int], *, separation: bool
) -> BandLikelihood:
    """From `Measurement.arrays`. Without `separation`, its errors and the foreground bias are both ignored."""
    windows, edges = stored["windows"][1, bins, :2], stored["edges"]
    (leak, lensing), tensor = (
        np.einsum("bsl,sl->sb", windows, part) for part in theory.parts(2, windows.shape[-1] - 1)
    )
    rows, (amplitude, r) = np.array(bins) + len(edges) - 1, stored["fiducial"]
    covariance = stored["total"] if separation else stored["noise"] + stored["cosmic"]
    return BandLikelihood(
        measured=(stored["bandpowers"] + (0 if separation else stored["foreground_bias"]))[1, bins],
        fixed=leak,
        lensing=lensing,
        tensor=tensor.sum(0),
        fiducial=amplitude * (leak + lensing) + r * tensor.sum(0),
        covariance=covariance[np.ix_(rows, rows)],
        modes=np.diff(edges**2)[bins] * np.mean(mask**2) ** 2 / np.mean(mask**4),
        realisations=stored["realisations"],
    )


def fit_r(
    stored: Mapping[str, Any], theory: Theory, mask: Array, settings: Likelihood
) -> tuple[dict[str, Any], dict[str, Array]]:
    """The numbers for summary.json, and both likelihoods as columns."""
    bins = settings.bins(stored["edges"].tolist())
    full, bare = (
        band_likelihood(stored, theory, mask, bins, separation=s).curve(settings.lensing == "free")
        for s in (True, False)
    )
    r = np.linspace(min(full[0][0], bare[0][0]), max(full[0][-1], bare[0][-1]), _POINTS)
    columns = {"r": r, "likelihood": np.interp(r, *full, 0, 0), "without_separation": np.interp(r, *bare, 0, 0)}
    return describe(*full) | {"without_separation": describe(*bare)}, columns
