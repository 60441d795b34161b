"""The figure of what was fitted of the instrument: angles, offsets, leakage and shared noise."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ccasep.instrument.result import TABLES
from ccasep.report.figures.style import BLUE, ELL, ORANGE, Plot, panels
from ccasep.report.results import Results

_LABELS = {"angle": "Angle [deg]", "offset": r"Offset [$\mu$K$_\mathrm{CMB}$]", "leakage": "Fraction of I"}
_TITLES = {"angle": "Polarization angles", "offset": "Offsets", "leakage": "Leakage from I"}
_DODGE = 0.12  # between the points of Q and of U, in channels
_MOST_NAMED_PAIRS = 8  # more would crowd the legend


def _draw_flaws(ax: Axes, kind: str, table: pd.DataFrame) -> None:
    """Draw each channel's fitted flaws of one `kind`, with their errors, from the `table` of that kind's CSV file."""
    columns = TABLES[kind][1]
    places = np.arange(len(table))
    for column, stokes, colour, side in zip(columns, "QU", (BLUE, ORANGE), (-1, 1), strict=False):
        dodged = places + side * _DODGE * (len(columns) > 1)
        ax.errorbar(dodged, table[column], table[f"{column}_err"], fmt="o", markersize=3.5, color=colour, label=stokes)
    ax.axhline(0, color="grey", linewidth=0.6)
    ax.set_xticks(places, table.channel, rotation=90 if len(table) > 6 else 0)
    outcome = "corrected" if table.corrected.any() else "no need to correct"
    ax.set(xlabel="Channel", ylabel=_LABELS[kind], title=f"{_TITLES[kind]}: {outcome}")
    if len(columns) > 1:
        ax.legend()


def _draw_correlations(ax: Axes, table: pd.DataFrame) -> None:
    """Draw the noise correlation of each pair of channels that has one, from the `table` of noise_correlation.csv."""
    pairs = table.groupby(["first", "second"], sort=False)
    for _, rows in pairs:
        (line,) = ax.plot(rows.ell, rows.correlation, label=f"{rows['first'].iloc[0]} and {rows.second.iloc[0]}")
        low, high = rows.correlation - rows.correlation_err, rows.correlation + rows.correlation_err
        ax.fill_between(rows.ell, low, high, color=line.get_color(), alpha=0.25, linewidth=0)
    ax.axhline(0, color="grey", linewidth=0.6)
    outcome = "in the noise model" if len(table) else "none found"
    ax.set(xlabel=ELL, ylabel="Correlation of the noise", title=f"Shared noise: {outcome}")
    if not len(table):
        ax.set(xticks=[], ylim=(-1, 1))
    elif len(pairs) <= _MOST_NAMED_PAIRS:
        ax.legend()


def instrument(results: Results) -> Plot:
    """Plot each channel's fitted angle, offsets and leakage, and the correlation of any noise that channels share.

    The figure is returned with a table that has a row for each point: the quantity, the channel or the two channels,
    any multipole, the value and its error.
    """
    fitted = results.instrument()
    assert fitted is not None
    tables = {kind: table for kind in TABLES if len(table := pd.DataFrame(fitted.table(kind)))}
    correlations = pd.DataFrame(fitted.correlation_table())
    count = max(1, len(tables) + bool(fitted.correlation))
    figure, axes = panels((count + 1) // 2, min(count, 2))
    free = list(axes.ravel())
    points = []
    for kind, table in tables.items():
        _draw_flaws(free.pop(0), kind, table)
        for column in TABLES[kind][1]:
            values = {"value": table[column], "error": table[f"{column}_err"]}
            points.append(pd.DataFrame({"quantity": column, "channel": table.channel, **values}))
    if fitted.correlation:
        _draw_correlations(free.pop(0), correlations)
    for ax in free:
        ax.set_axis_off()
    renamed = {"first": "channel", "second": "second_channel", "correlation": "value", "correlation_err": "error"}
    points.append(correlations.rename(columns=renamed).assign(quantity="noise_correlation"))
    columns = ["quantity", "channel", "second_channel", "ell", "value", "error"]
    return figure, pd.DataFrame([row for table in points for row in table.to_dict("records")], columns=columns)
