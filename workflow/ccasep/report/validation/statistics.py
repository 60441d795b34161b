"""Summaries of differences from the truth."""

import numpy as np

from ccasep.base.arrays import Array
from ccasep.sphere.pixels import latitudes_deg, nside_of, regrade

LATITUDE_EDGES = np.array([-90, -60, -45, -30, -20, -12, -6, -2, 2, 6, 12, 20, 30, 45, 60, 90])
LATITUDE_CENTRES = (LATITUDE_EDGES[1:] + LATITUDE_EDGES[:-1]) / 2


def rms(values: Array) -> float:
    """Leaving out NaN."""
    return np.nan if np.all(np.isnan(values)) else float(np.sqrt(np.nanmean(np.square(values))))


def gaussian(x: Array, mean: float, sigma: float, area: float) -> Array:
    return area * np.exp(-0.5 * ((x - mean) / sigma) ** 2) / (abs(sigma) * np.sqrt(2 * np.pi))


def fit_gaussian(values: Array) -> tuple[float, float, float]:
    """The mean, width and area of a Gaussian fitted to the normalised histogram, as the paper does."""
    from scipy.optimize import least_squares

    low, centre, high = np.percentile(values, [16, 50, 84])
    width = max((high - low) / 2, 1e-12)
    counts, edges = np.histogram((values - centre) / width, 30, (-4, 4))
    x, density = (edges[1:] + edges[:-1]) / 2, counts / len(values) / (edges[1] - edges[0])
    mean, sigma, area = least_squares(lambda p: gaussian(x, *p) - density, [0.0, 1, 1]).x
    return centre + mean * width, abs(sigma) * width, area


def root_mean_by_latitude(squares: Array) -> Array:
    """The root of a map's mean between each pair of `LATITUDE_EDGES`, leaving out NaN."""
    known = np.isfinite(squares)
    band = np.digitize(latitudes_deg(nside_of(squares))[known], LATITUDE_EDGES[1:-1])
    sums, counts = (np.bincount(band, weights, len(LATITUDE_CENTRES)) for weights in (squares[known], None))
    return np.sqrt(sums / np.where(counts > 0, counts, np.nan))


def degree_pixels(first: Array, second: Array) -> Array:
    """(2, pixel): two maps in pixels of about a degree, where both are known."""
    pair = regrade(np.array([first, second]), min(64, nside_of(first)))
    return pair[:, np.isfinite(pair).all(0)]


def correlation(first: Array, second: Array) -> float:
    pair = degree_pixels(first, second)
    return float(np.corrcoef(pair)[0, 1]) if pair.std(1).all() else np.nan
