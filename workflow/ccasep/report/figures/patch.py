"""One patch's fit."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ccasep.report.figures.style import COLOURS, ELL, panels, symbol

_AXES = {"ell": (ELL, r"$C_\ell$, beam removed [$\mu$K$^2$ sr]"), "shift": ("Shift [deg]", r"Covariance [$\mu$K$^2$]")}


def patch_figure(name: str, channels: Sequence[str], details: Mapping[str, Any]) -> Figure:
    """`details` is from `inspect_patch`."""
    posteriors, (kind, x) = details["posteriors"], details["abscissa"]
    columns = max(3, len(posteriors))
    figure, axes = panels(2, columns)
    figure.suptitle(f"Patch {name}: data less noise (points), fit (lines), noise (dotted)")
    last = len(channels) - 1
    titles = ("Each channel with itself", f"Crossed with {channels[0]}", f"Crossed with {channels[last]}")
    for ax, title, partner in zip(axes[0], titles, (None, 0, last), strict=False):
        for i, channel in enumerate(channels):
            j, colour = i if partner is None else partner, COLOURS[i % len(COLOURS)]
            ax.plot(x, details["signal"][:, i, j], "o", color=colour, label=channel)
            ax.plot(x, details["fitted"][:, i, j], color=colour)
            if partner is None:
                ax.plot(x, details["noise"][:, i], ":", color=colour, linewidth=0.8)
        ax.set_yscale("symlog", linthresh=10 ** np.floor(np.log10(np.median(np.abs(details["noise"][0])))))
        ax.set(title=title, xlabel=_AXES[kind][0], ylabel=_AXES[kind][1])
    for ax, (parameter, (grid, density)) in zip(axes[1], posteriors.items(), strict=False):
        ax.plot(grid, density)
        ax.set(xlabel=symbol(parameter), ylabel="Tempered marginal posterior [per unit]", ylim=(0, None))
    for ax in [*axes[0, 3:], *axes[1, len(posteriors) :]]:
        ax.set_axis_off()
    if not posteriors:
        axes[1, 0].text(0, 0.5, "The fit did not converge, so there is no posterior.")
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside right center", title="Channel")
    return figure
