"""Generalised least squares (GLS) in each pixel, with the full noise covariance of Q and U.

Pixels lie along the last axis, so that each step of the small linear algebra is one long vector operation.
"""

import numpy as np

from ccasep.base.arrays import Array
from ccasep.base.stokes import cholesky_matrices, inverse_covariance


def _leading_rows_of_inverse(matrix: Array, count: int) -> Array:
    """Return the first `count` rows of the inverse of a positive-definite matrix in each pixel.

    This is Gaussian elimination, which such matrices allow without pivoting.

    Parameters
    ----------
    matrix : (n, n, pixel) array
        Symmetric matrices. Only the upper triangle is read, and it is overwritten.

    Returns
    -------
    (count, n, pixel) array
        The leading rows of each inverse.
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
    """Return the GLS normal matrix H^T N^-1 H in each pixel. Blocks below the diagonal are left unset.

    Parameters
    ----------
    mixing : (channel, component, pixel) array
        The mixing matrix H.
    precision : (stokes, stokes, channel, pixel) array
        Each channel's inverse noise covariance N^-1.

    Returns
    -------
    (component x stokes, component x stokes, pixel) array
        The inverse covariance of the components' amplitudes. The Stokes index runs fastest.
    """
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
    """Return the generalised least-squares weights that turn channel maps into component maps, in each pixel.

    They are W = (H^T N^-1 H)^-1 H^T N^-1 (eq. 32 of Ricciardi et al. 2010), so that W H = 1. Noise may be correlated
    between Q and U, but not between channels.

    Parameters
    ----------
    mixing : (channel, component, pixel) array
        The mixing matrix H, in uK_CMB per unit of each component's amplitude. It is the same for Q and U.
    precision : (stokes, stokes, channel, pixel) array
        Each channel's inverse noise covariance N^-1. Its overall scale cancels.
    count : int, optional
        Return the weights of only the first `count` components. All the components are still fitted.

    Returns
    -------
    (component, stokes, channel, stokes, pixel) array
        W, in units of amplitude per uK_CMB. The first two axes are the output, and the next two the input.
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


def correlated_gls_weights(mixing: Array, covariance: Array, correlation: Array, count: int) -> Array:
    """Return the generalised least-squares weights in each pixel, for noise that channels share.

    They are W = (H^T N^-1 H)^-1 H^T N^-1, where the block of N between channels i and j is rho_ij L_i L_j^T, for the
    Cholesky factors L of their own covariances.

    Parameters
    ----------
    mixing : (channel, component, pixel) array
        The mixing matrix H, in uK_CMB per unit of each component's amplitude.
    covariance : (packed, channel, pixel) array
        Each channel's (QQ, QU, UU), or (II,). Its overall scale cancels.
    correlation : (channel, channel) array
        rho. It may be scaled by each channel's rms, and a channel with zeros in its row and column is left out.
    count : int
        Only the weights of the first so many components are returned.

    Returns
    -------
    (component, stokes, channel, stokes, pixel) array
        W, as from `gls_weights`.
    """
    channels, components, pixels = mixing.shape
    is_used = np.diag(correlation) > 0
    inverse_correlation = np.zeros_like(correlation)
    inverse_correlation[np.ix_(is_used, is_used)] = np.linalg.inv(correlation[np.ix_(is_used, is_used)])
    # L^-1 = L^T N^-1, where N is each channel's own covariance. In these sums i: channel, c and d: components,
    # s, t and u: Stokes, r: row of W, p: pixel.
    whitening = np.einsum("usip,utip->istp", cholesky_matrices(covariance), inverse_covariance(covariance))
    stokes = whitening.shape[1]
    design = whitening[:, :, None] * mixing[:, None, :, None]  # (channel, stokes, component, stokes, pixel)
    weighted = np.tensordot(inverse_correlation, design, 1)
    normal = np.einsum("isctp,isdup->ctdup", design, weighted).reshape(components * stokes, -1, pixels)
    inverse = _leading_rows_of_inverse(normal, count * stokes).reshape(-1, components, stokes, pixels)
    on_whitened = np.einsum("rctp,isctp->risp", inverse, weighted)
    return np.einsum("risp,istp->ritp", on_whitened, whitening).reshape(count, stokes, channels, stokes, pixels)
