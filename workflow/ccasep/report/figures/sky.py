"""Mollweide maps."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.patches import Ellipse

from ccasep.base.arrays import Array
from ccasep.report.figures.style import Plot, panels
from ccasep.sphere.pixels import base, npix, nside_of, regrade

_NSIDE = 64


@dataclass(frozen=True)
class SkyPanel:
    column: str  # in the table
    title: str
    values: Array
    label: str
    limits: tuple[float, float] | None = None
    signed: bool = False


def symmetric_limits(values: Array) -> tuple[float, float]:
    """Of the map as it is drawn, leaving the brightest pixels to saturate."""
    top = float(np.nanpercentile(np.abs(regrade(values, min(_NSIDE, nside_of(values)))), 98))
    return -top, top


@cache
def _projection(nside: int) -> tuple[Array, Array]:
    """The pixel at each point of the image, and whether the point is on the sky. East is to the left."""
    y, x = np.meshgrid(np.linspace(-0.999, 0.999, 300), np.linspace(-1, 1, 600), indexing="ij")
    auxiliary = np.arcsin(y)
    colatitude = np.arccos((2 * auxiliary + np.sin(2 * auxiliary)) / np.pi)
    longitude = -np.pi * x / np.cos(auxiliary) % (2 * np.pi)
    return base(nside).ang2pix(np.stack([colatitude, longitude], -1)), x**2 + y**2 <= 1


def sky_figure(rows: Sequence[Sequence[SkyPanel]]) -> Plot:
    """Galactic maps centred on l = 0, drawn and tabulated at no more than nside 64. Gaps are grey."""
    figure, axes = panels(len(rows), len(rows[0]), size=(4.2, 3.15))
    nside = min(_NSIDE, *(nside_of(panel.values) for row in rows for panel in row))
    colatitude, longitude = np.degrees(base(nside).pix2ang(np.arange(npix(nside)))).T
    table = {"lon_deg": longitude.round(3), "lat_deg": (90 - colatitude).round(3)}
    pixels, on_sky = _projection(nside)
    for ax in axes.flat:
        ax.set_axis_off()
    for ax, panel in zip(axes.flat, (panel for row in rows for panel in row), strict=False):
        table[panel.column] = values = regrade(panel.values, nside).astype(np.float32)
        automatic = symmetric_limits(values) if panel.signed else np.nanpercentile(values, [0.2, 99.8])
        low, high = panel.limits or automatic
        colours = mpl.colormaps["RdBu_r" if panel.signed else "viridis"]
        ax.add_patch(Ellipse((0, 0), 4, 2, facecolor="0.75", edgecolor="0.3", linewidth=0.8, zorder=0))
        picture = np.where(on_sky, values[pixels], np.nan)
        image = ax.imshow(picture, colours, vmin=low, vmax=high, origin="lower", extent=(-2, 2, -1, 1))
        ax.set(title=panel.title, xlim=(-2.02, 2.02), ylim=(-1.02, 1.02))
        figure.colorbar(image, ax=ax, location="bottom", shrink=0.7, aspect=28, pad=0.03, label=panel.label)
    return figure, pd.DataFrame(table)
