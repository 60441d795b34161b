"""The half difference of the splits, which should hold nothing but the stated noise."""

from dataclasses import dataclass

import numpy as np

from ccasep.base.arrays import Array
from ccasep.base.covariance import fewest_realisations, sample_covariance
from ccasep.spectra.decoupling import Decoupling


@dataclass(frozen=True)
class NullTest:
    """The half difference's bandpowers less those of simulated noise."""

    table: dict[str, Array]  # the columns of spectra/null.csv, in uK^2
    probabilities: dict[str, float]  # for each spectrum, that noise alone would be further from zero


def probability_to_exceed(observed: Array, simulated: Array) -> float:
    """That one more draw like `simulated` (realisation, bin) lies further from their mean than `observed` (bin,).

    Hotelling's distribution allows for the mean and covariance being measured. With too few realisations for
    that, the probability is NaN.
    """
    from scipy.special import fdtrc  # slow to import

    count, bins = simulated.shape
    if count < fewest_realisations(bins):
        return np.nan
    excess = observed - simulated.mean(axis=0)
    t_squared = excess @ np.linalg.solve(_covariance_about_mean(simulated), excess)
    f_ratio = t_squared * (count - bins) / (bins * (count - 1))
    return float(fdtrc(bins, count - bins, f_ratio))


def _covariance_about_mean(simulated: Array) -> Array:
    """Of one more draw less the mean of these, (bin, bin)."""
    return sample_covariance(simulated) * (1 + 1 / len(simulated))


def null_test(observed: Array, simulated: Array, decoupling: Decoupling) -> NullTest:
    """From the half difference's pseudo-spectra (spectrum, l), and their simulations (realisation, spectrum, l)."""
    table = decoupling.limits
    probabilities = {}
    rows = zip(decoupling.names, decoupling(observed), decoupling(simulated).swapaxes(0, 1), strict=True)
    for name, bandpowers, simulations in rows:
        table[name] = bandpowers - simulations.mean(axis=0)
        table[f"{name}_err"] = np.sqrt(np.diag(_covariance_about_mean(simulations)))
        probabilities[name] = probability_to_exceed(bandpowers, simulations)
    return NullTest(table, probabilities)
