"""Bins of multipole. Their `edges` are the first multipole of each, then one past the last."""

import numpy as np
import pandas as pd

from ccasep.base.arrays import Array


def logarithmic_edges(lmin: int, lmax: int, count: int) -> Array:
    """Up to `count` edges, evenly spaced in log l. Those that fall on the same multipole are merged."""
    return np.unique(np.geomspace(lmin, lmax + 1, count).astype(int))


def sum_in_bins(spectrum: Array, edges: Array) -> Array:
    """(bin,), of a spectrum (l,) that ends where the last bin does."""
    return np.add.reduceat(spectrum, edges[:-1])


def bin_centres(table: pd.DataFrame) -> Array:
    """(bin,): the middle multipole of each row of a table that has `ell_min` and `ell_max`."""
    return (table.ell_min + table.ell_max).to_numpy() / 2
