"""Stokes parameters, and their covariance within a pixel in packed form.

A `stokes` axis is (Q, U) for polarization, or (I,) for intensity. A packed covariance stores the distinct elements of
the symmetric matrix along its first axis, `packed`: (QQ, QU, UU), or (II,).
"""

import numpy as np

from ccasep.base.arrays import Array

_MAX_CORRELATION = 0.999  # of Q with U: short of one, so that a covariance has an inverse in single precision


def unpack(covariance: Array) -> Array:
    """Expand a packed Stokes covariance into full symmetric matrices.

    Parameters
    ----------
    covariance : (packed, ...) array
        The rows (QQ, QU, UU), or (II,) for intensity.

    Returns
    -------
    (stokes, stokes, ...) array
        The 2 x 2 or 1 x 1 matrices, in the same unit.
    """
    if len(covariance) == 3:
        packed_row = np.array([[0, 1], [1, 2]])
        return covariance[packed_row]
    return covariance[None]


def pack(matrices: Array) -> Array:
    """Pack symmetric Stokes `matrices` (stokes, stokes, ...) into the rows (QQ, QU, UU) or (II,), as (packed, ...)."""
    return matrices[np.triu_indices(len(matrices))]


def mean_variance(covariance: Array) -> Array:
    """Return the mean variance of one Stokes parameter: (QQ + UU) / 2, or II for intensity.

    `covariance` is (packed, ...), with the rows (QQ, QU, UU) or (II,). The result is (...), in the same unit.
    """
    return (covariance[0] + covariance[-1]) / 2


def rotate_stokes(stokes: Array, angle: Array) -> Array:
    """Return Q and U in rotated axes: Q + iU is multiplied by exp(-2i angle). Intensity is returned unchanged.

    Parameters
    ----------
    stokes : (stokes, ...) array
        Q and U, or I, in any unit.
    angle : array
        The rotation of the axes from e_theta towards e_phi, in radians. It broadcasts against Q.

    Returns
    -------
    (stokes, ...) array
        The Stokes parameters in the new axes, in the same unit.
    """
    if len(stokes) == 1:
        return stokes
    q, u = stokes
    cos = np.cos(2 * angle)
    sin = np.sin(2 * angle)
    return np.array([cos * q + sin * u, cos * u - sin * q])


def rotate_covariance(covariance: Array, angle: Array) -> Array:
    """Return the covariance of Q and U in rotated axes, R C R^T, where R is the rotation of `rotate_stokes`.

    Parameters
    ----------
    covariance : (packed, ...) array
        The rows (QQ, QU, UU) of C, in any unit. An intensity variance, (II,), is returned unchanged.
    angle : array
        The rotation of the axes from e_theta towards e_phi, in radians. It broadcasts against QQ.

    Returns
    -------
    (packed, ...) array
        The covariance in the new axes, in the same unit.
    """
    if len(covariance) == 1:
        return covariance
    qq, qu, _ = covariance
    # The trace stays. The rest, ((QQ - UU) / 2, QU), has spin 4: it turns like Q and U, but twice as fast.
    mean = mean_variance(covariance)
    traceless = np.array([qq - mean, qu])
    excess_qq, rotated_qu = rotate_stokes(traceless, 2 * angle)
    return np.array([mean + excess_qq, rotated_qu, mean - excess_qq])


def covariance_cholesky(covariance: Array) -> Array:
    """Return the lower Cholesky factor L of each pixel's Stokes covariance, C = L L^T.

    Parameters
    ----------
    covariance : (packed, ...) array
        The rows (QQ, QU, UU) or (II,) of C, in the square of the map's unit.

    Returns
    -------
    (packed, ...) array
        The rows (L_QQ, L_UQ, L_UU) or (L_II,), in the map's unit.
    """
    if len(covariance) == 1:
        return np.sqrt(covariance)
    qq, qu, uu = covariance
    l_qq = np.sqrt(qq)
    l_uq = qu / l_qq
    # If Q and U are fully correlated, rounding can take this below zero.
    variance_of_u_given_q = np.maximum(uu - l_uq**2, 0)
    return np.array([l_qq, l_uq, np.sqrt(variance_of_u_given_q)])


