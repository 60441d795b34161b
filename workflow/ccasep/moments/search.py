"""The joint likelihood of several regions that share the CMB's amplitudes, and the search for its peak."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ccasep.base.arrays import Array
from ccasep.moments.goodness import Misfit
from ccasep.moments.region import RegionLikelihood

_MOST_STEPS = 300
_TOLERANCE = 2e-3  # in -2 ln L: a search ends when a full step promises less
_STALLED_STEPS = 10  # or when this many together have gained less, or when no step gains anything
_NEAR_ENOUGH = 0.25  # in -2 ln L: one that ends so has converged only if a full step promises less, or half a sigma
_LEAST_DAMPING = 1e-3  # added to the curvature of the regions' own parameters
_MOST_DAMPING = 1e12
_AMPLITUDE_DAMPING = 1e-3  # and this much of that, times their curvature, to that of the amplitudes
_LARGEST_STEP = 1.0  # in a region's own parameters, whose units are about one


class JointLikelihood:
    """The product of the likelihoods of independent regions. Its parameters are the CMB's amplitudes and theirs."""

    def __init__(self, regions: Sequence[RegionLikelihood]) -> None:
        """Join regions whose CMB models have the same amplitudes, each with the templates that its own mask leaves."""
        self.regions = regions
        self.amplitudes = regions[0].cmb.names
        self.rows = []  # for each region, the places of its parameters among all
        self.size = len(self.amplitudes)
        for region in regions:
            rows = np.full(region.layout.size, -1)
            rows[region.amplitude_rows] = list(map(self.row, self.amplitudes))
            unshared = rows < 0
            rows[unshared] = self.size + np.arange(unshared.sum())
            self.size += unshared.sum()
            self.rows.append(rows)

    def row(self, amplitude: str) -> int:
        """Return the place among the parameters of one of the CMB's amplitudes, such as "r"."""
        return self.amplitudes.index(amplitude)

    def joined(self, vectors: Sequence[Array]) -> Array:
        """Merge a vector for each region, (..., its parameter), into one for all: (..., parameter)."""
        merged = np.zeros((*vectors[0].shape[:-1], self.size))
        for rows, vector in zip(self.rows, vectors, strict=True):
            merged[..., rows] = vector
        return merged

    def __call__(self, parameters: Array) -> float:
        """Return -2 ln L with the priors, up to a constant."""
        return sum(region(parameters[rows]) for region, rows in zip(self.regions, self.rows, strict=True))

    def derivatives(self, parameters: Array) -> tuple[Array, Array]:
        """Return the gradient (parameter,) of -2 ln L, and a positive approximation to its Hessian."""
        gradient = np.zeros(self.size)
        curvature = np.zeros((self.size, self.size))
        for region, rows in zip(self.regions, self.rows, strict=True):
            region_gradient, region_curvature = region.derivatives(parameters[rows])
            gradient[rows] += region_gradient
            curvature[np.ix_(rows, rows)] += region_curvature
        return gradient, curvature

    def minimum(self, start: Array, held: Collection[str] = ()) -> "Minimum":
        """Minimise -2 ln L by Levenberg and Marquardt's damped Newton steps, within the regions' bounds.

        The amplitudes named in `held` keep their values in `start`.
        """
        lowest, highest = self.joined([region.bounds for region in self.regions])
        is_amplitude = np.isin(np.arange(self.size), list(map(self.row, self.amplitudes)))
        is_held = np.isin(np.arange(self.size), list(map(self.row, held)))
        parameters = start
        values = [self(start)]
        damping = 1.0
        for _ in range(_MOST_STEPS):
            gradient, curvature = self.derivatives(parameters)
            pressed = np.where(gradient > 0, parameters <= lowest, parameters >= highest)
            free = ~is_held & ~pressed
            gradient = gradient[free]
            curvature = curvature[np.ix_(free, free)]
            promised = gradient @ np.linalg.solve(curvature, gradient) / 2
            stalled = len(values) > _STALLED_STEPS and values[-_STALLED_STEPS] - values[-1] < _TOLERANCE
            if stalled or promised < _TOLERANCE:
                break
            scales = np.diag(np.where(is_amplitude[free], _AMPLITUDE_DAMPING * np.diag(curvature), 1))
            while damping < _MOST_DAMPING:
                step = np.linalg.solve(curvature + damping * scales, gradient)
                trial = parameters.copy()
                trial[free] -= step
                trial = trial.clip(lowest, highest)
                is_short = np.abs(step[~is_amplitude[free]]).max(initial=0) < _LARGEST_STEP
                if is_short and (value := self(trial)) < values[-1]:
                    break
                damping *= 5
            else:  # no step helps, as against the limit of a positive model
                break
            parameters = trial
            values.append(value)
            damping = max(damping / 5, _LEAST_DAMPING)
        else:
            return Minimum(self, parameters, values[-1], converged=False)
        return Minimum(self, parameters, values[-1], converged=bool(promised < _NEAR_ENOUGH))

    def best(self, amplitudes: Array | float = 0.0) -> "Minimum":
        """Search from a guess at the CMB's amplitudes, and from each region's own first guess.

        The foregrounds are fitted first: until they fit, the CMB would take up their power.
        """
        start = self.joined([region.first_guess for region in self.regions])
        start[list(map(self.row, self.amplitudes))] = amplitudes
        return self.minimum(self.minimum(start, held=self.amplitudes).parameters)


@dataclass(frozen=True)
class Minimum:
    """Where a search of a likelihood ended. `minimum["r"]` is the value there of one of the CMB's amplitudes."""

    likelihood: JointLikelihood
    parameters: Array
    chi2: float  # -2 ln L, up to a constant
    converged: bool

    def __getitem__(self, amplitude: str) -> float:
        """Return the value of one of the CMB's amplitudes."""
        return float(self.parameters[self.likelihood.row(amplitude)])

    @cached_property
    def covariance(self) -> Array:
        """The covariance (parameter, parameter) of all the parameters, from the curvature here."""
        return 2 * np.linalg.inv(self.likelihood.derivatives(self.parameters)[1])

    def sigma(self, amplitude: str) -> float:
        """Return the standard error of one of the CMB's amplitudes, from the curvature here."""
        row = self.likelihood.row(amplitude)
        return float(np.sqrt(self.covariance[row, row]))

    def in_region(self, index: int) -> Array:
        """Return one region's parameters, in the order of its own layout."""
        return self.parameters[self.likelihood.rows[index]]

    def covariance_in_region(self, index: int) -> Array:
        """Return the covariance of one region's parameters, in the order of its own layout."""
        rows = self.likelihood.rows[index]
        return self.covariance[np.ix_(rows, rows)]

    def misfit(self) -> Misfit:
        """Return the misfit of all the regions. A parameter counts as far as the data, not its prior, set it."""
        regions = self.likelihood.regions
        total = sum((region.chi_squared(self.in_region(index)) for index, region in enumerate(regions)), Misfit(0, 0))
        prior_precisions = self.likelihood.joined([region.prior_precisions for region in regions])
        return total.after_fitting(np.sum(1 - np.diag(self.covariance) * prior_precisions))
