"""The joint likelihood of several sky regions that have the same CMB amplitudes, and the search for its maximum.

The CMB's amplitudes, such as r, are common to all the regions. Each region also has nuisance parameters, which
describe its foregrounds. All are dimensionless, and lie in one flat vector. See docs/methods/moment-fit.md.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ccasep.base.arrays import Array
from ccasep.base.matrices import sandwich
from ccasep.moments.coordinates import DirectCoordinates
from ccasep.moments.goodness import Misfit
from ccasep.moments.pooling import PooledMoments
from ccasep.moments.region import RegionLikelihood

_MAX_STEPS = 300
# A search gives up after this many steps if chi-squared is still so many times its degrees of freedom. No parameters
# will then fit, and it would crawl on to no purpose.
_PATIENT_STEPS = 30
_HOPELESS_RATIO = 2
_TOLERANCE = 2e-3  # a search ends when an undamped Newton step is predicted to lower -2 ln L by less than this
_STALLED_STEPS = 10  # a search also ends when this many steps together have gained less than the tolerance
_CONVERGED_GAIN = 0.25  # in -2 ln L, or half a sigma: a search that ends with more still predicted has not converged
_MIN_DAMPING = 1e-3  # the damping is added to the Hessian's diagonal, for the nuisance parameters
_MAX_DAMPING = 1e12
_AMPLITUDE_DAMPING = 1e-3  # a CMB amplitude's diagonal element grows by this fraction, times the damping
_MAX_STEP_SIZE = 1.0  # in any nuisance parameter: they are all scaled to be of order one


class JointLikelihood:
    """The product of the likelihoods of independent sky regions, which have the CMB's amplitudes in common.

    Its parameter vector holds those amplitudes (such as r) first, and then each region's foreground parameters in turn.
    A search moves in `coordinates`, which start with the same amplitudes and determine all the parameters.
    """

    def __init__(self, regions: Sequence[RegionLikelihood]) -> None:
        """Lay out the joint parameter vector of the `regions`, whose CMB models must name the same amplitudes.

        The CMB's amplitudes, such as r, come first and are common. Each sky region's foreground parameters follow. The
        CMB's bandpowers per unit amplitude may differ, since each region has a different mask.
        """
        self.regions = regions
        self.amplitudes = regions[0].cmb.names
        self.rows = []  # for each region, the indices of its parameters in the joint vector
        self.size = len(self.amplitudes)
        for region in regions:
            rows = np.full(region.layout.size, -1)
            rows[region.amplitude_rows] = list(map(self.row, self.amplitudes))
            is_nuisance = rows < 0
            rows[is_nuisance] = self.size + np.arange(is_nuisance.sum())
            self.size += is_nuisance.sum()
            self.rows.append(rows)
        self.coordinates = (PooledMoments if regions[0].pooled else DirectCoordinates)(regions, self.rows)

    def row(self, amplitude: str) -> int:
        """Return the index of a CMB amplitude, such as "r", among the joint parameters and the coordinates."""
        return self.amplitudes.index(amplitude)

    def __call__(self, parameters: Array) -> float:
        """Return -2 ln L summed over the regions, with priors and up to a constant, at `parameters` (parameter,)."""
        return sum(region(parameters[rows]) for region, rows in zip(self.regions, self.rows, strict=True))

    def derivatives(self, parameters: Array) -> tuple[Array, Array]:
        """Return the gradient of -2 ln L, over all regions, and a positive-definite approximation to its Hessian.

        `parameters` and the gradient are (parameter,), and the Hessian is (parameter, parameter). Priors are included.
        """
        gradient = np.zeros(self.size)
        curvature = np.zeros((self.size, self.size))
        for region, rows in zip(self.regions, self.rows, strict=True):
            region_gradient, region_curvature = region.derivatives(parameters[rows])
            gradient[rows] += region_gradient
            curvature[np.ix_(rows, rows)] += region_curvature
        return gradient, curvature

    def chi2_at(self, coordinates: Array) -> float:
        """Return -2 ln L with all the priors, up to a constant, at the search's `coordinates` (coordinate,)."""
        return self(self.coordinates.parameters(coordinates)) + self.coordinates.prior(coordinates)[0]

    def derivatives_at(self, coordinates: Array) -> tuple[Array, Array]:
        """Return the gradient of -2 ln L with all the priors by the search's `coordinates`, and an approximate Hessian.

        `coordinates` and the gradient are (coordinate,), and the Hessian is (coordinate, coordinate).
        """
        gradient, curvature = self.derivatives(self.coordinates.parameters(coordinates))
        jacobian = self.coordinates.jacobian(coordinates)
        _, prior_gradient, prior_curvature = self.coordinates.prior(coordinates)
        return gradient @ jacobian + prior_gradient, jacobian.T @ curvature @ jacobian + prior_curvature

    def misfit_at(self, parameters: Array) -> Misfit:
        """Return the chi-squared of all the regions' spectra at `parameters`, with no allowance for fitting them."""
        parts = zip(self.regions, self.rows, strict=True)
        return sum((region.chi_squared(parameters[rows]) for region, rows in parts), Misfit(0, 0))

    def _is_hopeless(self, coordinates: Array) -> bool:
        """Return whether pooled regions fit so badly at `coordinates` that no search is worth finishing.

        Other fits are quick enough to finish always, as release 1.1 did.
        """
        if not self.regions[0].pooled:
            return False
        misfit = self.misfit_at(self.coordinates.parameters(coordinates))
        return misfit.chi2 > _HOPELESS_RATIO * misfit.degrees_of_freedom

    def minimum(self, start: Array, held: Collection[str] = ()) -> "Minimum":
        """Minimise -2 ln L by Levenberg and Marquardt's damped Newton steps, within the parameters' bounds.

        Parameters
        ----------
        start : (coordinate,) array
            The coordinates from which the search sets out.
        held : collection of str
            The names of CMB amplitudes, such as "r", that keep their values in `start`.

        Returns
        -------
        Minimum
            The last point reached, with its -2 ln L and whether the search converged.
        """
        lower, upper = self.coordinates.bounds
        is_amplitude = np.isin(np.arange(len(start)), list(map(self.row, self.amplitudes)))
        is_held = np.isin(np.arange(len(start)), list(map(self.row, held)))
        point = start
        chi2_history = [self.chi2_at(start)]
        damping = 1.0
        for steps in range(_MAX_STEPS):
            if steps == _PATIENT_STEPS and self._is_hopeless(point):
                return Minimum(self, point, chi2_history[-1], converged=False)
            gradient, curvature = self.derivatives_at(point)
            at_bound = np.where(gradient > 0, point <= lower, point >= upper)
            free = ~is_held & ~at_bound
            gradient = gradient[free]
            curvature = curvature[np.ix_(free, free)]
            predicted_gain = gradient @ np.linalg.solve(curvature, gradient) / 2
            stalled = (
                len(chi2_history) > _STALLED_STEPS and chi2_history[-_STALLED_STEPS] - chi2_history[-1] < _TOLERANCE
            )
            if stalled or predicted_gain < _TOLERANCE:
                break
            scales = np.diag(np.where(is_amplitude[free], _AMPLITUDE_DAMPING * np.diag(curvature), 1))
            while damping < _MAX_DAMPING:
                step = np.linalg.solve(curvature + damping * scales, gradient)
                trial = point.copy()
                trial[free] -= step
                trial = trial.clip(lower, upper)
                is_short = np.abs(step[~is_amplitude[free]]).max(initial=0) < _MAX_STEP_SIZE
                if is_short and (trial_chi2 := self.chi2_at(trial)) < chi2_history[-1]:
                    break
                damping *= 5
            else:  # no step lowers -2 ln L, as happens where the model is about to lose positive definiteness
                break
            point = trial
            chi2_history.append(trial_chi2)
            damping = max(damping / 5, _MIN_DAMPING)
        else:
            return Minimum(self, point, chi2_history[-1], converged=False)
        return Minimum(self, point, chi2_history[-1], converged=bool(predicted_gain < _CONVERGED_GAIN))

    def best(self, amplitudes: Array | float = 0.0) -> "Minimum":
        """Return the best fit of all the parameters, searching from each region's first guess at its foregrounds.

        `amplitudes` is a guess at the CMB's amplitudes: (amplitude,), or one number for all. They are held there while
        the foregrounds are fitted, and only then freed, since the CMB would take up any foreground power left unfitted.
        """
        start = self.coordinates.first_guess.copy()
        start[list(map(self.row, self.amplitudes))] = amplitudes
        return self.minimum(self.minimum(start, held=self.amplitudes).coordinates)


