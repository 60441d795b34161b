"""Maps that any run has."""

import numpy as np

from ccasep.pipeline.config.derived import smoothest_variants
from ccasep.pipeline.results import Results
from ccasep.report.figures.sky import SkyPanel, sky_figure
from ccasep.report.figures.style import RED, Plot, component_title, stokes_letters, symbol, unit_label


def index_maps(results: Results) -> Plot:
    estimator = results.config.separation.estimator
    maps = results.indices(estimator)
    return sky_figure(
        [
            [
                SkyPanel(name, f"{symbol(name)}, {estimator}", values, symbol(name)),
                SkyPanel(f"{name}_err", f"Error of {symbol(name)}", errors, f"1 sigma in {symbol(name)}"),
            ]
            for name, values, errors in zip(results.model.names, maps.values, maps.errors, strict=True)
        ]
    )


def components(results: Results) -> Plot:
    results, rows = results.variant(smoothest_variants(results.config)[0]), []
    for component in results.model.components:
        name, unit = component.name, unit_label(component.unit)
        title = component_title(component)
        pairs = zip(stokes_letters(results.config.spin), results.component(name), strict=True)
        row = [SkyPanel(f"{name}_{s}", f"{title}, {s}", values, unit, signed=True) for s, values in pairs]
        for kind in ("noise", "separation"):
            rms = np.sqrt(results.covariance(name, kind)[::2].mean(0))
            row.append(SkyPanel(f"{name}_{kind}_rms", f"{kind.capitalize()} rms", rms, unit))
        rows.append(row)
    return sky_figure(rows)


def mask(results: Results) -> Plot:
    weights = results.mask()
    return sky_figure([[SkyPanel("mask", f"{np.mean(weights == 0):.1%} of the sky masked", weights, "Weight", (0, 1))]])


def channel_residuals(results: Results) -> Plot:
    quality, letter = results.quality(), stokes_letters(results.config.spin)[0]
    panels = [
        SkyPanel(
            name,
            f"{name}, {letter}: {ratio:.2f} of the expected noise",
            results.residual(name)[0],
            unit_label("uK_CMB"),
            signed=True,
        )
        for name, ratio in quality["channel_noise_ratios"].items()
    ]
    columns = 3 if len(panels) in (5, 6, 9) else 4
    figure, table = sky_figure([panels[first : first + columns] for first in range(0, len(panels), columns)])
    title = f"Data less model: reduced chi-squared {quality['chi2_reduced']:.2f}"
    figure.suptitle("\n".join([title, *quality["warnings"]]), color=RED if quality["warnings"] else "black")
    return figure, table
