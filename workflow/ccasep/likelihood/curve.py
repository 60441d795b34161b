"""The likelihood of one parameter, and the numbers that sum it up."""

from dataclasses import dataclass

import numpy as np

from ccasep.base.arrays import Array


@dataclass(frozen=True)
class LikelihoodCurve:
    """A likelihood with one peak, of height one, on a rising grid of the parameter."""

    grid: Array
    likelihood: Array
    level_68: float  # the likelihood at the ends of the 68% interval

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
        return {
            "value": float(self.grid[peak]),
            "sigma": (upper - lower) / 2,
            "upper_95": self._upper_limit(0.95),
            "lower_68": lower,
            "upper_68": upper,
        }
