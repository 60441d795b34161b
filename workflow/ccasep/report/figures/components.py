"""The components and their errors, in numbers."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from matplotlib.colors import LogNorm

from ccasep.base.arrays import Array
from ccasep.pipeline.config.derived import smoothest_variants
from ccasep.pipeline.results import Results
from ccasep.report.figures.style import ELL, GREY, LATITUDE, Plot, component_title, panels, stokes_letters, unit_label
from ccasep.report.validation.residuals import true_component
from ccasep.report.validation.statistics import LATITUDE_CENTRES, correlation, degree_pixels, root_mean_by_latitude
from ccasep.sphere.harmonics import analyse, cross_spectrum
from ccasep.sphere.pixels import regrade

Curves = dict[str, tuple[Array, str]]  # label: maps of squares (stokes, pixel), and the line's style
_LINES = (":", "-.", "--")


def _views(results: Results) -> list[Results]:
    return [results.variant(name) for name in smoothest_variants(results.config)]


def _predicted(results: Results, name: str, kind: str, extra: Array | float = 0) -> Curves:
    """The separation variance, plus `extra`, of each variant."""
    curves = {}
    for i, view in enumerate(_views(results)):
        estimator = view.config.estimator(view.config.separation.estimator)
        squares = view.covariance(name, "separation")[::2]
        squares = regrade(squares, _views(results)[0].config.separation.nside) + extra
        errors = "posterior" if estimator.method == "adaptive" else estimator.errors
        curves[f"{kind}: {estimator.method}, {errors}"] = squares, _LINES[i % len(_LINES)]
    return curves


def _by_latitude(results: Results, curves_of: Callable[[Results, str], Curves], scale: str = "log") -> Plot:
    view, letters = _views(results)[0], stokes_letters(results.config.spin)
    figure, axes = panels(len(letters), len(view.model.components), size=(3.8, 2.9), sharex=True)
    table = {"lat_deg": LATITUDE_CENTRES}
    for column, component in zip(axes.T, view.model.components, strict=True):
        for label, (maps, line) in curves_of(view, component.name).items():
            for ax, letter, squares in zip(column, letters, maps, strict=True):
                table[f"{component.name} {letter} {label}"] = values = root_mean_by_latitude(squares)
                ax.plot(LATITUDE_CENTRES, np.where(values > 0, values, np.nan), line, label=label)
                ax.set(title=f"{component_title(component)}, {letter}", yscale=scale)
                ax.set_ylabel(f"Rms [{unit_label(component.unit)}]")
        column[-1].set_xlabel(LATITUDE)
    figure.suptitle(f"At a beam of {view.config.separation.fwhm_arcmin:g} arcmin")
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    return figure, pd.DataFrame(table)


def signal_by_latitude(results: Results) -> Plot:
    def curves(view: Results, name: str) -> Curves:
        true = results.config.simulated
        signal = true_component(view, name) if true else view.component(name)
        own = {"true signal" if true else "map, with its noise": (signal**2, "-")}
        own["noise"] = view.covariance(name, "noise")[::2], "--"
        return own | _predicted(results, name, "separation")

    return _by_latitude(results, curves)


def residuals_by_latitude(results: Results) -> Plot:
    def curves(view: Results, name: str) -> Curves:
        actual = {"actual": ((view.component(name) - true_component(view, name)) ** 2, "D")}
        return actual | _predicted(results, name, "total", view.covariance(name, "noise")[::2])

    return _by_latitude(results, curves, "linear")


def noiseless_residuals_by_latitude(results: Results) -> Plot:
    def curves(view: Results, name: str) -> Curves:
        residual = view.component(name, noiseless=True) - true_component(view, name)
        return {"actual, no noise": (residual**2, "D")} | _predicted(results, name, "separation")

    return _by_latitude(results, curves)


def component_scatter(results: Results) -> Plot:
    view, letters, records = _views(results)[0], stokes_letters(results.config.spin), []
    figure, axes = panels(len(letters), len(view.model.components) - 1, size=(4.2, 3.3))
    for column, component in zip(axes.T, view.model.components[1:], strict=True):
        maps = true_component(view, component.name), view.component(component.name)
        for ax, letter, true, found in zip(column, letters, *maps, strict=True):
            counts, (x, y) = np.histogramdd(degree_pixels(true, found).T, 80)
            mesh = ax.pcolormesh(x, y, counts.T, norm=LogNorm(), rasterized=True)
            figure.colorbar(mesh, ax=ax, label="Pixels")
            ax.axline((0, 0), slope=1, color=GREY, linewidth=0.8)
            unit, coefficient = unit_label(component.unit), correlation(true, found)
            ax.set(title=f"{component_title(component)}, {letter}: correlation {coefficient:.3f}")
            ax.set(xlabel=f"True [{unit}]", ylabel=f"Recovered [{unit}]")
            i, j = np.nonzero(counts)
            cells = {"true": (x[i] + x[i + 1]) / 2, "recovered": (y[j] + y[j + 1]) / 2, "pixels": counts[i, j]}
            labels = {"component": component.name, "stokes": letter, "correlation": coefficient}
            records.append(pd.DataFrame(labels | cells))
    return figure, pd.concat(records)


def cross_spectra(results: Results) -> Plot:
    view = _views(results)[0]
    lmax, foregrounds = view.config.spectra.lmax, view.model.components[1:]
    edges = np.unique(np.geomspace(2, lmax + 1, 24).astype(int))
    figure, axes = panels(1, len(foregrounds))
    table = {"ell_min": edges[:-1], "ell_max": edges[1:] - 1}
    for ax, component in zip(axes[0], foregrounds, strict=True):
        found = view.component(component.name)
        pair = true_component(view, component.name), found
        alms = [analyse(np.where(np.isfinite(found), maps, 0), lmax) for maps in pair]
        for letter, a, b in zip("EB" if view.config.spin else "T", *alms, strict=True):
            ab, aa, bb = (np.add.reduceat(cross_spectrum(*p), edges[:-1]) for p in ((a, b), (a, a), (b, b)))
            table[f"{component.name}_{letter}"] = ratio = ab**2 / np.maximum(aa * bb, 1e-300)
            ax.plot((edges[:-1] + edges[1:] - 1) / 2, ratio, "o-", label=f"{letter} modes")
        ax.set(title=component_title(component), xscale="log", ylim=(0, 1.05), xlabel=ELL)
        ax.set_ylabel(r"$(C_\ell^\mathrm{cross})^2 / (C_\ell^\mathrm{true} C_\ell^\mathrm{recovered})$")
    axes[0, 0].legend()
    return figure, pd.DataFrame(table)
