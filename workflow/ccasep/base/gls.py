"""Generalised least squares in each pixel, with the full covariance of Q and U.

Pixels lie along the last axis, so that each step of the small linear algebra is one long vector operation.
"""

import numpy as np

from ccasep.base.arrays import Array


def _leading_rows_of_inverse(matrix: Array, count: int) -> Array:
    """(count, n, pixel) of the inverse of positive-definite matrices (n, n, pixel), by LDL^T."""
    size = len(matrix)
    rows = np.zeros((size, count, matrix.shape[-1]))
    rows[range(count), range(count)] = 1
    for j in range(size - 1):
        factors = matrix[j, j + 1 :] / matrix[j, j]
        for i in range(j + 1, size):
            matrix[i, i:] -= factors[i - j - 1] * matrix[j, i:]
            rows[i] -= factors[i - j - 1] * rows[j]
    for j in reversed(range(size)):
        for i in range(j + 1, size):
            rows[j] -= matrix[j, i] * rows[i]
        rows[j] /= matrix[j, j]
    return rows.swapaxes(0, 1)


def gls_weights(mixing: Array, precision: Array, count: int | None = None) -> Array:
    """W = (H^T N^-1 H)^-1 H^T N^-1 for the first `count` components, or all.

    `mixing` is (channel, component, pixel) and `precision`, N^-1, is (stokes, stokes, channel, pixel).
    The result is (component, stokes, channel, stokes, pixel).
    """
    components, stokes = mixing.shape[1], len(precision)
    count = count or components
    normal = np.empty((components, stokes, components, stokes, mixing.shape[-1]))
    for c in range(components):  # the elimination reads the upper triangle only
        for d in range(c, components):
            np.einsum("ip,stip->stp", mixing[:, c] * mixing[:, d], precision, out=normal[c, :, d])
    size = components * stokes
    inverse = _leading_rows_of_inverse(normal.reshape(size, size, -1), count * stokes)
    projected = np.einsum("rdup,idp->ruip", inverse.reshape(count * stokes, components, stokes, -1), mixing)
    weights = np.einsum("ruip,utip->ritp", projected, precision)
    return weights.reshape(count, stokes, *weights.shape[1:])
