"""The likelihood of one parameter, and the numbers that sum it up."""

from dataclasses import dataclass

import numpy as np

from ccasep.base.arrays import Array

_WITHIN_ONE_SIGMA = 0.6827


@dataclass(frozen=True)
class LikelihoodCurve:
    """A likelihood with one peak, of height one, on a rising grid of the parameter."""

    grid: Array
    likelihood: Array
    level_68: float  # the likelihood at the ends of the 68% interval
    is_posterior: bool = False  # whether the grid keeps within the limits of a prior

    @classmethod
    def of_posterior(cls, grid: Array, density: Array) -> "LikelihoodCurve":
        """Wrap a posterior `density` on an even grid, with the shortest interval that holds 68% of it."""
        falling = np.sort(density)[::-1]
        level = float(np.interp(_WITHIN_ONE_SIGMA, np.cumsum(falling) / falling.sum(), falling))
        return cls(grid, density, level, is_posterior=True)

    @property
    def peak(self) -> float:
        """The parameter's most likely value."""
        return float(self.grid[self.likelihood.argmax()])

    def at(self, values: Array) -> Array:
        """The likelihood at other values of the parameter; zero beyond the grid."""
        return np.interp(values, self.grid, self.likelihood, left=0, right=0)

    def _sigmas(self) -> Array:
        """sqrt(-2 ln L), which is nearly linear on each side of the peak and so interpolates well."""
        return np.sqrt(-2 * np.log(np.maximum(self.likelihood, 1e-300)))

    def _upper_limit(self, probability: float) -> float:
        """The value below which this much of the posterior lies, for a flat prior on values of zero or more."""
        physical = np.union1d(self.grid[self.grid > 0], max(0, self.grid[0]))
        density = np.exp(-(np.interp(physical, self.grid, self._sigmas()) ** 2) / 2)
        mass = np.append(0, np.cumsum(np.diff(physical) * (density[1:] + density[:-1]) / 2))
        return float(np.interp(probability * mass[-1], mass, physical))

    def summary(self) -> dict[str, float]:
        """The peak and its 68% interval may be negative, so that they average to the truth; the limit may not."""
        peak = int(np.argmax(self.likelihood))
        sigmas = self._sigmas()
        edge = np.sqrt(-2 * np.log(self.level_68))
        lower = float(np.interp(edge, sigmas[peak::-1], self.grid[peak::-1]))
        upper = float(np.interp(edge, sigmas[peak:], self.grid[peak:]))
        # An interval that a prior has cut says nothing of the error on that side.
        is_cut = self.is_posterior and max(self.likelihood[[0, -1]]) > self.level_68
        return {
            "value": self.peak,
            "sigma": max(upper - self.peak, self.peak - lower) if is_cut else (upper - lower) / 2,
            "upper_95": self._upper_limit(0.95),
            "lower_68": lower,
            "upper_68": upper,
        }
