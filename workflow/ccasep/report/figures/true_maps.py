"""Maps that only a simulated run has."""

from ccasep.pipeline.config.derived import smoothest_variants
from ccasep.pipeline.results import Results
from ccasep.report.figures.sky import SkyPanel, sky_figure, symmetric_limits
from ccasep.report.figures.style import Plot, component_title, stokes_letters, symbol, unit_label
from ccasep.report.validation.residuals import true_component, true_index_maps


def true_indices(results: Results) -> Plot:
    pairs = zip(results.model.names, true_index_maps(results)["values"], strict=True)
    return sky_figure([[SkyPanel(name, f"True {symbol(name)}", values, symbol(name)) for name, values in pairs]])


def foreground_maps(results: Results) -> Plot:
    view, letter = (results.variant(smoothest_variants(results.config)[0]), stokes_letters(results.config.spin)[0])
    rows = []
    for component in view.model.components[1:]:
        maps = {"true": true_component(view, component.name)[0], "recovered": view.component(component.name)[0]}
        look = unit_label(component.unit), symmetric_limits(maps["recovered"]), True
        title = f"{component_title(component)}, {letter}"
        rows.append([SkyPanel(f"{component.name}_{key}", f"{title}: {key}", m, *look) for key, m in maps.items()])
    return sky_figure(rows)


def noiseless_cmb(results: Results) -> Plot:
    view, letters = (results.variant(smoothest_variants(results.config)[0]), stokes_letters(results.config.spin))
    found, true = view.component("cmb", noiseless=True), true_component(view, "cmb")
    look = unit_label("uK_CMB"), symmetric_limits(true[0]), True
    rows = {"cmb": ("Noiseless CMB", found), "residual": ("Less the true CMB", found - true)}
    return sky_figure(
        [
            [SkyPanel(f"{key}_{s}", f"{title}, {s}", m, *look) for s, m in zip(letters, maps, strict=True)]
            for key, (title, maps) in rows.items()
        ]
    )
