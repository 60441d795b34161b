"""The tensor-to-scalar ratio, and the calibration of all the errors."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ccasep.files.store import read_table
from ccasep.pipeline.results import Results
from ccasep.report.figures.style import GREY, Plot, panels, symbol


def r_posterior(results: Results) -> Plot:
    table, fit = read_table(results.folder / "likelihood/r.csv"), results.r()
    figure, axes = panels(1, 1, size=(5.6, 3.8))
    ax, shown = axes[0, 0], table[table[["likelihood", "without_separation"]].max(axis=1) > 1e-3]
    for column, own, line, label in (
        ("likelihood", fit, "-", "with separation error"),
        ("without_separation", fit["without_separation"], "--", "without"),
    ):
        ax.plot(shown.r, shown[column], line, label=rf"{label}: $r = {own['value']:.3g} \pm {own['sigma']:.2g}$")
    if results.config.simulated:
        ax.axvline(results.config.simulation.r, color=GREY, linewidth=0.8, label="input")
    if shown.r.min() < 0:
        ax.axvspan(shown.r.min(), 0, color=GREY, alpha=0.15, label="outside the prior")
    ax.set(xlabel="Tensor-to-scalar ratio $r$", ylabel="Posterior over its peak", ylim=(0, 1.4))
    ax.legend(loc="upper right")
    return figure, table


def calibration_figure(skies: pd.DataFrame, summary: pd.DataFrame) -> Figure:
    figure, axes = panels(1, 3, size=(4.2, 3.4))
    coverage, pulls, tensor = axes[0]
    for i, (r, rows) in enumerate(summary.groupby("r_true")):
        y, label = np.arange(len(rows)) + 0.15 * i, f"r = {r:g}"
        coverage.errorbar(rows.coverage, y, xerr=rows.coverage_err, fmt="o", label=label)
        pulls.plot(rows.pull_rms, y, "o")
        own = skies[(skies.r_true == r) & (skies.quantity == "r")].pull.clip(-3.9, 3.9)
        if len(own):
            tensor.hist(own, np.linspace(-4, 4, 17), density=True, histtype="step", label=label)
    names = [symbol(name).replace(" separation", "\nseparation") for name in rows.quantity]
    for ax, honest, label in ((coverage, 0.683, "Share within the 68% interval"), (pulls, 1, "Rms pull")):
        ax.axvline(honest, color=GREY, linewidth=0.8)
        ax.set(xlabel=label, yticks=range(len(names)), yticklabels=names, xlim=(0, None), ylim=(len(names) - 0.5, -0.5))
    x = np.linspace(-4, 4, 200)
    tensor.plot(x, np.exp(-(x**2) / 2) / np.sqrt(2 * np.pi), color=GREY, linewidth=0.8, label="unit Gaussian")
    tensor.set(xlabel="Pull of $r$ [sigma]", ylabel="Density [per sigma]")
    coverage.legend()
    tensor.legend()
    return figure
