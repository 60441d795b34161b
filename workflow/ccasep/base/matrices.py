"""Helpers for matrices, and for stacks of them whose last two axes are the rows and columns."""

import numpy as np

from ccasep.base.arrays import Array


def transposed(matrices: Array) -> Array:
    """Return the transposes (..., n, m) of a stack of `matrices` (..., m, n), as a view."""
    return matrices.swapaxes(-1, -2)


def sandwich(outer: Array, inner: Array) -> Array:
    """Return A M A^T, (..., m, m), for stacks of matrices A = `outer` (..., m, n) and M = `inner` (..., n, n)."""
    return outer @ inner @ transposed(outer)


def symmetrised(matrices: Array) -> Array:
    """Return M + M^T, with no factor of one half, for each M in a stack of `matrices` (..., n, n)."""
    return matrices + transposed(matrices)


def diagonals(matrices: Array) -> Array:
    """Return the diagonals (..., n) of a stack of `matrices` (..., n, n), as a read-only view."""
    return np.diagonal(matrices, axis1=-2, axis2=-1)


def with_limited_correlation(matrices: Array, most: float = 0.99) -> Array:
    """Return covariance `matrices` (..., n, n), with the correlations scaled down in any that is near singular.

    The least eigenvalue of each correlation matrix is then 1 - `most` or more. Other matrices are returned unchanged.
    """
    off_diagonal = matrices * (1 - np.eye(matrices.shape[-1]))
    rms = np.sqrt(np.where(diagonals(matrices) > 0, diagonals(matrices), np.inf))
    least = np.linalg.eigvalsh(off_diagonal / rms[..., None] / rms[..., None, :])[..., :1, None]
    return matrices - off_diagonal * (1 - most / np.maximum(-least, most))


def scaled_inverse(matrix: Array) -> Array:
    """Return the inverse of a positive-definite `matrix` (n, n) whose rows have very different units."""
    rms = np.sqrt(np.diag(matrix))
    return np.linalg.inv(matrix / np.outer(rms, rms)) / np.outer(rms, rms)


def invert_in_place(matrix: Array) -> Array:
    """Return the inverse of a symmetric positive-definite `matrix` (n, n), overwriting it to save memory.

    The matrix should be in double precision and C order.
    """
    from scipy.linalg import cholesky  # slow to import

    return inverse_from_cholesky(cholesky(matrix.T, lower=True, overwrite_a=True, check_finite=False))


def inverse_from_cholesky(cholesky_factor: Array) -> Array:
    """Return the inverse (L L^T)^-1, (n, n), of the matrix whose lower Cholesky factor is L = `cholesky_factor`.

    L is (n, n) in double precision and Fortran order, and is overwritten with the result to save memory.
    """
    from scipy.linalg.lapack import dpotri

    inverse = dpotri(cholesky_factor, lower=True, overwrite_c=True)[0].T
    for index in range(1, len(inverse)):  # LAPACK fills one triangle
        inverse[index, :index] = inverse[:index, index]
    return inverse
