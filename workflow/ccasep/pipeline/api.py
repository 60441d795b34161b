"""ccasep for notebooks."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ccasep.base.arrays import Array
from ccasep.base.errors import InputError
from ccasep.cca.fit import fit_patches
from ccasep.cca.table import patch_record
from ccasep.files.store import PathLike
from ccasep.files.yaml_text import read_yaml
from ccasep.pipeline.chain import Chain
from ccasep.pipeline.config.load import parse_config


class Analysis:
    """One run in memory, from a config file or the same as a dict. Each step is computed once, when needed."""

    def __init__(self, config: PathLike | Mapping[str, Any]) -> None:
        if isinstance(config, Mapping):
            self._chain = Chain(parse_config({"run": "notebook", **config}))
        else:
            self._chain = Chain(parse_config(read_yaml(config), [Path(config).absolute().parent]))

    def fit_patch(self, lon_deg: float, lat_deg: float, *, estimator: str = "harmonic") -> dict[str, Any]:
        """The fit of one patch centred anywhere, with the keys of a patch's JSON file."""
        chain, names = self._chain, [own.name for own in self._chain.config.patch_estimators]
        if estimator not in names:
            raise InputError(f"'{estimator}' is not an estimator with patches. Choose from {', '.join(names)}.")
        if not (abs(lat_deg) <= 90 and np.isfinite(lon_deg)):
            raise InputError(f"({lon_deg}, {lat_deg}) is not a Galactic longitude and latitude in degrees.")
        settings = chain.config.estimator(estimator)
        fits = fit_patches(chain.method(settings), np.array([[lon_deg, lat_deg]]))
        return {key: value.item() for key, value in patch_record(fits, chain.model.names, settings.errors).items()}

    def index_maps(self) -> dict[str, Array]:
        """Each fitted parameter's value and error, (2, pixel), from the separation's estimator."""
        maps = self._chain.indices[0]
        return dict(zip(self._chain.model.names, np.stack([maps.values, maps.errors], 1), strict=True))

    def separate(self) -> dict[str, Array]:
        """Each component's map, (stokes, pixel), NaN where invalid: uK_CMB for the CMB, uK_RJ for the others."""
        experiment, names = self._chain.experiment, [component.name for component in self._chain.model.components]
        maps, _ = experiment.separator.solve(experiment.indices.values, experiment.separator.data)
        return dict(zip(names, np.where(experiment.separator.valid, maps, np.nan), strict=True))

    def spectra(self) -> pd.DataFrame:
        """The CMB's bandpowers and their errors, with the columns of spectra/cmb.csv. Runs the Monte Carlo."""
        return pd.DataFrame(self._chain.measurement.table())
