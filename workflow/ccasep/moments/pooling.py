"""A hierarchical prior, under which the sky regions have similar moments.

A moment is the emission that the variation of an SED over the sky adds to its foreground. In faint sky the weaker
moments are below the noise, yet they leave a residual in the CMB. A fit of that sky alone would put them at zero. Here
the bright sky, which measures them, says how large they are likely to be. Region R has the moments' covariance
L_R L_R^T, with

    L_R = diag(exp(v + v_R)) Gamma Delta_R.

Gamma is the pattern that all regions share, and exp(v) its size for each foreground. Delta_R and v_R are the region's
departure from those. Gamma and Delta_R are lower triangular, with a block for each foreground. Their diagonals are
fitted as logarithms, so the best fit lies near the posterior's median, and never on the boundary of zero power. See
docs/methods/moment-fit.md.
"""

from collections.abc import Sequence

import numpy as np

from ccasep.base.arrays import Array
from ccasep.moments.coordinates import Coordinates
from ccasep.moments.parameters import Layout
from ccasep.moments.region import SLOPE_WIDTH, RegionLikelihood

# The sigmas of zero-mean Gaussian priors. Sizes are in expansion units, each of which alters an SED's shape by 10% rms.
_LOG_SIZE_WIDTH = 1.5  # of v: within a factor of 4.5 of one unit, which is about 0.15 in an index
_PATTERN_WIDTH = 0.5  # of an element of Gamma
_DEPARTURE_WIDTH = 0.4  # of an element of Delta_R
_REGION_SIZE_WIDTH = 0.35  # of v_R
_REGION_SLOPE_WIDTH = 0.2  # of a region's slope in l about the shared one
_LOG_DIAGONAL_FACTOR = np.sqrt(0.5)  # the width of a diagonal element's logarithm, over that of the other elements


class PooledMoments(Coordinates):
    """Coordinates in which the sky regions' moments are a shared pattern, and each region's departure from it."""

    def __init__(self, regions: Sequence[RegionLikelihood], rows: Sequence[Array]) -> None:
        """Lay out the coordinates and their priors. `rows` are each region's indices in the joint parameter vector.

        The `regions` must have the same moments, and no parameters but those and the CMB's amplitudes.
        """
        cmb = regions[0].cmb
        components = regions[0].moments.component_indices
        # (moment, foreground): true for the foreground that a moment belongs to
        self._membership = components[:, None] == np.unique(components)
        self._elements = np.nonzero(np.tril(components[:, None] == components))
        self._is_diagonal = np.equal(*self._elements)
        self._cholesky_rows = [indices[r.layout["cholesky"]] for r, indices in zip(regions, rows, strict=True)]
        self._slope_rows = [indices[r.layout["slopes"]] for r, indices in zip(regions, rows, strict=True)]
        self._parameter_count = max(indices.max() for indices in rows) + 1
        moments, foregrounds = self._membership.shape
        elements = len(self._is_diagonal)
        self._layout = Layout(
            {
                "amplitudes": (len(cmb.names),),
                "log_sizes": (foregrounds,),
                "pattern": (elements,),
                "slopes": (moments,),
                "region_log_sizes": (len(regions), foregrounds),
                "departures": (len(regions), elements),
                "region_slopes": (len(regions), moments),
            }
        )
        element_widths = np.where(self._is_diagonal, _LOG_DIAGONAL_FACTOR, 1)
        widths = self._layout.vector(
            amplitudes=np.where(np.isin(cmb.names, cmb.nuisances), 1, np.inf),
            log_sizes=_LOG_SIZE_WIDTH,
            pattern=_PATTERN_WIDTH * element_widths,
            slopes=SLOPE_WIDTH,
            region_log_sizes=_REGION_SIZE_WIDTH,
            departures=_DEPARTURE_WIDTH * element_widths,
            region_slopes=_REGION_SLOPE_WIDTH,
        )
        self.prior_precisions = widths**-2
        self.first_guess = self._layout.vector()
        self.bounds = np.array([self._layout.vector(-np.inf), self._layout.vector(np.inf)])

    def _triangular(self, elements: Array) -> Array:
        """Return Gamma or Delta_R, (moment, moment), from its `elements` (element,); the diagonal's are logs."""
        matrix = np.zeros((len(self._membership),) * 2)
        matrix[self._elements] = np.where(self._is_diagonal, np.exp(elements), elements)
        return matrix

    def _factors(self, coordinates: Array, region: int) -> tuple[Array, Array, Array]:
        """Return the factors of one region's L: the rows' sizes (moment, 1), and Gamma and Delta_R (moment, moment)."""
        layout = self._layout
        log_sizes = coordinates[layout["log_sizes"]] + coordinates[layout["region_log_sizes"][region]]
        return (
            np.exp(self._membership @ log_sizes)[:, None],
            self._triangular(coordinates[layout["pattern"]]),
            self._triangular(coordinates[layout["departures"][region]]),
        )

    def parameters(self, coordinates: Array) -> Array:
        """Return the joint parameter vector (parameter,): the CMB's amplitudes, then each region's L and slopes."""
        layout = self._layout
        parameters = np.zeros(self._parameter_count)
        parameters[layout["amplitudes"]] = coordinates[layout["amplitudes"]]
        for region, (cholesky, slopes) in enumerate(zip(self._cholesky_rows, self._slope_rows, strict=True)):
            sizes, pattern, departure = self._factors(coordinates, region)
            parameters[cholesky] = sizes * pattern @ departure
            parameters[slopes] = coordinates[layout["slopes"]] + coordinates[layout["region_slopes"][region]]
        return parameters

    def _element_derivatives(self, matrix: Array) -> Array:
        """Differentiate Gamma or Delta_R, `matrix`, by each of its coordinates. Returns (element, moment, moment)."""
        changes = np.zeros((len(self._is_diagonal), *matrix.shape))
        changes[np.arange(len(changes)), *self._elements] = np.where(self._is_diagonal, matrix[self._elements], 1)
        return changes

    def jacobian(self, coordinates: Array) -> Array:
        """Return the derivatives (parameter, coordinate) of the joint parameter vector at `coordinates`."""
        layout = self._layout
        transposed = np.zeros((layout.size, self._parameter_count))
        transposed[layout["amplitudes"], layout["amplitudes"]] = 1
        for region, (cholesky, slopes) in enumerate(zip(self._cholesky_rows, self._slope_rows, strict=True)):
            sizes, pattern, departure = self._factors(coordinates, region)
            by_size = self._membership.T[..., None] * (sizes * pattern @ departure)
            for indices, changes in (
                (layout["log_sizes"], by_size),
                (layout["region_log_sizes"][region], by_size),
                (layout["pattern"], sizes * self._element_derivatives(pattern) @ departure),
                (layout["departures"][region], sizes * pattern @ self._element_derivatives(departure)),
            ):
                transposed[indices[:, None, None], cholesky] = changes
            transposed[layout["slopes"], slopes] = 1
            transposed[layout["region_slopes"][region], slopes] = 1
        return transposed.T

    def prior(self, coordinates: Array) -> tuple[float, Array, Array]:
        """Return -2 ln of the Gaussian priors on `coordinates` (coordinate,), with its gradient and Hessian.

        Those are (coordinate,) and (coordinate, coordinate).
        """
        precisions = self.prior_precisions
        return float(precisions @ coordinates**2), 2 * precisions * coordinates, 2 * np.diag(precisions)
