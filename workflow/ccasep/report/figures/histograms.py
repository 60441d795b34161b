"""Histograms with a fitted Gaussian."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ccasep.base.arrays import Array
from ccasep.report.figures.style import COLOURS, Plot, panels, symbol
from ccasep.report.validation.statistics import fit_gaussian, histogram_density

Errors = Mapping[str, Array]  # by parameter: a sample of true less estimated values
Rows = Mapping[str, Mapping[str, Errors]]  # by the title of a row of panels, then by the label of a curve

_BINS = 51  # odd, so that one is centred on zero
_CURVE_POINTS = 300
# The axis runs this many times as far as this percentile of the widest sample, which leaves out its far tails.
_MARGIN = 1.3
_PERCENTILE = 96


def _edges(rows: Rows, parameter: str) -> Array:
    """The bins that all the samples of one parameter share."""
    samples = [errors[parameter] for curves in rows.values() for errors in curves.values()]
    limit = _MARGIN * max(np.percentile(np.abs(sample), _PERCENTILE) for sample in samples)
    return np.linspace(-limit, limit, _BINS + 1)


def _draw_histogram(ax: Axes, sample: Array, edges: Array, label: str, colour: str) -> dict[str, Array]:
    """One sample and its Gaussian. Returns the density of both at the centre of each bin."""
    centres, density = histogram_density(sample, edges)
    gaussian = fit_gaussian(sample)
    ax.stairs(density, edges, color=colour, label=f"{label}: {gaussian.mean:+.3f}, rms {gaussian.sigma:.3f}")
    fine = np.linspace(edges[0], edges[-1], _CURVE_POINTS)
    ax.plot(fine, gaussian.density(fine), "--", color=colour, linewidth=0.9)
    return {"error": centres, "density": density, "gaussian": gaussian.density(centres)}


def histogram_figure(rows: Rows, parameters: list[str]) -> Plot:
    """A column of panels for each parameter."""
    figure, axes = panels(len(rows), len(parameters), size=(4.2, 2.8), sharex="col")
    records = []
    for column, parameter in zip(axes.T, parameters, strict=True):
        edges = _edges(rows, parameter)
        for ax, (title, curves) in zip(column, rows.items(), strict=True):
            for index, (label, errors) in enumerate(curves.items()):
                numbers = _draw_histogram(ax, errors[parameter], edges, label, COLOURS[index % len(COLOURS)])
                records.append(pd.DataFrame({"panel": title, "curve": label, "parameter": parameter, **numbers}))
            ax.set(title=title, xlabel=f"True less estimated {symbol(parameter)}", ylabel="Density [per unit]")
            ax.set_ylim(0, 1.35 * ax.get_ylim()[1])  # room for the legend
            ax.legend(loc="upper left")
    return figure, pd.concat(records)
