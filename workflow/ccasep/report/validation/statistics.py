"""Summaries of differences from the truth."""

from dataclasses import dataclass

import numpy as np

from ccasep.base.arrays import Array
from ccasep.sphere.pixels import latitudes_deg, nside_of, regrade

# In degrees. The bands are narrowest at the Galactic plane, where the foregrounds change fastest.
LATITUDE_EDGES = np.array([-90, -60, -45, -30, -20, -12, -6, -2, 2, 6, 12, 20, 30, 45, 60, 90])
LATITUDE_CENTRES = (LATITUDE_EDGES[1:] + LATITUDE_EDGES[:-1]) / 2
DEGREE_NSIDE = 64  # its pixels are about a degree across

_ONE_SIGMA_PERCENTILES = (16, 50, 84)
_HISTOGRAM_BINS = 30
_HISTOGRAM_SIGMAS = 4  # to either side of the median
_LEAST_WIDTH = 1e-12  # so that values which are all equal can still be scaled


def rms(values: Array) -> float:
    """The root mean square, leaving out NaN. It is NaN if nothing is left."""
    if np.all(np.isnan(values)):
        return np.nan
    return float(np.sqrt(np.nanmean(np.square(values))))


@dataclass(frozen=True)
class Gaussian:
    """A normal density, times the share of a sample that it describes."""

    mean: float
    sigma: float
    area: float

    def density(self, x: Array) -> Array:
        """area x exp(-(x - mean)^2 / 2 sigma^2) / (|sigma| sqrt(2 pi))."""
        deviation = (x - self.mean) / self.sigma
        return self.area * np.exp(-0.5 * deviation**2) / (abs(self.sigma) * np.sqrt(2 * np.pi))


def histogram_density(values: Array, edges: Array) -> tuple[Array, Array]:
    """The centres of equal bins, and the share of all the values per unit in each. Those outside still count."""
    counts, _ = np.histogram(values, edges)
    centres = (edges[1:] + edges[:-1]) / 2
    return centres, counts / len(values) / (edges[1] - edges[0])


def fit_gaussian(values: Array) -> Gaussian:
    """The least-squares fit to the normalised histogram, as in the paper. It follows the core, and not the tails."""
    from scipy.optimize import least_squares  # slow to import

    # In units of a first guess, the same bins and starting point suit any sample.
    low, median, high = np.percentile(values, _ONE_SIGMA_PERCENTILES)
    width = max((high - low) / 2, _LEAST_WIDTH)
    edges = np.linspace(-_HISTOGRAM_SIGMAS, _HISTOGRAM_SIGMAS, _HISTOGRAM_BINS + 1)
    centres, density = histogram_density((values - median) / width, edges)

    def misfit(numbers: Array) -> Array:
        """(bin,), of the Gaussian with this mean, sigma and area."""
        return Gaussian(*numbers).density(centres) - density

    scaled = Gaussian(*least_squares(misfit, [0.0, 1.0, 1.0]).x)
    return Gaussian(mean=median + scaled.mean * width, sigma=abs(scaled.sigma) * width, area=scaled.area)


def root_mean_by_latitude(squares: Array) -> Array:
    """(band,): the root of the mean of a map (pixel,) between each pair of `LATITUDE_EDGES`, leaving out NaN."""
    known = np.isfinite(squares)
    latitudes = latitudes_deg(nside_of(squares))
    band = np.digitize(latitudes[known], LATITUDE_EDGES[1:-1])
    sums = np.bincount(band, weights=squares[known], minlength=len(LATITUDE_CENTRES))
    counts = np.bincount(band, minlength=len(LATITUDE_CENTRES))
    return np.sqrt(sums / np.where(counts > 0, counts, np.nan))


def degree_pixels(first: Array, second: Array) -> Array:
    """(2, pixel): two maps in pixels of about a degree, or in their own if larger, where both are known."""
    pair = regrade(np.array([first, second]), min(DEGREE_NSIDE, nside_of(first)))
    return pair[:, np.isfinite(pair).all(axis=0)]


def correlation(first: Array, second: Array) -> float:
    """Pearson's coefficient between two maps (pixel,) in `degree_pixels`. It is NaN if either is constant."""
    pair = degree_pixels(first, second)
    if not pair.std(axis=1).all():
        return np.nan
    return float(np.corrcoef(pair)[0, 1])
