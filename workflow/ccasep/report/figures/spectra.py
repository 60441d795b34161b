"""Power spectra."""

import pandas as pd

from ccasep.base.arrays import Array
from ccasep.files.store import read_table
from ccasep.pipeline.results import Results
from ccasep.report.figures.style import ELL, GREY, Plot, bandpower_label, panels
from ccasep.spectra.names import spectrum_names


def centres(table: pd.DataFrame) -> Array:
    return (table.ell_min + table.ell_max).to_numpy() / 2


def spectra(results: Results) -> Plot:
    table, names = results.spectra(), spectrum_names(results.config.spin)
    figure, axes = panels(1, len(names))
    model = results.model_bandpowers()
    for ax, name, expected in zip(axes[0], names, model, strict=True):
        table[f"{name}_model"] = expected
        label = "Input model" if results.config.simulated else "Configured cosmology, r = 0"
        ax.plot(centres(table), expected, color=GREY, label=label)
        ax.errorbar(centres(table), table[name], table[f"{name}_err"], fmt="o", label="Recovered, total error")
        ax.set(xlabel=ELL, ylabel=bandpower_label(name))
    axes[0, 0].legend()
    return figure, table


def error_budget(results: Results) -> Plot:
    table, names = results.spectra(), spectrum_names(results.config.spin)[:2]
    figure, axes = panels(1, len(names), size=(4.6, 3.5))
    lines = {"err": ("total", "-"), "err_noise": ("noise", "-.")}
    lines |= {"err_separation": ("separation", "--"), "err_cosmic": ("cosmic variance", ":")}
    for ax, name, model in zip(axes[0], names, results.model_bandpowers(), strict=False):
        table[f"{name}_model"] = model
        ax.plot(centres(table), model, color=GREY, linewidth=2.5, label="model spectrum")
        for suffix, (label, line) in lines.items():
            ax.plot(centres(table), table[f"{name}_{suffix}"], line, label=label)
        ax.set(yscale="log", xlabel=ELL, ylabel=f"{bandpower_label(name)} and its errors")
    axes[0, 0].legend()
    return figure, table.filter(regex="^ell|_err|_model")


def null_test(results: Results) -> Plot:
    table, probabilities = read_table(results.folder / "spectra/null.csv"), results.null_test()
    figure, axes = panels(1, len(probabilities))
    for ax, (name, probability) in zip(axes[0], probabilities.items(), strict=True):
        ax.axhline(0, color=GREY, linewidth=0.8)
        ax.errorbar(centres(table), table[name], table[f"{name}_err"], fmt="o")
        title = (
            "Too few realisations for a probability"
            if probability is None
            else f"Probability to exceed: {probability:.3f}"
        )
        ax.set(title=title, xlabel=ELL, ylabel=f"Null {bandpower_label(name)}")
    return figure, table
