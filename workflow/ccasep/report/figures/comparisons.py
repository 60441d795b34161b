"""Estimators and solvers side by side."""

import numpy as np
import pandas as pd

from ccasep.files.store import read_table
from ccasep.pipeline.config.derived import multiresolution_twin
from ccasep.pipeline.results import Results
from ccasep.report.figures.style import BLUE, ELL, GREY, Plot, component_title, panels, symbol
from ccasep.report.validation.residuals import true_component
from ccasep.report.validation.statistics import correlation
from ccasep.sphere.harmonics import analyse, cross_spectrum, filtered, synthesise
from ccasep.sphere.windows import gaussian_beam


def estimators(results: Results) -> Plot:
    table = read_table(results.folder / "validation/estimators.csv")
    labels = {f"{name}_rms": f"Rms error of the {symbol(name)} map" for name in results.model.names}
    labels |= {"leak_uk": r"Foreground left in the CMB [$\mu$K]", "cmb_error_uk": r"CMB error with noise [$\mu$K]"}
    figure, axes = panels(1, len(labels), size=(3.3, 1.2 + 0.28 * len(table)), sharey=True)
    colours = [BLUE] * (len(table) - 2) + [GREY] * 2
    for ax, (column, label) in zip(axes[0], labels.items(), strict=True):
        bars = ax.barh(table.estimator, table[column].fillna(0), color=colours)
        ax.bar_label(bars, ["" if np.isnan(value) else f"{value:.3g}" for value in table[column]], padding=3)
        ax.set(xlabel=label, xlim=(0, 1.25 * table[column].max()))
    axes[0, 0].invert_yaxis()
    figure.suptitle("Within 30 degrees of the Galactic plane")
    return figure, table


def multiresolution_gain(results: Results) -> Plot:
    config, components = results.config, results.model.components
    views = {"per-pixel GLS": results, "multi-resolution GLS": results.variant(multiresolution_twin(config))}
    lmax, nside = config.spectra.lmax, min(64, config.separation.nside)
    edges, degree = (np.unique(np.geomspace(10, lmax + 1, 16).astype(int)), gaussian_beam(60, min(lmax, 3 * nside - 1)))
    figure, axes = panels(1, len(components))
    table = {"ell_min": edges[:-1], "ell_max": edges[1:] - 1}
    for ax, component in zip(axes[0], components, strict=True):
        maps = [true_component(results, component.name), *(view.component(component.name) for view in views.values())]
        true, *found = (analyse(np.where(np.isfinite(maps).all(0), own, 0), lmax) for own in maps)
        for (label, view), alm in zip(views.items(), found, strict=True):
            power = np.mean([cross_spectrum(error, error) for error in alm - true], axis=0)
            depth = np.sqrt(np.add.reduceat(power, edges[:-1]) / np.diff(edges)) * 60 * 180 / np.pi
            coefficient = correlation(*(synthesise(filtered(a, degree), nside)[0] for a in (true, alm)))
            table |= {
                f"{component.name} {label}": depth,
                f"{component.name} {label} correlation": coefficient + 0 * depth,
            }
            text = f"{label}, {len(view.config.separation.channels)} channels: correlation {coefficient:.2f}"
            ax.plot((edges[:-1] + edges[1:] - 1) / 2, depth, "o-", label=text)
        ax.set(title=component_title(component), xscale="log", xlabel=ELL, ylabel=r"Error of the map [$\mu$K arcmin]")
        ax.set_ylim(0, 1.3 * ax.get_ylim()[1])
        ax.legend(loc="upper left")
    return figure, pd.DataFrame(table)
