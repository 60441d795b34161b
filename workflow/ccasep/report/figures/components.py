"""How closely the recovered foregrounds follow the true ones."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm

from ccasep.base.arrays import Array
from ccasep.report.figures.bins import bin_centres, logarithmic_edges, sum_in_bins
from ccasep.report.figures.style import ELL, GREY, THIN, Plot, component_title, panels, stokes_letters, unit_label
from ccasep.report.results import Results
from ccasep.report.validation.statistics import correlation, degree_pixels
from ccasep.spectra.decoupling import bin_limits
from ccasep.sphere.harmonics import analyse, cross_spectrum

_SCATTER_CELLS = 80  # along each axis
_LEAST_POWER = 1e-300  # so that a component which the sky lacks gives zero, and not 0 / 0


def _draw_scatter(ax: Axes, true: Array, recovered: Array) -> dict[str, Array]:
    """Count the pixels of two maps in a grid of cells. Returns the centre and count of each cell that has any."""
    counts, (true_edges, recovered_edges) = np.histogramdd(degree_pixels(true, recovered).T, _SCATTER_CELLS)
    mesh = ax.pcolormesh(true_edges, recovered_edges, counts.T, norm=LogNorm(), rasterized=True)
    ax.figure.colorbar(mesh, ax=ax, label="Pixels")
    ax.axline((0, 0), slope=1, color=GREY, linewidth=THIN)
    i, j = np.nonzero(counts)
    return {
        "true": (true_edges[i] + true_edges[i + 1]) / 2,
        "recovered": (recovered_edges[j] + recovered_edges[j + 1]) / 2,
        "pixels": counts[i, j],
    }


def component_scatter(results: Results) -> Plot:
    """Recovered against true foregrounds, pixel by pixel (the paper's figure 7)."""
    smoothest = results.smoothest()[0]
    recovered_maps = smoothest.components()
    true_maps = smoothest.true_components()
    foregrounds = results.facts.model.components[1:]
    letters = stokes_letters(results.facts.spin)

    figure, axes = panels(len(letters), len(foregrounds), size=(4.2, 3.3))
    records = []
    for column, component in zip(axes.T, foregrounds, strict=True):
        unit = unit_label(component.unit)
        rows = zip(column, letters, true_maps[component.name], recovered_maps[component.name].stokes, strict=True)
        for ax, letter, true, recovered in rows:
            cells = _draw_scatter(ax, true, recovered)
            coefficient = correlation(true, recovered)
            ax.set(title=f"{component_title(component)}, {letter}: correlation {coefficient:.3f}")
            ax.set(xlabel=f"True [{unit}]", ylabel=f"Recovered [{unit}]")
            labels = {"component": component.name, "stokes": letter, "correlation": coefficient}
            records.append(pd.DataFrame(labels | cells))
    return figure, pd.concat(records)


def _squared_correlation(true: Array, recovered: Array, edges: Array) -> Array:
    """(bin,): the figure of merit (eq. 42), C_cross^2 / (C_true C_recovered), of two sets of coefficients."""
    cross_power = sum_in_bins(cross_spectrum(true, recovered), edges)
    true_power = sum_in_bins(cross_spectrum(true, true), edges)
    recovered_power = sum_in_bins(cross_spectrum(recovered, recovered), edges)
    return cross_power**2 / np.maximum(true_power * recovered_power, _LEAST_POWER)


def cross_spectra(results: Results) -> Plot:
    """The squared correlation of recovered and true foregrounds, scale by scale (the paper's figure 9)."""
    smoothest = results.smoothest()[0]
    recovered_maps = smoothest.components()
    true_maps = smoothest.true_components()
    facts = smoothest.facts
    foregrounds = facts.model.components[1:]
    fields = "EB" if facts.spin else "T"
    edges = logarithmic_edges(2, facts.spectra_lmax, count=24)
    table = pd.DataFrame(bin_limits(edges))

    figure, axes = panels(1, len(foregrounds))
    for ax, component in zip(axes[0], foregrounds, strict=True):
        recovered = recovered_maps[component.name].stokes
        known = np.isfinite(recovered)
        true_alm = analyse(np.where(known, true_maps[component.name], 0), facts.spectra_lmax, spin=facts.spin)
        recovered_alm = analyse(np.where(known, recovered, 0), facts.spectra_lmax, spin=facts.spin)
        for field, true_field, recovered_field in zip(fields, true_alm, recovered_alm, strict=True):
            merit = _squared_correlation(true_field, recovered_field, edges)
            table[f"{component.name}_{field}"] = merit
            ax.plot(bin_centres(table), merit, "o-", label=f"{field} modes")
        ax.set(title=component_title(component), xscale="log", ylim=(0, 1.05), xlabel=ELL)
        ax.set_ylabel(r"$(C_\ell^\mathrm{cross})^2 / (C_\ell^\mathrm{true} C_\ell^\mathrm{recovered})$")
    axes[0, 0].legend()
    return figure, table
