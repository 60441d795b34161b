"""What a config asks for: which files each rule reads, and which settings it depends on."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from ccasep.cca.grid import find_patch, patch_centres
from ccasep.config.derived import foreground_tracer
from ccasep.config.schema import Config
from ccasep.config.sections import Estimator
from ccasep.emission.mixing import SkyModel
from ccasep.figures.catalogue import FIGURES
from ccasep.jobs.batches import batch_names


@dataclass(frozen=True)
class Run:
    config: Config
    folder: str

    @property
    def model(self) -> SkyModel:
        return SkyModel.from_settings(self.config.components)

    def settings(self, *keys: str) -> dict[str, Any]:
        """Only these keys, as plain data, so that a rule re-runs for nothing else. Dots descend."""
        values = {}
        for key in keys:
            value: Any = self.config
            for step in key.split("."):
                value = getattr(value, step)
            values[step] = value.model_dump() if hasattr(value, "model_dump") else value
        return values

    def estimator(self, name: str) -> Estimator:
        return next(estimator for estimator in self.config.cca.estimators if estimator.name == name)

    def channel(self, name: str, dataset: str) -> dict[str, Any]:
        """A channel's settings. Simulated maps are read like anyone's: from a file, with its covariance."""
        settings = self.config.channel(name).model_dump()
        if self.config.simulated:
            settings |= {"map": f"{self.folder}/simulation/{dataset}/{name}.fits", "noise": {}}
        return settings

    def fit(self, estimator: str) -> dict[str, Any]:
        """The settings behind an estimator's patches."""
        settings = {"estimator": self.estimator(estimator).model_dump(), "model": self.config.components}
        return settings | self.settings("nside", "cca.grid")

    def channel_files(self, names: Iterable[str], dataset: str = "data") -> list[str]:
        return [f"{self.folder}/channels/{dataset}/{name}.npz" for name in names]

    def index_files(self, estimator: str) -> list[str]:
        return [f"{self.folder}/indices/{estimator}/{name}.fits" for name in self.model.names]

    def patch_batches(self, estimator: str) -> list[str]:
        cca = self.config.cca
        names = batch_names(len(patch_centres(**cca.grid.model_dump())), cca.batch_size)
        return [f"{self.folder}/cca/{estimator}/batches/{name}.npz" for name in names]

    def realisation_batches(self, kind: str) -> list[str]:
        """Of kind noise, perturbed or variance."""
        monte_carlo = self.config.monte_carlo
        count = monte_carlo.noise_realisations if kind == "noise" else monte_carlo.perturbed_skies
        names = batch_names(count, monte_carlo.batch_size)
        return [f"{self.folder}/monte_carlo/{kind}/batches/{name}.npz" for name in names]

    @property
    def experiment(self) -> dict[str, Any]:
        """The settings behind a separation and its repetitions."""
        return {**self.settings("separation", "seed"), "model": self.config.components}

    @property
    def coarse_experiment(self) -> dict[str, Any]:
        """The same at the resolution of the variance maps, with the separation that traces foregrounds."""
        tracer = foreground_tracer(self.config).model_dump()
        separation = tracer | {"channels": self.config.separation.channels}
        return self.experiment | {"separation": separation, "tracer": tracer}

    @property
    def experiment_files(self) -> dict[str, list[str]]:
        separation = self.config.separation
        return {
            "channels": self.channel_files(separation.channels),
            "indices": self.index_files(separation.estimator),
        }

    @property
    def noiseless_files(self) -> list[str]:
        return self.channel_files(
            self.config.separation.channels if self.config.simulated else [], "noiseless"
        )

    @property
    def products(self) -> dict[str, list[str]]:
        """Groups of result files. A group that this run cannot make is empty."""
        config, folder = self.config, self.folder
        estimators = [estimator.name for estimator in config.cca.estimators]
        components = [f"{name}.fits" for name in config.components]
        simulated = {
            "truth": [f"{folder}/simulation/truth/{name}.fits" for name in ["cmb", *config.sky]],
            "noiseless": [f"{folder}/components/noiseless/{name}" for name in components],
            "noiseless_spectra": [f"{folder}/spectra/cmb_noiseless.csv"],
        }
        return {
            "patches": [f"{folder}/cca/{name}/patches.csv" for name in estimators],
            "all_indices": [path for name in estimators for path in self.index_files(name)],
            "indices": self.index_files(config.separation.estimator),
            "components": [f"{folder}/components/{name}" for name in components],
            "mask": [f"{folder}/spectra/mask.fits"],
            "spectra": [f"{folder}/spectra/cmb.csv"],
        } | {key: paths if config.simulated else [] for key, paths in simulated.items()}

    def files(self, *groups: str) -> list[str]:
        products = self.products
        return [path for group in groups for path in products[group]]

    @property
    def figures(self) -> list[str]:
        products = self.products
        return [name for name, entry in FIGURES.items() if all(products[group] for group in entry.needs)]


def plan_runs(config: Config) -> dict[str, Run]:
    """By the value of the `run` wildcard."""
    return {config.run: Run(config, f"results/{config.run}")}


def check_targets(targets: Iterable[str], config: Config) -> None:
    """Refuse a patch that is not on the grid, which Snakemake would report as a missing rule."""
    for target in targets:
        if match := re.search(r"/cca/[^/]+/patches/([^/]+)\.\w+$", str(target)):
            find_patch(match[1], **config.cca.grid.model_dump())
