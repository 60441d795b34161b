"""Histograms with a fitted Gaussian."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ccasep.base.arrays import Array
from ccasep.report.figures.style import COLOURS, Plot, panels, symbol
from ccasep.report.validation.statistics import fit_gaussian, gaussian

Samples = Mapping[str, Mapping[str, Mapping[str, Array]]]  # row title: curve: parameter: values


def histogram_figure(rows: Samples, names: list[str]) -> Plot:
    """A column for each parameter, of true less estimated values."""
    figure, axes = panels(len(rows), len(names), size=(4.2, 2.8), sharex="col")
    records = []
    for column, name in enumerate(names):
        top = 1.3 * max(np.percentile(np.abs(c[name]), 96) for row in rows.values() for c in row.values())
        edges = np.linspace(-top, top, 52)
        centres, fine = (edges[1:] + edges[:-1]) / 2, np.linspace(-top, top, 300)
        for ax, (title, curves) in zip(axes[:, column], rows.items(), strict=True):
            for i, (label, values) in enumerate(curves.items()):
                density = np.histogram(values[name], edges)[0] / len(values[name]) / (edges[1] - edges[0])
                fit, colour = fit_gaussian(values[name]), COLOURS[i % len(COLOURS)]
                ax.stairs(density, edges, color=colour, label=f"{label}: {fit[0]:+.3f}, rms {fit[1]:.3f}")
                ax.plot(fine, gaussian(fine, *fit), "--", color=colour, linewidth=0.9)
                numbers = {"error": centres, "density": density, "gaussian": gaussian(centres, *fit)}
                records.append(pd.DataFrame({"panel": title, "curve": label, "parameter": name, **numbers}))
            ax.set(title=title, xlabel=f"True less estimated {symbol(name)}", ylabel="Density [per unit]")
            ax.set_ylim(0, 1.35 * ax.get_ylim()[1])
            ax.legend(loc="upper left")
    return figure, pd.concat(records)
