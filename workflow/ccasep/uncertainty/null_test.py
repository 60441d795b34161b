"""The half difference of the splits, which should hold nothing but the stated noise."""

import numpy as np

from ccasep.base.arrays import Array
from ccasep.base.covariance import fewest_realisations, sample_covariance
from ccasep.spectra.pseudo import spectrum_names


def null_test(observed: Array, simulated: Array) -> tuple[dict[str, Array], dict[str, float]]:
    """From bandpowers (spectrum, bin) and their simulations: columns of a table, and probabilities to exceed.

    Hotelling's distribution allows for the mean and covariance being measured. With too few realisations
    for that, a probability is NaN.
    """
    from scipy.special import fdtrc

    count, spectra, bins = simulated.shape
    columns: dict[str, Array] = {}
    probabilities = {}
    for i, name in enumerate(spectrum_names(spectra - 1)):
        excess, covariance = observed[i] - simulated[:, i].mean(0), sample_covariance(simulated[:, i]) * (1 + 1 / count)
        columns |= {name: excess, f"{name}_err": np.sqrt(np.diag(covariance))}
        probabilities[name] = np.nan
        if count >= fewest_realisations(bins):
            statistic = excess @ np.linalg.solve(covariance, excess) * (count - bins) / (bins * (count - 1))
            probabilities[name] = float(fdtrc(bins, count - bins, statistic))
    return columns, probabilities
