"""A finished run, opened from Python. It needs only the run's own folder, wherever that has been moved to."""

import os
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from ccasep.base.arrays import Array
from ccasep.base.errors import InputError
from ccasep.files.store import PathLike, check_version, read_json
from ccasep.files.yaml_text import read_yaml
from ccasep.pipeline.config.repairs import needs_repairs
from ccasep.pipeline.config.schema import Config
from ccasep.pipeline.paths import Paths
from ccasep.pipeline.results import Results, check_choice
from ccasep.pipeline.run import Made, Read, RunOnDisk, Stage
from ccasep.pipeline.snakemake.targets import Targets
from ccasep.report.checks import all_warnings
from ccasep.report.figures.catalogue import FIGURES


@contextmanager
def _naming_the_target(paths: Paths) -> Iterator[None]:
    """Turn a missing result of this run into an error that says how to make it."""
    try:
        yield
    except FileNotFoundError as error:
        path = Path(error.filename)
        target = Path("results", paths.config.run, path.relative_to(paths.top_folder))
        raise InputError(f"This run has not made {path.name}. Run it again with the target {target}.") from None


class _StoredRun(RunOnDisk):
    """A run on disk that may lack some results, since no workflow has made sure of them."""

    def result(self, stage: Stage[Made, Read], *arguments: Hashable) -> Read:
        """Read a pipeline step's result from disk. If it is missing, raise InputError naming the target to run."""
        with _naming_the_target(self.paths):
            return super().result(stage, *arguments)


class FinishedRun:
    """The results in a run's folder, as `open_results` returns them. Each call reads its files afresh."""

    def __init__(self, folder: PathLike) -> None:
        """Open a run by its folder or its name. Only its config.yaml is read."""
        name = os.fspath(folder)
        self._folder = Path(name if os.path.isdir(name) else f"results/{name}").absolute()
        recorded = self._folder / "config.yaml"
        if not recorded.is_file():
            raise InputError(f"{name} is not a finished run: there is no {recorded}. Give a folder results/<run>.")
        settings = read_yaml(recorded)
        check_version(settings.get("versions", {}).get("format_version", 0), recorded)
        self._config = Config(**settings)
        self._paths = Paths(self._config, *[str(self._folder)] * 3)
        self._results = Results(_StoredRun(self._paths))

    def __repr__(self) -> str:
        """Show the call that opens this run."""
        return f"open_results({str(self._folder)!r})"

    def _has_low_resolution(self, path: str) -> bool:
        """Tell whether the low-resolution result (QML bandpowers or tau) at `path` is valid for this run.

        It is if `low_resolution.enabled` is set. Otherwise the file was made on request, and counts only if it is no
        older than the theory and the channels' files. A run from cross-spectra has none.
        """
        if self._config.cross_spectra:
            return False
        sources = [self._paths.theory(), *map(self._paths.channel, self._config.channel_names)]
        newest = max((os.path.getmtime(source) for source in sources if os.path.isfile(source)), default=0)
        is_current = os.path.isfile(path) and os.path.getmtime(path) >= newest
        return bool(self._config.low_resolution.enabled) or is_current

    def summary(self) -> dict[str, Any]:
        """Return the contents of summary.json: the run's headline numbers and warnings."""
        with _naming_the_target(self._paths):
            return read_json(self._paths.summary())

    def warnings(self) -> list[str]:
        """Return every reason not to trust the results, or none if all checks passed."""
        return all_warnings(self.summary() | {"tau": self.tau()})

    def instrument(self) -> dict[str, Any] | None:
        """Return what was fitted of the instrument, or None if nothing was.

        The keys are the stems of the files in instrument/: a table for each of angles, offsets, leakage and
        noise_correlation, and a dictionary for birefringence, as far as the run fits them.
        """
        return self._results.instrument_results()

    def point_sources(self) -> pd.DataFrame | None:
        """Return the point sources that were removed, as in point_sources.csv, or None if the run looks for none."""
        return self._results.source_table()

    def index_maps(self, estimator: str | None = None) -> dict[str, Array]:
        """Return each spectral parameter's HEALPix maps of value and 1-sigma error, (2, pixel), by its name.

        `estimator` is a name in `cca.estimators`, by default the one whose maps the separation uses.
        """
        return self._results.parameter_maps(estimator)

    def components(self, variant: str | None = None) -> dict[str, Array]:
        """Return each separated component's HEALPix map (stokes, pixel) by name, with NaN in invalid pixels.

        The CMB is in uK_CMB, and each foreground in uK_RJ at its reference frequency. `variant` names one of the
        config's `variants`, the further separations with other settings.
        """
        self._results.require_maps()
        return self._results.variant(variant).component_maps()

    def minimum_variance_cmb(self) -> Array:
        """Return the CMB map with the least noise plus foreground, (stokes, pixel) in uK_CMB."""
        return self._results.minimum_variance_map()

    def spectra(self) -> pd.DataFrame:
        """Return the CMB's bandpowers and errors, as D_l in uK_CMB^2: the table spectra/cmb.csv.

        In a run from cross-spectra it is spectra/components.csv, which has BB only, and the foregrounds' too.
        """
        return self._results.spectra_table()

    def qml_spectra(self) -> pd.DataFrame | None:
        """Return the CMB's large-scale QML bandpowers, D_l in uK_CMB^2 (spectra/qml.csv), or None if there are none."""
        return self._results.qml_table() if self._has_low_resolution(self._paths.qml("csv")) else None

    def r(self) -> dict[str, Any] | None:
        """Return the fit of the tensor-to-scalar ratio, likelihood/r.json, or None if r was not fitted."""
        fit = self._results.tensor_fit()
        return fit.numbers if fit else None

    def tau(self) -> dict[str, Any] | None:
        """Return the fit of the optical depth, likelihood/tau.json, or None if tau was not fitted."""
        is_fitted = self._config.spin and self._has_low_resolution(self._paths.optical_depth("json"))
        return self._results.optical_depth().numbers if is_fitted else None

    def likelihood(self, parameter: str) -> pd.DataFrame | None:
        """Return a table of "r" or "tau" and its likelihood, scaled to a peak of 1, or None if it was not fitted."""
        check_choice("parameter", parameter, ("r", "tau"))
        is_fitted = self.r() if parameter == "r" else self.tau()
        return self._results.likelihood(parameter) if is_fitted else None

    def figures(self) -> dict[str, Path]:
        """Return the PNG file of each figure, by its name. A PDF and a CSV lie beside it."""
        config = self._config
        # An earlier config may have left these behind.
        has_qml = self._has_low_resolution(self._paths.qml("csv"))
        has = {"r": config.likelihood.enabled, "tau": self.tau(), "qml": has_qml, "null": config.has_splits}
        has |= {"residuals": False, "component_spectra": False, "repairs": needs_repairs(config)}
        has["instrument"] = config.instrument.is_fitted
        names = [name for name, entry in FIGURES.items() if all(has.get(need, True) for need in entry.needs)]
        if config.cross_spectra:
            names = Targets(self._paths).figures
        paths = {name: Path(self._paths.figure(name)) for name in names}
        return {name: path for name, path in paths.items() if path.is_file()}


def open_results(folder: PathLike) -> FinishedRun:
    """Open a run of this or any earlier release, by its folder, or by its name if that is in results/."""
    return FinishedRun(folder)
