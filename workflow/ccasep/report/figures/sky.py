"""Draw HEALPix maps in the Mollweide projection."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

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
    """One HEALPix map to be drawn as a panel of a figure, with its labels and colour scale."""

    column: str  # its name in the figure's table
    title: str
    values: Array  # (pixel,), NaN in gaps
    label: str  # of the colour bar
    limits: tuple[float, float] | None = None  # of the colour scale; by default from the values
    signed: bool = False  # whether that scale is centred on zero


def symmetric_limits(values: Array) -> tuple[float, float]:
    """Return the limits (-top, top) of a colour scale centred on zero, for a HEALPix map `values` (pixel,).

    `top` is the 98th percentile of the map's absolute value, at the nside of 64 or less at which it is drawn.
    """
    drawn = regrade(values, min(_FINEST_NSIDE, nside_of(values)))
    top = float(np.nanpercentile(np.abs(drawn), _SIGNED_PERCENTILE))
    return -top, top


def _colour_limits(panel: SkyPanel, drawn: Array) -> tuple[float, float]:
    """Return the low and high ends of a panel's colour scale: its own limits, or else percentiles of its map.

    `drawn` (pixel,) is that map at the resolution at which it is drawn.
    """
    if panel.limits is not None:
        return panel.limits
    if panel.signed:
        return symmetric_limits(drawn)
    low, high = np.nanpercentile(drawn, _UNSIGNED_PERCENTILES)
    return low, high


@cache
def _projection(nside: int) -> tuple[Array, Array]:
    """Return the HEALPix pixel at each point of a Mollweide image, and whether the point is on the sky.

    Both arrays are (height, width), and east is to the left. With x and y from -1 to 1, Mollweide's auxiliary angle t
    has sin t = y. Then the latitude b has sin b = (2 t + sin 2t) / pi, and the longitude is -pi x / cos t.
    """
    heights = np.linspace(-0.999, 0.999, _IMAGE_HEIGHT)  # short of the poles, where cos t is zero
    widths = np.linspace(-1, 1, 2 * _IMAGE_HEIGHT)
    y, x = np.meshgrid(heights, widths, indexing="ij")
    auxiliary = np.arcsin(y)
    colatitude = np.arccos((2 * auxiliary + np.sin(2 * auxiliary)) / np.pi)
    longitude = (-np.pi * x / np.cos(auxiliary)) % (2 * np.pi)
    pixels = base(nside).ang2pix(np.stack([colatitude, longitude], axis=-1))
    return pixels, x**2 + y**2 <= 1


def mollweide_position(lon_deg: Array, lat_deg: Array) -> tuple[Array, Array]:
    """Return where points on the sky lie in a panel: x from -2 to 2 with east to the left, and y from -1 to 1.

    `lon_deg` and `lat_deg` are (point,) in degrees, and so are x and y.
    """
    auxiliary = np.linspace(-np.pi / 2, np.pi / 2, _IMAGE_HEIGHT)
    latitudes = np.arcsin((2 * auxiliary + np.sin(2 * auxiliary)) / np.pi)
    angle = np.interp(np.radians(lat_deg), latitudes, auxiliary)
    return -2 * ((lon_deg + 180) % 360 - 180) / 180 * np.cos(angle), np.sin(angle)


def draw_graticule(ax: Axes) -> None:
    """Draw lines of Galactic longitude every 60 degrees, and of latitude every 30, with their labels."""
    along = np.linspace(-1, 1, _IMAGE_HEIGHT)
    line_style: dict[str, Any] = {"color": "0.85", "linewidth": THIN, "zorder": 0.5}
    label_style: dict[str, Any] = {"color": "0.4", "fontsize": "small", "textcoords": "offset points"}
    for lon_deg in (120, 60, 0, 300, 240):
        x, y = mollweide_position(np.full_like(along, lon_deg), 90 * along)
        ax.plot(x, y, **line_style)
        ax.annotate(f"{lon_deg}°", (x[len(x) // 2], 0), (2, 2), **label_style)
    for lat_deg in (-60, -30, 0, 30, 60):
        x, y = mollweide_position(179.99 * along, np.full_like(along, lat_deg))
        ax.plot(x, y, **line_style)
        ax.annotate(f"{lat_deg}°", (x[-1], y[-1]), (-6, lat_deg / 15), ha="right", va="center", **label_style)


def draw_marked_pixels(ax: Axes, fractions: Array, label: str) -> None:
    """Draw the sky's outline in Mollweide projection, shaded grey by the HEALPix map `fractions` (pixel,), from 0 to 1.

    The shading has a legend entry with this `label`, unless it is empty.
    """
    pixels, on_sky = _projection(nside_of(fractions))
    ax.imshow(
        np.where(on_sky, fractions[pixels], np.nan), "Greys", vmin=0, vmax=2, origin="lower", extent=(-2, 2, -1, 1)
    )
    ax.add_patch(Ellipse((0, 0), 4, 2, fill=False, edgecolor="0.3", linewidth=THIN))
    if fractions.any():
        ax.scatter([], [], marker="s", color="0.6", label=label)
    ax.set(xlim=(-2.02, 2.02), ylim=(-1.02, 1.02))
    ax.set_axis_off()


def _draw_panel(ax: Axes, panel: SkyPanel, drawn: Array) -> None:
    """Draw the HEALPix map `drawn` (pixel,) in Mollweide projection, with the `panel`'s title and colour bar.

    A grey ellipse shows through where the map is NaN.
    """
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
    """Plot `rows` of HEALPix maps in Mollweide projection, in Galactic coordinates centred on longitude zero.

    All maps are averaged down to one nside, 64 or that of the coarsest. Only the last row may be shorter than the
    first. The figure is returned with a table that has a row for each pixel: `lon_deg`, `lat_deg`, and a column for
    each panel in its map's unit.
    """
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