def cholesky_matrices(covariance: Array) -> Array:
    """Return the lower Cholesky factors (stokes, stokes, ...) of Stokes covariances (packed, ...), as full matrices."""
    matrices = unpack(covariance_cholesky(covariance))
    return np.moveaxis(np.tril(np.moveaxis(matrices, (0, 1), (-2, -1))), (-2, -1), (0, 1))


def shared_covariance(first: Array, second: Array) -> Array:
    """Return the covariance L_1 L_2^T (stokes, stokes, ...) between two maps' noise, if it is wholly shared.

    `first` and `second` (packed, ...) are each map's own Stokes covariance, and L their Cholesky factors.
    """
    return np.einsum("su...,tu...->st...", cholesky_matrices(first), cholesky_matrices(second))


def draw_unit(cholesky_factor: Array, rng: np.random.Generator) -> Array:
    """Draw independent standard normal numbers (stokes, pixel), in single precision, for a map of noise.

    `cholesky_factor` is the (packed, pixel) result of `covariance_cholesky`. Only its shape is used: three rows give a
    draw for Q and U, and one row a draw for I.
    """
    stokes = 1 if len(cholesky_factor) == 1 else 2
    return rng.standard_normal((stokes, cholesky_factor.shape[1]), dtype=np.float32)


def times_cholesky(cholesky_factor: Array, unit_noise: Array) -> Array:
    """Multiply a unit-variance map by each pixel's Cholesky factor L, which gives it the covariance L L^T.

    Parameters
    ----------
    cholesky_factor : (packed, pixel) array
        The rows (L_QQ, L_UQ, L_UU) or (L_II,) from `covariance_cholesky`, in the map's unit.
    unit_noise : (stokes, pixel) array
        Dimensionless numbers of unit variance. They are not modified.

    Returns
    -------
    (stokes, pixel) array
        The noise map, in the unit of L.
    """
    draw = unit_noise.copy()
    # The product is taken in place, so U comes first, while the draw for Q is still unscaled.
    if len(draw) == 2:
        _, l_uq, l_uu = cholesky_factor
        draw[1] *= l_uu
        draw[1] += l_uq * draw[0]
    draw[0] *= cholesky_factor[0]
    return draw


def positive_part(covariance: Array, floor: float = 0.0) -> Array:
    """Return a copy of a Stokes covariance, clipped so that it is a valid covariance in every pixel.

    Parameters
    ----------
    covariance : (packed, ...) array
        The rows (QQ, QU, UU) or (II,), in any unit.
    floor : float
        The smallest variance allowed, in the same unit.

    Returns
    -------
    (packed, ...) array
        The covariance with variances of at least `floor`, and a Q-U correlation of at most 0.999 in size.
    """
    result = covariance.copy()
    variances = slice(None, None, 2)  # QQ and UU, or II
    result[variances] = np.maximum(result[variances], floor)
    if len(result) == 3:
        qq, qu, uu = result
        limit = _MAX_CORRELATION * np.sqrt(qq) * np.sqrt(uu)
        result[1] = np.clip(qu, -limit, limit)
    return result


def inverse_covariance(covariance: Array) -> Array:
    """Return the inverse of each pixel's Stokes covariance, as full matrices.

    Parameters
    ----------
    covariance : (packed, ...) array
        The rows (QQ, QU, UU) or (II,), in any unit.

    Returns
    -------
    (stokes, stokes, ...) array
        C^-1, in the inverse of that unit.
    """
    if len(covariance) == 1:
        return unpack(1 / covariance)
    qq, qu, uu = covariance
    determinant = qq * uu - qu * qu
    adjugate = np.array([uu, -qu, qq])
    return unpack(adjugate / determinant)
