"""Mollweide maps."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patches import Ellipse

from ccasep.base.arrays import Array
from ccasep.report.figures.style import THIN, Plot, panels
from ccasep.sphere.pixels import base, npix, nside_of, regrade

_FINEST_NSIDE = 64  # a panel can show no more
_IMAGE_HEIGHT = 300  # in points of the image, which is twice as wide
_COLOUR_TICKS = 5  # at most: labels of four decimals would touch if there were more
# The colour scale spans these percentiles, so that a few bright pixels saturate and do not set it.
_SIGNED_PERCENTILE = 98
_UNSIGNED_PERCENTILES = (0.2, 99.8)


@dataclass(frozen=True)
class SkyPanel:
    """One map, and how to draw it."""

    column: str  # its name in the figure's table
    title: str
    values: Array  # (pixel,), NaN in gaps
    label: str  # of the colour bar
    limits: tuple[float, float] | None = None  # of the colour scale; by default from the values
    signed: bool = False  # whether that scale is centred on zero


def symmetric_limits(values: Array) -> tuple[float, float]:
    """Of a colour scale centred on zero, for a map (pixel,) at the resolution at which it is drawn."""
    drawn = regrade(values, min(_FINEST_NSIDE, nside_of(values)))
    top = float(np.nanpercentile(np.abs(drawn), _SIGNED_PERCENTILE))
    return -top, top


def _colour_limits(panel: SkyPanel, drawn: Array) -> tuple[float, float]:
    """The panel's own, or else from its values as `drawn`."""
    if panel.limits is not None:
        return panel.limits
    if panel.signed:
        return symmetric_limits(drawn)
    low, high = np.nanpercentile(drawn, _UNSIGNED_PERCENTILES)
    return low, high


@cache
def _projection(nside: int) -> tuple[Array, Array]:
    """The pixel at each point of the image, and whether the point is on the sky. East is to the left.

    With x and y from -1 to 1, Mollweide's auxiliary angle t has sin t = y. Then sin b = (2 t + sin 2t) / pi,
    and l = -pi x / cos t.
    """
    heights = np.linspace(-0.999, 0.999, _IMAGE_HEIGHT)  # short of the poles, where cos t is zero
    widths = np.linspace(-1, 1, 2 * _IMAGE_HEIGHT)
    y, x = np.meshgrid(heights, widths, indexing="ij")
    auxiliary = np.arcsin(y)
    colatitude = np.arccos((2 * auxiliary + np.sin(2 * auxiliary)) / np.pi)
    longitude = (-np.pi * x / np.cos(auxiliary)) % (2 * np.pi)
    pixels = base(nside).ang2pix(np.stack([colatitude, longitude], axis=-1))
    return pixels, x**2 + y**2 <= 1


def _draw_panel(ax: Axes, panel: SkyPanel, drawn: Array) -> None:
    """The map `drawn` (pixel,) and its colour bar, over a grey ellipse that shows through the gaps."""
    pixels, on_sky = _projection(nside_of(drawn))
    picture = np.where(on_sky, drawn[pixels], np.nan)
    low, high = _colour_limits(panel, drawn)
    colours = mpl.colormaps["RdBu_r" if panel.signed else "viridis"]
    ax.add_patch(Ellipse((0, 0), 4, 2, facecolor="0.75", edgecolor="0.3", linewidth=THIN, zorder=0))
    image = ax.imshow(picture, colours, vmin=low, vmax=high, origin="lower", extent=(-2, 2, -1, 1))
    ax.set(title=panel.title, xlim=(-2.02, 2.02), ylim=(-1.02, 1.02))
    bar = ax.figure.colorbar(image, ax=ax, location="bottom", shrink=0.7, aspect=28, pad=0.03, label=panel.label)
    bar.ax.locator_params(nbins=_COLOUR_TICKS)


def sky_figure(rows: Sequence[Sequence[SkyPanel]]) -> Plot:
    """Galactic maps centred on l = 0, drawn and tabulated at one nside. Only the last row may be shorter."""
    sky_panels = [panel for row in rows for panel in row]
    nside = min(_FINEST_NSIDE, *(nside_of(panel.values) for panel in sky_panels))
    colatitude, longitude = np.degrees(base(nside).pix2ang(np.arange(npix(nside)))).T
    table = {"lon_deg": longitude.round(3), "lat_deg": (90 - colatitude).round(3)}

    figure, axes = panels(len(rows), len(rows[0]), size=(4.2, 3.15))
    for ax in axes.flat:
        ax.set_axis_off()
    for ax, panel in zip(axes.flat, sky_panels, strict=False):
        drawn = regrade(panel.values, nside).astype(np.float32)
        table[panel.column] = drawn
        _draw_panel(ax, panel, drawn)
    return figure, pd.DataFrame(table)
