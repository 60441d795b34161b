"""The patches' actual errors, and how well they are estimated."""

import numpy as np
import pandas as pd

from ccasep.base.arrays import Array
from ccasep.cca.table import final_sample
from ccasep.pipeline.config.derived import first_of_each_method, papers_fits
from ccasep.pipeline.results import Results
from ccasep.report.figures.histograms import histogram_figure
from ccasep.report.figures.style import BLUE, GREY, LATITUDE, ORANGE, Plot, panels, symbol
from ccasep.report.validation.residuals import control_of, patch_residuals
from ccasep.report.validation.statistics import rms

_METHODS = {"marginal": (BLUE, ":"), "redundancy": (ORANGE, "--")}


def _actual(results: Results, estimator: str) -> dict[str, Array]:
    table = patch_residuals(results, estimator)
    return {name: table[f"{name}_actual"].to_numpy() for name in results.model.names}


def error_histograms(results: Results) -> Plot:
    rows: dict[str, dict[str, dict[str, Array]]] = {}
    for estimator in papers_fits(results.config):
        lowest = min(results.config.channel(name).frequency_ghz for name in estimator.channels)
        curves = rows.setdefault(f"{estimator.method.capitalize()} CCA", {})
        curves[f"{estimator.name} (from {lowest:g} GHz)"] = _actual(results, estimator.name)
    return histogram_figure(rows, results.model.names)


def uniform_control(results: Results) -> Plot:
    name = results.config.patch_estimators[0].name
    curves = {"this sky": _actual(results, name), "uniform indices": _actual(control_of(results), name)}
    return histogram_figure({name: curves}, results.model.names)


def estimated_errors(results: Results) -> Plot:
    estimators, names, records = first_of_each_method(results.config), results.model.names, []
    figure, axes = panels(len(estimators), len(names), size=(4.2, 3.3))
    for row, estimator in zip(axes, estimators, strict=True):
        table = patch_residuals(results, estimator.name)
        for ax, name in zip(row, names, strict=True):
            ordered = table.assign(actual=table[f"{name}_actual"].abs()).sort_values("actual")
            for method, (colour, _) in _METHODS.items():
                points = ordered[["actual", f"{name}_err_{method}"]].dropna().to_numpy()
                if not len(points):
                    continue
                groups = np.array_split(points, max(1, len(points) // 100))
                low, middle, high = np.array([np.percentile(g, [25, 50, 75], axis=0) for g in groups]).swapaxes(0, 1)
                ax.plot(*points.T, ".", color=colour, markersize=1, alpha=0.3, rasterized=True)
                bars = (middle - low)[:, 1], (high - middle)[:, 1]
                ax.errorbar(*middle.T, bars, fmt="s", color=colour, linewidth=1, label=method)
                numbers = {"actual": middle[:, 0], "q25": low[:, 1], "median": middle[:, 1], "q75": high[:, 1]}
                labels = {"estimator": estimator.name, "parameter": name, "method": method}
                records.append(pd.DataFrame(labels | numbers))
            limits = np.percentile(ordered.actual, [1, 100]) * [0.7, 1.5]
            ax.plot(limits, limits, color=GREY, linewidth=0.8)
            ax.set(xscale="log", yscale="log", xlim=limits, ylim=limits, title=estimator.name)
            ax.set(xlabel=f"Actual error of {symbol(name)}", ylabel=f"Estimated error of {symbol(name)}")
    axes[0, 0].legend(loc="lower right")
    return figure, pd.concat(records)


def index_errors_by_latitude(results: Results) -> Plot:
    estimators, names, records = first_of_each_method(results.config), results.model.names, []
    figure, axes = panels(len(estimators), len(names), size=(4.2, 2.8))
    for row, estimator in zip(axes, estimators, strict=True):
        table = patch_residuals(results, estimator.name)
        for ax, name in zip(row, names, strict=True):
            samples = {"full sample": (table, (GREY, "-"))} | {
                f"final sample, {method}": (table[final_sample(table[f"{name}_err_{method}"].to_numpy())], look)
                for method, look in _METHODS.items()
            }
            for label, (sample, (colour, line)) in samples.items():
                curve = sample.groupby("lat_deg")[f"{name}_actual"].agg(rms).rename("rms")
                ax.plot(curve, line, color=colour, label=label)
                records.append(curve.reset_index().assign(estimator=estimator.name, parameter=name, sample=label))
            ax.set(title=estimator.name, xlabel=LATITUDE, ylabel=f"Rms error of {symbol(name)}", ylim=(0, None))
    axes[0, 0].legend()
    return figure, pd.concat(records)
