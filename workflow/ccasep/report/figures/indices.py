"""How the index maps are made, and how far they are from the truth."""

import numpy as np
import pandas as pd

from ccasep.indices.blend import distance_weight as w1
from ccasep.pipeline.config.derived import first_of_each_method
from ccasep.pipeline.results import Results
from ccasep.report.figures.histograms import histogram_figure
from ccasep.report.figures.style import Plot, panels
from ccasep.report.validation.residuals import map_residuals


def distance_weight(results: Results) -> Plot:
    figure, axes = panels(1, 1)
    distance = np.linspace(0, 1.2, 61)
    axes[0, 0].plot(distance, w1(distance))
    axes[0, 0].set(xlabel=r"Distance from the patch's centre [$\Delta/2$]", ylabel="Weight $w_1$")
    return figure, pd.DataFrame({"distance": distance, "w1": w1(distance)})


def index_residuals(results: Results) -> Plot:
    names, rows = results.model.names, {}
    for estimator in first_of_each_method(results.config) or results.config.cca.estimators:
        residuals = dict(zip(names, map_residuals(results, estimator.name)[0], strict=True))
        rows[f"{estimator.name} maps"] = {"$|b| < 30$": residuals}
    return histogram_figure(rows, names)
