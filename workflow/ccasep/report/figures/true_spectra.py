"""Spectra that only a simulated run has."""

import numpy as np

from ccasep.base.arrays import Array
from ccasep.base.units import ARCMIN
from ccasep.channels.instrument import transfer_of
from ccasep.emission.bandpass import Band
from ccasep.pipeline.paths import Paths
from ccasep.pipeline.results import Results
from ccasep.pipeline.run import RunOnDisk
from ccasep.pipeline.stages.simulation import true_foregrounds
from ccasep.report.figures.spectra import centres
from ccasep.report.figures.style import BLUE, ELL, GREEN, GREY, RED, Plot, bandpower_label, panels
from ccasep.report.validation.residuals import residual_spectra
from ccasep.spectra.names import spectrum_names
from ccasep.spectra.pseudo import pseudo_spectra
from ccasep.sphere.harmonics import analyse


def _galaxy_and_noise(results: Results) -> tuple[float, Array, Array]:
    """The channel nearest 70 GHz: its frequency, and bandpowers of its whole-sky foregrounds and noise."""
    config, lmax = results.config, results.config.separation.lmax
    channel = min(config.channels, key=lambda channel: abs(channel.frequency_ghz - 70))
    maps = [
        f.in_band(Band.delta(channel.frequency_ghz)) for f in true_foregrounds(RunOnDisk(Paths.of_run(config))).values()
    ]
    alm = analyse(np.sum(maps, axis=0), lmax)
    transfer = np.maximum(transfer_of(channel, config.nside, lmax, config.spin), 1e-3)
    noise = ((channel.noise.depth_uk_arcmin or 0) * ARCMIN / transfer) ** 2
    expected = results.decoupling().expected
    return (
        channel.frequency_ghz,
        expected(pseudo_spectra(alm, alm, config.spin))[0],
        expected(np.array([noise] * len(alm)))[0],
    )


def spectrum_and_galaxy(results: Results) -> Plot:
    name, noisy, quiet = (spectrum_names(results.config.spin)[0], results.spectra(), results.spectra(noiseless=True))
    frequency, galaxy, noise = _galaxy_and_noise(results)
    table = noisy[["ell_min", "ell_max", name, f"{name}_err"]].assign(
        model=results.model_bandpowers()[0],
        noiseless=quiet[name],
        noiseless_err_separation=quiet[f"{name}_err_separation"],
        galaxy=galaxy,
        galaxy_and_noise=galaxy + noise,
    )
    figure, axes = panels(1, 1, size=(6.4, 4.4))
    ax, ell, error = axes[0, 0], centres(table), table[f"{name}_err"]
    ax.fill_between(ell, table.model - error, table.model + error, color=BLUE, alpha=0.2, label="1 sigma, total")
    ax.plot(ell, table.model, color=GREY, label="input model")
    ax.plot(ell, table[name], "D", color=BLUE, label="recovered")
    bars = table.noiseless, table.noiseless_err_separation
    ax.errorbar(ell, *bars, fmt="s", color=RED, mfc="none", label="noiseless, with separation error")
    ax.plot(ell, galaxy, color=GREEN, label=f"Galaxy at {frequency:g} GHz, whole sky")
    ax.plot(ell, galaxy + noise, "--", color=GREEN, label="the same, with that channel's noise")
    ax.set(yscale="log", xlabel=ELL, ylabel=bandpower_label(name), ylim=(table.model.min() / 5, None))
    figure.legend(loc="outside lower center", ncols=2)
    return figure, table


def noiseless_bb(results: Results) -> Plot:
    table = results.spectra(noiseless=True).filter(regex="^ell|^BB").assign(model=results.model_bandpowers()[1])
    figure, axes = panels(1, 1, size=(6.4, 4))
    ax, ell = axes[0, 0], centres(table)
    cosmic = table.model - table.BB_err_cosmic, table.model + table.BB_err_cosmic
    ax.fill_between(ell, *cosmic, color=GREY, alpha=0.2, label="cosmic variance, with E leaked by the mask")
    ax.plot(ell, table.model, color=GREY, label=f"input model, r = {results.config.simulation.r:g}")
    ax.errorbar(ell, table.BB, table.BB_err_separation, fmt="s", label="noiseless, with separation error")
    ax.set(xlabel=ELL, ylabel=bandpower_label("BB"))
    ax.legend()
    return figure, table


def noiseless_residual_spectra(results: Results) -> Plot:
    table, names = residual_spectra(results), spectrum_names(results.config.spin)[:2]
    figure, axes = panels(1, len(names))
    for ax, name in zip(axes[0], names, strict=True):
        ax.plot(centres(table), table[f"{name}_actual"], "D", label="actual, no noise")
        ax.plot(centres(table), table[f"{name}_predicted"], label=f"predicted: {results.config.separation.estimator}")
        ax.set(yscale="log", xlabel=ELL, ylabel=f"Residual {bandpower_label(name)}")
    axes[0, 0].legend()
    return figure, table
