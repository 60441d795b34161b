"""Generalised least squares in each pixel, with the full covariance of Q and U.

Pixels lie along the last axis, so that each step of the small linear algebra is one long vector operation.
"""

import numpy as np

from ccasep.base.arrays import Array


def _leading_rows_of_inverse(matrix: Array, count: int) -> Array:
    """The first rows, (count, n, pixel), of the inverses of positive-definite matrices (n, n, pixel).

    This is Gaussian elimination, which such matrices allow without pivoting. It reads only the upper triangle
    of `matrix`, and overwrites it.
    """
    size = len(matrix)
    # Solve M X = the first columns of the identity. The inverse is symmetric, so its columns are its rows.
    solution = np.zeros((size, count, matrix.shape[-1]))
    solution[range(count), range(count)] = 1
    for pivot in range(size - 1):
        for row in range(pivot + 1, size):
            factor = matrix[pivot, row] / matrix[pivot, pivot]
            matrix[row, row:] -= factor * matrix[pivot, row:]
            solution[row] -= factor * solution[pivot]
    # The system is now triangular: substitute back from the last row.
    for row in reversed(range(size)):
        for column in range(row + 1, size):
            solution[row] -= matrix[row, column] * solution[column]
        solution[row] /= matrix[row, row]
    return solution.swapaxes(0, 1)


def _normal_matrix(mixing: Array, precision: Array) -> Array:
    """H^T N^-1 H, (component x stokes, component x stokes, pixel). Blocks below the diagonal are left unset."""
    _, components, pixels = mixing.shape
    stokes = len(precision)
    normal = np.empty((components, stokes, components, stokes, pixels))
    for first in range(components):
        for second in range(first, components):
            product = mixing[:, first] * mixing[:, second]
            # i: channel, s and t: Stokes, p: pixel
            np.einsum("ip,stip->stp", product, precision, out=normal[first, :, second])
    return normal.reshape(components * stokes, components * stokes, -1)


def gls_weights(mixing: Array, precision: Array, count: int | None = None) -> Array:
    """W = (H^T N^-1 H)^-1 H^T N^-1 (eq. 32) for the first `count` components, or all.

    `mixing` is (channel, component, pixel) and `precision`, N^-1, is (stokes, stokes, channel, pixel).
    The result is (component, stokes, channel, stokes, pixel).
    """
    channels, components, _ = mixing.shape
    stokes = len(precision)
    count = count or components
    rows = count * stokes
    inverse = _leading_rows_of_inverse(_normal_matrix(mixing, precision), rows)
    inverse = inverse.reshape(rows, components, stokes, -1)
    # r: row of W (a component's Stokes parameter), c: component, i: channel, t and u: Stokes, p: pixel
    inverse_times_mixing = np.einsum("rcup,icp->ruip", inverse, mixing)
    weights = np.einsum("ruip,utip->ritp", inverse_times_mixing, precision)
    return weights.reshape(count, stokes, channels, stokes, -1)
