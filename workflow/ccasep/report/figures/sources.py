"""The figure of the point sources that were removed, and of the holes that were filled."""

import numpy as np
import pandas as pd

from ccasep.report.figures.sky import draw_graticule, draw_marked_pixels, mollweide_position
from ccasep.report.figures.style import BLUE, ORANGE, Plot, panels
from ccasep.report.results import Results

_AREA_PER_SIGMA = 4  # of a source's circle, in square points
_LARGEST_AREA = 300
_LISTED_AREA = 4


def point_sources(results: Results) -> Plot:
    """Plot the removed point sources and the filled holes on the sky, in Galactic coordinates.

    A detected source is a circle whose area grows with its significance. The figure is returned with the table of
    sources, which has the columns of point_sources.csv.
    """
    repairs = results.repairs()
    assert repairs is not None
    table = pd.DataFrame(repairs.sources)
    figure, axes = panels(1, 1, size=(8.4, 4.9))
    ax = axes[0, 0]
    draw_marked_pixels(ax, repairs.filled, f"filled holes: {repairs.filled.mean():.1%} of the sphere")
    draw_graticule(ax)
    is_detected = table.detected.to_numpy(bool)
    detected, listed = table[is_detected], table[~is_detected]
    areas = np.minimum(_AREA_PER_SIGMA * detected.significance.to_numpy(float), _LARGEST_AREA)
    x, y = mollweide_position(detected.lon_deg.to_numpy(float), detected.lat_deg.to_numpy(float))
    ax.scatter(x, y, areas, facecolors="none", edgecolors=ORANGE, label=f"detected: {len(detected)}")
    if len(listed):
        x, y = mollweide_position(listed.lon_deg.to_numpy(float), listed.lat_deg.to_numpy(float))
        ax.scatter(x, y, _LISTED_AREA, color=BLUE, linewidths=0, label=f"only in the catalogue: {len(listed)}")
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, 0), ncols=3, frameon=False)
    return figure, table
