"""A run's stored results."""

from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from ccasep.base.arrays import Array
from ccasep.cosmology.theory import Theory
from ccasep.emission.mixing import SkyModel
from ccasep.files.products import covariance_names, read_stack, read_stokes
from ccasep.files.store import PathLike, read_arrays, read_json, read_table
from ccasep.indices.maps import IndexMaps
from ccasep.pipeline.config.schema import Config
from ccasep.spectra.decoupling import Decoupling


class Results:
    """Reads on demand from the folder of a run with this resolved config."""

    def __init__(self, folder: PathLike, config: Config, sky_folder: PathLike | None = None) -> None:
        self.folder, self.config, self._sky = Path(folder), config, Path(sky_folder or folder)

    def variant(self, name: str | None) -> "Results":
        """The results of a variant, or these for None."""
        return Results(self.folder / "variants" / name, self.config.variant(name), self.folder) if name else self

    @cached_property
    def model(self) -> SkyModel:
        return SkyModel.from_settings(self.config.components)

    def summary(self) -> dict[str, Any]:
        return read_json(self.folder / "summary.json")

    def theory(self) -> Theory:
        return Theory(**read_arrays(self._sky / "theory.npz"))

    def patches(self, estimator: str) -> pd.DataFrame:
        return read_table(self._sky / "cca" / estimator / "patches.csv")

    def indices(self, estimator: str) -> IndexMaps:
        return IndexMaps.load([self._sky / "indices" / estimator / f"{name}.fits" for name in self.model.names])

    def component(self, name: str, *, noiseless: bool = False) -> Array:
        """(stokes, pixel), NaN where invalid."""
        folder = self.folder / ("components/noiseless" if noiseless else "components")
        return read_stokes(folder / f"{name}.fits", self.config.spin)

    def covariance(self, name: str, kind: str) -> Array:
        """A component's (QQ, QU, UU) or (II,), of kind noise or separation."""
        return read_stack(self.folder / "components" / f"{name}.fits", covariance_names(self.config.spin, kind.upper()))

    def quality(self) -> dict[str, Any]:
        return read_json(self._sky / "quality/fit.json")

    def residual(self, channel: str) -> Array:
        """A channel less the fitted components, (stokes, pixel) in uK_CMB."""
        return read_stokes(self._sky / f"quality/residuals/{channel}.fits", self.config.spin)

    def null_test(self) -> dict[str, float | None]:
        """Each spectrum's probability to exceed."""
        return read_json(self.folder / "spectra/null.json")

    def r(self) -> dict[str, Any]:
        return read_json(self.folder / "likelihood/r.json")

    def mask(self) -> Array:
        return read_stack(self.folder / "spectra/mask.fits", ["MASK"])[0]

    def spectra(self, *, noiseless: bool = False) -> pd.DataFrame:
        return read_table(self.folder / "spectra" / ("cmb_noiseless.csv" if noiseless else "cmb.csv"))

    def decoupling(self) -> Decoupling:
        return Decoupling(spin=self.config.spin, **read_arrays(self.folder / "spectra/coupling.npz"))

    def model_bandpowers(self) -> Array:
        """(spectrum, bin) of the configured cosmology, with tensors only in a simulation."""
        config = self.config
        r = config.simulation.r if config.simulated else 0
        return self.decoupling().expected(self.theory().total(r, config.spin, config.separation.lmax))
