"""Power spectra that any run has."""

import pandas as pd

from ccasep.report.figures.bins import bin_centres
from ccasep.report.figures.style import ELL, GREY, THIN, Plot, bandpower_label, panels
from ccasep.report.results import Results
from ccasep.spectra.bandpowers import PARTS
from ccasep.spectra.names import auto_names

# The parts of the covariance in each curve of the error budget, its label and its line
_BUDGET_CURVES = (
    (PARTS, "total", "-"),
    (["noise"], "noise", "-."),
    (["separation"], "separation", "--"),
    (["cosmic"], "cosmic variance", ":"),
)


def spectra(results: Results) -> Plot:
    """The CMB's bandpowers with their total errors, beside those of the configured cosmology."""
    bandpowers = results.bandpowers()
    model_spectra = results.model_spectra()
    model_label = "Input model" if results.facts.simulated else "Configured cosmology, r = 0"
    table = pd.DataFrame(bandpowers.table())
    ell = bin_centres(table)

    figure, axes = panels(1, len(bandpowers.names))
    for ax, name in zip(axes[0], bandpowers.names, strict=True):
        model = bandpowers.expected(name, model_spectra)
        table[f"{name}_model"] = model
        ax.plot(ell, model, color=GREY, label=model_label)
        ax.errorbar(ell, bandpowers.value(name), bandpowers.error(name), fmt="o", label="Recovered, total error")
        ax.set(xlabel=ELL, ylabel=bandpower_label(name))
    axes[0, 0].legend()
    return figure, table


def error_budget(results: Results) -> Plot:
    """The model's auto-spectra, and the parts of their errors (the paper's figure 15)."""
    bandpowers = results.bandpowers()
    model_spectra = results.model_spectra()
    names = auto_names(results.facts.spin)
    table = pd.DataFrame(bandpowers.table()).filter(regex="^ell|_err")
    ell = bin_centres(table)

    figure, axes = panels(1, len(names), size=(4.6, 3.5))
    for ax, name in zip(axes[0], names, strict=True):
        model = bandpowers.expected(name, model_spectra)
        table[f"{name}_model"] = model
        ax.plot(ell, model, color=GREY, linewidth=2.5, label="model spectrum")
        for parts, label, line in _BUDGET_CURVES:
            ax.plot(ell, bandpowers.error(name, parts), line, label=label)
        ax.set(yscale="log", xlabel=ELL, ylabel=f"{bandpower_label(name)} and its errors")
    axes[0, 0].legend()
    return figure, table


def null_test(results: Results) -> Plot:
    """The bandpowers of the splits' half difference, less the expected noise."""
    test = results.null_test()
    assert test is not None
    table = pd.DataFrame(test.table)

    figure, axes = panels(1, len(test.probabilities))
    for ax, (name, probability) in zip(axes[0], test.probabilities.items(), strict=True):
        ax.axhline(0, color=GREY, linewidth=THIN)
        ax.errorbar(bin_centres(table), table[name], table[f"{name}_err"], fmt="o")
        if pd.isna(probability):
            title = "Too few realisations for a probability"
        else:
            title = f"Probability to exceed: {probability:.3f}"
        ax.set(title=title, xlabel=ELL, ylabel=f"Null {bandpower_label(name)}")
    return figure, table
