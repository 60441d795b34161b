"""Stokes parameters, and their 2 x 2 covariances in packed form."""

import numpy as np

from ccasep.base.arrays import Array


def unpack(covariance: Array) -> Array:
    """(QQ, QU, UU) or (II,) along the first axis, as matrices of shape (stokes, stokes, ...)."""
    return covariance[np.array([[0, 1], [1, 2]])] if len(covariance) == 3 else covariance[None]


def pack(matrices: Array) -> Array:
    """The inverse of `unpack`."""
    return matrices[np.triu_indices(len(matrices))]


def mean_variance(covariance: Array) -> Array:
    """(QQ + UU) / 2, or II, of a packed covariance."""
    return (covariance[0] + covariance[-1]) / 2


def rotate_stokes(stokes: Array, angle: Array) -> Array:
    """(Q, U) in axes turned by `angle` radians from e_theta towards e_phi. Intensity is unchanged."""
    if len(stokes) == 1:
        return stokes
    cos, sin = np.cos(2 * angle), np.sin(2 * angle)
    return np.array([cos * stokes[0] + sin * stokes[1], cos * stokes[1] - sin * stokes[0]])


def rotate_covariance(covariance: Array, angle: Array) -> Array:
    """The packed covariance that goes with `rotate_stokes`."""
    if len(covariance) == 1:
        return covariance
    mean = mean_variance(covariance)
    skew, cross = rotate_stokes(np.array([covariance[0] - mean, covariance[1]]), 2 * angle)
    return np.array([mean + skew, cross, mean - skew])


def covariance_root(covariance: Array) -> Array:
    """The packed lower Cholesky factor of a packed covariance."""
    first = np.sqrt(covariance[0])
    if len(covariance) == 1:
        return first[None]
    below = covariance[1] / first
    return np.array([first, below, np.sqrt(np.maximum(covariance[2] - below**2, 0))])


def draw_correlated(root: Array, rng: np.random.Generator) -> Array:
    """A Gaussian draw of shape (stokes, pixel) from a `covariance_root`."""
    draw = rng.standard_normal((1 if len(root) == 1 else 2, root.shape[1]), dtype=np.float32)
    if len(root) == 3:
        draw[1] *= root[2]
        draw[1] += root[1] * draw[0]
    draw[0] *= root[0]
    return draw


def positive_part(covariance: Array, floor: float = 0.0) -> Array:
    """A packed covariance with variances of at least `floor`, and a correlation short of one."""
    result = covariance.copy()
    result[::2] = np.maximum(result[::2], floor)
    if len(result) == 3:
        limit = 0.999 * np.sqrt(result[0]) * np.sqrt(result[2])
        result[1] = np.clip(result[1], -limit, limit)
    return result


def inverse_covariance(covariance: Array) -> Array:
    """(stokes, stokes, ...) from a packed covariance (packed, ...)."""
    if len(covariance) == 1:
        return unpack(1 / covariance)
    qq, qu, uu = covariance
    return unpack(np.array([uu, -qu, qq]) / (qq * uu - qu * qu))
