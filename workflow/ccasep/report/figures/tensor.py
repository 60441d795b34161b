"""The tensor-to-scalar ratio, and the calibration of all the errors."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ccasep.report.figures.style import GREY, THIN, Plot, panels, symbol
from ccasep.report.results import Results
from ccasep.report.validation.statistics import Gaussian

_VISIBLE = 1e-3  # a likelihood over its peak, below which a curve lies on the axis
_WITHIN_ONE_SIGMA = 0.683  # the share of a Gaussian
_PULL_LIMIT = 4  # in sigma: where the histogram of pulls ends
_PULL_BINS = 16


def r_posterior(results: Results) -> Plot:
    """The posterior of r, with and without the separation's terms."""
    fit = results.tensor_fit()
    assert fit is not None
    table = pd.DataFrame(fit.curves)
    shown = table[(table.likelihood > _VISIBLE) | (table.without_separation > _VISIBLE)]

    figure, axes = panels(1, 1, size=(5.6, 3.8))
    ax = axes[0, 0]
    for curve, numbers, line, label in (
        (shown.likelihood, fit.numbers, "-", "with separation error"),
        (shown.without_separation, fit.numbers["without_separation"], "--", "without"),
    ):
        ax.plot(shown.r, curve, line, label=rf"{label}: $r = {numbers['value']:.3g} \pm {numbers['sigma']:.2g}$")
    if results.facts.simulated:
        ax.axvline(results.facts.true_r, color=GREY, linewidth=THIN, label="input")
    if shown.r.min() < 0:
        ax.axvspan(shown.r.min(), 0, color=GREY, alpha=0.15, label="outside the prior")
    ax.set(xlabel="Tensor-to-scalar ratio $r$", ylabel="Posterior over its peak", ylim=(0, 1.4))
    ax.legend(loc="upper right")
    return figure, table


def _draw_honesty(coverage_ax: Axes, pull_ax: Axes, summary: pd.DataFrame) -> None:
    """Each quantity's coverage and rms pull for each true r, with a line where honest errors would put them."""
    for index, (true_r, rows) in enumerate(summary.groupby("r_true")):
        heights = np.arange(len(rows)) + 0.15 * index  # shifted, so that the error bars do not overlap
        coverage_ax.errorbar(rows.coverage, heights, xerr=rows.coverage_err, fmt="o", label=f"r = {true_r:g}")
        pull_ax.plot(rows.pull_rms, heights, "o")
    names = [symbol(name).replace(" separation", "\nseparation") for name in summary.quantity.unique()]
    for ax, honest, label in (
        (coverage_ax, _WITHIN_ONE_SIGMA, "Share within the 68% interval"),
        (pull_ax, 1, "Rms pull"),
    ):
        ax.axvline(honest, color=GREY, linewidth=THIN)
        ax.set(xlabel=label, yticks=range(len(names)), yticklabels=names, xlim=(0, None), ylim=(len(names) - 0.5, -0.5))
    coverage_ax.legend()


def _draw_tensor_pulls(ax: Axes, skies: pd.DataFrame) -> None:
    """A histogram of the pulls of r for each true r. Pulls beyond its ends are counted in the end bins."""
    edges = np.linspace(-_PULL_LIMIT, _PULL_LIMIT, _PULL_BINS + 1)
    for true_r, rows in skies[skies.quantity == "r"].groupby("r_true"):
        pulls = rows.pull.clip(-_PULL_LIMIT, _PULL_LIMIT)
        ax.hist(pulls, edges.tolist(), density=True, histtype="step", label=f"r = {true_r:g}")
    fine = np.linspace(-_PULL_LIMIT, _PULL_LIMIT, 200)
    ax.plot(fine, Gaussian(mean=0, sigma=1, area=1).density(fine), color=GREY, linewidth=THIN, label="unit Gaussian")
    ax.set(xlabel="Pull of $r$ [sigma]", ylabel="Density [per sigma]")
    ax.legend()


def calibration_figure(skies: pd.DataFrame, summary: pd.DataFrame) -> Figure:
    """Whether the quoted errors are honest, from the rows of many simulated `skies` and their `summarise_skies`."""
    figure, axes = panels(1, 3, size=(4.2, 3.4))
    coverage_ax, pull_ax, tensor_ax = axes[0]
    _draw_honesty(coverage_ax, pull_ax, summary)
    _draw_tensor_pulls(tensor_ax, skies)
    return figure
