"""List the figures, and the results that each needs. Light to import, since the Snakefile reads it."""

from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from typing import Any

# The sections of the HTML report
SUMMARY = "0. Summary"
SKY = "1. Simulated sky"
PATCHES = "2. CCA on patches"
INDICES = "3. Index maps"
COMPONENTS = "4. Components"
SPECTRA = "5. Spectra"
TENSOR = "6. r and tau"


@dataclass(frozen=True)
class Entry:
    """One figure of the catalogue: where its code is, and which of a run's files it is drawn from."""

    name: str  # of the figure, its function and its caption
    module: str  # the module of this package that has its function
    stage: str  # its section of the report
    needs: tuple[str, ...]  # groups of files in `Targets`; a run that lacks any of them has no such figure
    uses: tuple[str, ...] = ()  # groups that it reads if the run has them

    def function(self) -> Callable[..., Any]:
        """Import and return the function that draws this figure: from `Results` to the figure and its table.

        The import waits until this call because it brings in matplotlib, which is slow.
        """
        return getattr(import_module(f"ccasep.report.figures.{self.module}"), self.name)


_TRUE_PATCHES = ("patches", "true_indices")
_TRUE_MAPS = ("smooth_components", "true_components")
_OWN_NOISELESS = ("noiseless_spectra", "own_noiseless", "own_true_components")
FIGURES = {
    entry.name: entry
    for entry in (
        Entry("true_indices", "true_maps", SKY, ("true_indices",)),
        Entry("noise_spectra", "noise", SUMMARY, ("noise",)),
        Entry("instrument", "instrument", SUMMARY, ("instrument",)),
        Entry("point_sources", "sources", SUMMARY, ("repairs",)),
        Entry("error_histograms", "patch_errors", PATCHES, _TRUE_PATCHES),
        Entry("uniform_control", "patch_errors", PATCHES, (*_TRUE_PATCHES, "control")),
        Entry("estimated_errors", "patch_errors", PATCHES, _TRUE_PATCHES),
        Entry("index_errors_by_latitude", "patch_errors", PATCHES, _TRUE_PATCHES),
        Entry("distance_weight", "indices", INDICES, ()),
        Entry("index_maps", "maps", INDICES, ("indices",)),
        Entry("index_residuals", "indices", INDICES, ("all_indices", "true_indices")),
        Entry("components", "maps", COMPONENTS, ("smooth_components",)),
        Entry("component_scatter", "components", COMPONENTS, _TRUE_MAPS),
        Entry("signal_by_latitude", "latitudes", COMPONENTS, ("smooth_components",), ("true_components",)),
        Entry("cross_spectra", "components", COMPONENTS, _TRUE_MAPS),
        Entry("foreground_maps", "true_maps", COMPONENTS, _TRUE_MAPS),
        Entry("residuals_by_latitude", "latitudes", COMPONENTS, _TRUE_MAPS),
        Entry("noiseless_residuals_by_latitude", "latitudes", COMPONENTS, (*_TRUE_MAPS, "noiseless")),
        Entry("noiseless_cmb", "true_maps", COMPONENTS, ("noiseless", "true_components")),
        Entry("channel_residuals", "maps", COMPONENTS, ("quality",)),
        Entry("estimators", "comparisons", SUMMARY, ("estimators",)),
        Entry("multiresolution_gain", "comparisons", COMPONENTS, ("twins",)),
        Entry("mask", "maps", SPECTRA, ("mask",)),
        Entry("spectra", "spectra", SPECTRA, ("spectra",)),
        Entry("error_budget", "spectra", SPECTRA, ("spectra",)),
        Entry("null_test", "spectra", SPECTRA, ("null",)),
        Entry("qml", "low_resolution", SPECTRA, ("qml", "spectra")),
        Entry("tau", "low_resolution", TENSOR, ("tau",)),
        Entry("component_spectra", "cross_spectra", SPECTRA, ("component_spectra", "r")),
        Entry("channel_spectra", "cross_spectra", SPECTRA, ("residuals", "r")),
        Entry("r_posterior", "tensor", TENSOR, ("r",)),
        Entry("r_shifts", "tensor", TENSOR, ("r",)),
        Entry("spectrum_and_galaxy", "true_spectra", SPECTRA, ("spectra", "noiseless_spectra", "truth")),
        Entry("noiseless_bb", "true_spectra", SPECTRA, ("noiseless_bb",)),
        Entry("noiseless_residual_spectra", "true_spectra", SPECTRA, _OWN_NOISELESS),
    )
}

# The figures that index.html shows, by its sections
PAGE_FIGURES = {
    "parameters": ("r_posterior", "tau"),
    "spectra": ("spectra", "qml", "error_budget", "component_spectra", "channel_spectra"),
    "maps": ("components", "index_maps", "mask", "point_sources"),
    "instrument": ("instrument",),
    "checks": ("channel_residuals", "noise_spectra", "null_test", "r_shifts"),
}
