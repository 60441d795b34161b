"""Compute pulls on simulated skies. A pull is an estimate less the truth, divided by the error that was quoted."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ccasep.base.arrays import Array
from ccasep.channels.flaw_patterns import FLAWS
from ccasep.indices.maps import IndexMaps
from ccasep.instrument.corrections import Flaws
from ccasep.instrument.result import TABLES
from ccasep.likelihood.tensor_fit import TensorFit
from ccasep.report.validation.statistics import rms
from ccasep.spectra.bandpowers import Bandpowers
from ccasep.sphere.pixels import nside_of, regrade

COLUMNS = ["sky", "r_true", "quantity", "pull", "pull_rms", "covered", "value", "sigma"]
Row = dict[str, Any]


def _row(quantity: str, pulls: Array) -> Row:
    """Return a table row for one quantity: the mean and rms of its `pulls` (sample,), and the fraction within +-1.

    A pull is (estimate - truth) / quoted error.
    """
    return {"quantity": quantity, "pull": pulls.mean(), "pull_rms": rms(pulls), "covered": np.mean(np.abs(pulls) < 1)}


def index_pulls(maps: IndexMaps, truth: Array, valid: Array, names: Sequence[str]) -> list[Row]:
    """Return a table row for each spectral parameter, on its map's pulls: (estimate - truth) / quoted error.

    Parameters
    ----------
    maps : IndexMaps
        The estimated parameters and their errors, each (parameter, pixel).
    truth : (parameter, pixel) array
        The true parameters, at the same nside and in the same units.
    valid : (pixel,) boolean array
        Where there are data, at any nside. Only pixels of `truth` that are mostly valid count.
    names : sequence of str
        The parameters' names, such as beta_d.

    Returns
    -------
    list of dict
        The `quantity`, its mean `pull`, its `pull_rms`, and the fraction of pixels `covered` by one sigma.
    """
    seen = regrade(valid, nside_of(truth)) > 0.5
    pulls = (maps.values - truth) / maps.errors
    return [_row(name, parameter_pulls[seen]) for name, parameter_pulls in zip(names, pulls, strict=True)]


def bandpower_pulls(bandpowers: Bandpowers, true_spectra: Array) -> list[Row]:
    """Return a table row for each CMB spectrum, on its bins' pulls: (bandpower - expected) / total error.

    Parameters
    ----------
    bandpowers : Bandpowers
        The measured spectra, with their windows and errors.
    true_spectra : (field, l) array
        The simulated sky's C_l in uK_CMB^2 from l = 0: EE and BB, or TT. The windows turn it into expected bandpowers.

    Returns
    -------
    list of dict
        The `quantity`, such as BB, its mean `pull`, its `pull_rms`, and the fraction of bins `covered` by one sigma.
    """
    rows = []
    for name in bandpowers.names:
        difference = bandpowers.value(name) - bandpowers.expected(name, true_spectra)
        rows.append(_row(name, difference / bandpowers.error(name)))
    return rows


def instrument_pulls(flaws: Flaws, truth: Array, true_birefringence: float) -> list[Row]:
    """Return a table row for each kind of flaw that was fitted, and for any birefringence, on their pulls.

    A pull is (estimate - truth) / error. `truth` (channel, flaw) has the axes and units of `flaws.values`, and
    `true_birefringence` is in radians.
    """
    pulls = (flaws.values - truth) / np.where(flaws.errors > 0, flaws.errors, np.nan)
    by_quantity = {TABLES[kind][0]: pulls[:, [name.startswith(kind) for name in FLAWS]] for kind in TABLES}
    value, sigma = flaws.birefringence
    by_quantity["birefringence"] = np.array([(value - true_birefringence) / sigma])
    return [_row(name, own[np.isfinite(own)]) for name, own in by_quantity.items() if np.isfinite(own).any()]


def tensor_pulls(fit: TensorFit, true_r: float) -> list[Row]:
    """Return a table row with the pull, value and sigma of r, and one for each alternative fit of r that the run made.

    The pull is (value - `true_r`) / error, where the error is the distance to the end of the 68% interval on the side
    of the truth. The alternatives are the fit with no allowance for residual foregrounds (the separation error), and
    any fit to the CMB map's bandpowers.
    """
    rows = []
    fits = {"r": fit.numbers, "r without separation error": fit.numbers["without_separation"]}
    if "from_map" in fit.numbers:
        fits["r from the map"] = fit.numbers["from_map"]
    for quantity, numbers in fits.items():
        value = numbers["value"]
        error = numbers["upper_68"] - value if true_r > value else value - numbers["lower_68"]
        rows.append(_row(quantity, np.array([(value - true_r) / error])) | {"value": value, "sigma": numbers["sigma"]})
    return rows


def summarise_skies(skies: pd.DataFrame) -> pd.DataFrame:
    """Return the bias and coverage of each quantity over many simulated skies, with a row for each true r and quantity.

    `skies` has the `COLUMNS` of this module, and a row for each sky, true r and quantity. In the result, `coverage` is
    the mean fraction within one sigma, and `pull_rms` the rms pull, (estimate - truth) / quoted error. For r,
    `bias_sigma` is the mean value less the truth, over the mean quoted sigma, and `scatter` is the values' standard
    deviation. For other quantities `bias_sigma` is the mean pull.
    """
    rows = []
    for (true_r, quantity), group in skies.groupby(["r_true", "quantity"], sort=False):
        sigma = group.sigma.mean()
        rows.append(
            {
                "r_true": true_r,
                "quantity": quantity,
                "skies": len(group),
                "bias_sigma": group.pull.mean() if np.isnan(sigma) else (group.value.mean() - true_r) / sigma,
                "pull_rms": rms(group.pull_rms.to_numpy()),
                "coverage": group.covered.mean(),
                "coverage_err": group.covered.std() / np.sqrt(len(group)),
                "mean_sigma": sigma,
                "scatter": group.value.std(),
            }
        )
    return pd.DataFrame(rows)
