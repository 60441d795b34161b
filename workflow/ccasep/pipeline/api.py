"""ccasep for notebooks."""

import os
import shutil
import tempfile
import weakref
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ccasep.base.arrays import Array
from ccasep.base.config_size import check_config_size
from ccasep.base.errors import InputError
from ccasep.files.store import PathLike, as_json_holds
from ccasep.files.yaml_text import read_yaml
from ccasep.pipeline.arrays import with_arrays_as_files
from ccasep.pipeline.config.load import load_config
from ccasep.pipeline.config.low_resolution import check_low_resolution
from ccasep.pipeline.config.survey import describe_inputs
from ccasep.pipeline.results import Results, check_choice
from ccasep.pipeline.run import RunInMemory
from ccasep.pipeline.shipped import local_or_shipped
from ccasep.pipeline.stages.patches import fit_patch


class Analysis:
    """One run in memory, from a config file or the same as a dict, in which arrays may stand for files.

    Each step is computed once, when needed. Warnings go to the logger `ccasep`, which prints them unless logging has
    been set up otherwise.
    """

    def __init__(self, config: PathLike | Mapping[str, Any]) -> None:
        """Check the config and its files, as the workflow does before any job."""
        if isinstance(config, Mapping):
            check_config_size(config, "the config")
            folder = tempfile.mkdtemp(prefix="ccasep.")
            weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
            self._run = RunInMemory(load_config({"run": "notebook", **with_arrays_as_files(config, Path(folder))}))
        else:
            path = Path(local_or_shipped(os.fspath(config), "config"))
            self._run = RunInMemory(load_config(read_yaml(path), [path]))
        self._config = self._run.config
        self._results = Results(self._run)

    def _warn_of_misfit(self) -> None:
        """Test the sky model's goodness of fit to the maps, which logs its warnings the first time.

        Call it before returning any result that rests on the fitted spectral indices. It refuses a run without maps.
        """
        self._results.require_maps()
        self._results.quality()

    def _require_low_resolution(self) -> None:
        """Refuse a config that cannot have the large-scale analysis (QML and tau), and otherwise warn of a poor fit."""
        self._results.require_maps()
        check_low_resolution(self._config)
        self._warn_of_misfit()

    def fit_patch(self, lon_deg: float, lat_deg: float, *, estimator: str = "harmonic") -> dict[str, Any]:
        """Fit the spectral parameters in one sky patch, centred at any Galactic longitude and latitude in degrees.

        `estimator` is the name of an entry of `cca.estimators` that fits patches. The result has the parameters and
        their errors, with the keys of a patch's JSON file.
        """
        self._results.require_maps()
        names = [settings.name for settings in self._config.patch_estimators]
        if estimator not in names:
            raise InputError(f"'{estimator}' is not an estimator with patches. Choose from {', '.join(names)}.")
        if not (abs(lat_deg) <= 90 and np.isfinite(lon_deg)):
            raise InputError(f"({lon_deg}, {lat_deg}) is not a Galactic longitude and latitude in degrees.")
        return fit_patch(self._run, estimator, lon_deg, lat_deg)

    def instrument(self) -> dict[str, Any] | None:
        """Fit the instrument, and return the contents of the files in instrument/, or None if the run fits nothing.

        The keys are those files' stems: a table for each of angles, offsets, leakage and noise_correlation, and a
        dictionary for birefringence, as far as the run fits them.
        """
        return self._results.instrument_results()

    def point_sources(self) -> pd.DataFrame | None:
        """Return the point sources that were removed, as in point_sources.csv, or None if the run looks for none."""
        return self._results.source_table()

    def index_maps(self) -> dict[str, Array]:
        """Return each spectral parameter's maps of value and 1-sigma error, (2, pixel), as the separation uses them."""
        self._warn_of_misfit()
        return self._results.parameter_maps()

    def separate(self) -> dict[str, Array]:
        """Return each separated component's HEALPix map (stokes, pixel) by name, with NaN in invalid pixels.

        The CMB is in uK_CMB, and each foreground in uK_RJ at its reference frequency.
        """
        self._warn_of_misfit()
        return self._results.component_maps()

    def spectra(self) -> pd.DataFrame:
        """Return the CMB's bandpowers and errors, D_l in uK_CMB^2, as in spectra/cmb.csv. It runs the Monte Carlo.

        In a run from cross-spectra the table is that of spectra/components.csv: BB only, with the foregrounds' too.
        """
        if not self._config.cross_spectra:
            self._warn_of_misfit()
        return self._results.spectra_table()

    def minimum_variance_cmb(self) -> Array:
        """Return the CMB map with the least noise plus foreground, (stokes, pixel) in uK_CMB."""
        self._warn_of_misfit()
        return self._results.minimum_variance_map()

    def qml_spectra(self) -> pd.DataFrame:
        """Return the CMB's QML bandpowers on the largest scales, D_l in uK_CMB^2, as in spectra/qml.csv."""
        self._require_low_resolution()
        return self._results.qml_table()

    def r(self, *, cross_checks: bool = True) -> dict[str, Any]:
        """Fit the tensor-to-scalar ratio, and return a dictionary with the keys of likelihood/r.json.

        The `cross_checks` are further fits of r to the CMB's bandpowers. Without them the keys are those of r_fit.json.
        """
        if self._config.likelihood.enabled and cross_checks and not self._config.cross_spectra:
            self._warn_of_misfit()
        fit = self._results.tensor_fit(cross_checks=cross_checks)
        if fit is None:
            raise InputError("This config does not fit r. Set likelihood: {enabled: true}, to fit it or learn why not.")
        return as_json_holds(fit.numbers)

    def tau(self) -> dict[str, Any]:
        """Fit the optical depth. The keys are those of likelihood/tau.json."""
        if not self._config.spin:
            raise InputError("tau is measured from polarization, and this run has stokes: I.")
        self._require_low_resolution()
        return as_json_holds(self._results.optical_depth().numbers)

    def likelihood(self, parameter: str) -> pd.DataFrame:
        """Return a table of the values of "r" or "tau", and of the likelihood at each, scaled to a peak of 1."""
        check_choice("parameter", parameter, ("r", "tau"))
        fit = self.r if parameter == "r" else self.tau
        fit()  # for its refusals and warnings
        return self._results.likelihood(parameter)

    def warnings(self) -> list[str]:
        """Return every reason not to trust the results, as the workflow would. It runs every step that is checked."""
        return self._results.warnings()

    def inputs(self) -> str:
        """Return what was understood and assumed of each input, as `ccasep check` prints it."""
        return describe_inputs(self._config)
