"""What a config asks for: which files each rule reads, and which settings it depends on."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from pydantic_core import to_jsonable_python

from ccasep.base.errors import InputError
from ccasep.cca.grid import find_patch, patch_centres
from ccasep.emission.mixing import SkyModel
from ccasep.pipeline.config.derived import (
    as_observed,
    coarse_separation,
    fit_owner,
    foreground_tracer,
    simulated_datasets,
    uniform_control,
)
from ccasep.pipeline.config.schema import Config
from ccasep.pipeline.jobs.batches import batch_names


@dataclass(frozen=True)
class Run:
    """The run itself, one of its variants or its control: one value of the `run` wildcard."""

    config: Config
    folder: str
    sky_folder: str  # holds its channels, patches and index maps

    @cached_property
    def model(self) -> SkyModel:
        return SkyModel.from_settings(self.config.components)

    def settings(self, *keys: str) -> dict[str, Any]:
        """Only these keys, as plain data, so that a rule re-runs for nothing else. Dots descend."""
        values = {}
        for key in keys:
            value: Any = self.config
            for step in key.split("."):
                value = getattr(value, step)
            values[step] = to_jsonable_python(value)
        return values

    def channel(self, name: str, dataset: str) -> dict[str, Any]:
        """A channel's settings."""
        if not self.config.simulated:
            return self.config.channel(name).model_dump()
        paths = {kind: f"{self.sky_folder}/simulation/{kind}/{name}.fits" for kind in simulated_datasets(self.config)}
        return as_observed(self.config.channel(name), paths, dataset)

    def fit(self, estimator: str) -> dict[str, Any]:
        """The settings behind an estimator's patches."""
        settings = {"estimator": self.config.estimator(estimator).fit_settings, "model": self.config.components}
        return settings | self.settings("nside", "cca.grid")

    def channel_files(self, names: Iterable[str], dataset: str = "data") -> list[str]:
        return [f"{self.sky_folder}/channels/{dataset}/{name}.npz" for name in names]

    def index_files(self, estimator: str) -> list[str]:
        """The maps, then their errors' correlations."""
        names = [*(f"{name}.fits" for name in self.model.names), "correlations.npz"]
        return [f"{self.sky_folder}/indices/{estimator}/{name}" for name in names]

    def component_files(self, subfolder: str = "components") -> list[str]:
        return [f"{self.folder}/{subfolder}/{name}.fits" for name in self.config.components]

    def truth_files(self, names: Iterable[str]) -> list[str]:
        return [f"{self.sky_folder}/simulation/truth/{name}.fits" for name in names]

    def patch_batches(self, estimator: str) -> list[str]:
        cca, owner = self.config.cca, fit_owner(self.config, estimator)
        names = batch_names(len(patch_centres(**cca.grid.model_dump())), cca.batch_size)
        return [f"{self.sky_folder}/cca/{owner}/batches/{name}.npz" for name in names]

    def realisation_batches(self, kind: str) -> list[str]:
        """Of kind noise, perturbed or variance."""
        monte_carlo = self.config.monte_carlo
        count = monte_carlo.noise_realisations if kind == "noise" else monte_carlo.perturbed_skies
        names = batch_names(count, monte_carlo.batch_size)
        return [f"{self.folder}/monte_carlo/{kind}/batches/{name}.npz" for name in names]

    @property
    def experiment(self) -> dict[str, Any]:
        """The settings behind a separation and its repetitions."""
        return {**self.settings("separation", "seed", "monte_carlo.perturbation"), "model": self.config.components}

    @property
    def coarse_experiment(self) -> dict[str, Any]:
        """The same at the resolution of the variance maps, with the separation that traces foregrounds."""
        tracer = foreground_tracer(self.config).model_dump()
        separation = tracer | {"channels": self.config.separation.channels}
        return self.experiment | {"separation": separation, "tracer": tracer}

    @property
    def whole_fit(self) -> dict[str, Any]:
        """The same for a fit of all the channels that the indices came from, to judge the model by."""
        channels = self.config.estimator(self.config.separation.estimator).channels
        return self.experiment | {"separation": coarse_separation(self.config, channels).model_dump()}

    @property
    def experiment_files(self) -> dict[str, list[str]]:
        separation = self.config.separation
        return {"channels": self.channel_files(separation.channels), "indices": self.index_files(separation.estimator)}

    @property
    def split_files(self) -> list[str]:
        return [f"{self.folder}/components/{half}/cmb.fits" for half in ("split1", "split2")]

    @property
    def noiseless_files(self) -> list[str]:
        return self.channel_files(self.config.separation.channels if self.config.simulated else [], "noiseless")


def plan_runs(config: Config) -> dict[str, Run]:
    """By the value of the `run` wildcard, which is the folder below results/."""
    folder = f"results/{config.run}"
    runs = [Run(config, folder, folder)]
    runs += [Run(config.variant(name), f"{folder}/variants/{name}", folder) for name in config.variants]
    if config.simulated and config.simulation.uniform_control and config.patch_estimators:
        runs.append(Run(uniform_control(config), f"{folder}/control", f"{folder}/control"))
    return {run.folder.removeprefix("results/"): run for run in runs}


def check_targets(targets: Iterable[str], config: Config) -> None:
    """Refuse what cannot be made, such as a patch off the grid, which Snakemake would report as a missing rule."""
    for target in targets:
        if (target == "calibrate" or "/calibration/" in target) and not config.simulated:
            raise InputError(
                "calibrate: needs a simulation. Copy the config, and give each channel a depth and no map."
            )
        if match := re.search(r"/cca/([^/]+)/patches/([^/]+)\.\w+$", str(target)):
            if match[1] not in (names := [estimator.name for estimator in config.patch_estimators]):
                raise InputError(f"'{match[1]}' is not an estimator with patches. Choose from {', '.join(names)}.")
            find_patch(match[2], **config.cca.grid.model_dump())
