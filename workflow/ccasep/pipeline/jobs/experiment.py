"""Stored results back as the library's objects, for the scripts that repeat the separation."""

from collections.abc import Mapping, Sequence
from typing import Any

from ccasep.base.arrays import Array
from ccasep.channels.channel import load_channels
from ccasep.emission.mixing import SkyModel
from ccasep.files.store import read_arrays
from ccasep.indices.maps import IndexMaps
from ccasep.pipeline.config.sections import Separation
from ccasep.separation.separator import Separator
from ccasep.uncertainty.experiment import Experiment
from ccasep.uncertainty.perturb import load_correlations


def load_separator(channels: Sequence[str], separation: Mapping[str, Any], model: Mapping[str, Any]) -> Separator:
    settings = Separation(**separation)
    return Separator(load_channels(channels, settings.nside, settings.lmax), SkyModel.from_settings(model), settings)


def load_experiment(channels: Sequence[str], indices: Sequence[str], settings: Mapping[str, Any]) -> Experiment:
    """`settings` is `Run.experiment`."""
    separator = load_separator(channels, settings["separation"], settings["model"])
    *maps, correlations = indices
    correlated = settings["perturbation"] == "correlated"
    return Experiment(
        separator, IndexMaps.load(maps), settings["seed"], load_correlations(correlations) if correlated else None
    )


def smooth_files(paths: Sequence[str], separator: Separator) -> Array:
    """Other maps of the same channels, smoothed as the data are."""
    return separator.smooth(read_arrays(path, "alm")["alm"] for path in paths)