@dataclass(frozen=True)
class Minimum:
    """The point at which a search for the least -2 ln L ended. `minimum["r"]` is a CMB amplitude's value there."""

    likelihood: JointLikelihood
    coordinates: Array  # (coordinate,): those of the search, from which another may start
    chi2: float  # -2 ln L with the priors, up to a constant
    converged: bool

    @cached_property
    def parameters(self) -> Array:
        """The joint parameter vector (parameter,): the CMB's amplitudes, then each region's foreground parameters."""
        return self.likelihood.coordinates.parameters(self.coordinates)

    def __getitem__(self, amplitude: str) -> float:
        """Return the best-fit value of the CMB amplitude with this name, such as "r"."""
        return float(self.parameters[self.likelihood.row(amplitude)])

    @cached_property
    def _coordinate_covariance(self) -> Array:
        """The covariance (coordinate, coordinate) of the search's variables: twice the inverse Hessian of -2 ln L."""
        return 2 * np.linalg.inv(self.likelihood.derivatives_at(self.coordinates)[1])

    @cached_property
    def covariance(self) -> Array:
        """The covariance (parameter, parameter) of the fitted parameters, from the curvature of -2 ln L."""
        return sandwich(self.likelihood.coordinates.jacobian(self.coordinates), self._coordinate_covariance)

    def sigma(self, amplitude: str) -> float:
        """Return the standard error of a CMB amplitude, such as "r", with all the other parameters marginalised."""
        row = self.likelihood.row(amplitude)
        return float(np.sqrt(self.covariance[row, row]))

    def in_region(self, index: int) -> Array:
        """Return the best-fit parameters (region's parameter,) of sky region `index`, in the order of its `layout`.

        They are the CMB's amplitudes, such as r, which all regions share, and then that region's foreground parameters.
        """
        return self.parameters[self.likelihood.rows[index]]

    def covariance_in_region(self, index: int) -> Array:
        """Return the block of the parameter covariance that belongs to sky region `index`.

        It is square, in the order of `in_region`: the CMB's amplitudes, such as r, then that region's foreground
        parameters.
        """
        rows = self.likelihood.rows[index]
        return self.covariance[np.ix_(rows, rows)]

    def misfit(self) -> Misfit:
        """Return the goodness of fit of all the regions together: their chi-squared and its degrees of freedom.

        Each fitted parameter removes 1 - (posterior variance) / (prior variance) degrees of freedom, so it counts only
        as far as the data, and not its prior, determine it.
        """
        total = self.likelihood.misfit_at(self.parameters)
        prior_precisions = self.likelihood.coordinates.prior_precisions
        return total.after_fitting(np.sum(1 - np.diag(self._coordinate_covariance) * prior_precisions))
