"""Stored results back as the library's objects, for the scripts that repeat the separation."""

from collections.abc import Mapping, Sequence
from typing import Any

from ccasep.arrays import Array
from ccasep.channels.channel import load_channels
from ccasep.config.sections import Separation
from ccasep.emission.mixing import SkyModel
from ccasep.files.store import read_arrays
from ccasep.indices.maps import IndexMaps
from ccasep.montecarlo.experiment import Experiment
from ccasep.separation.separator import Separator


def load_experiment(
    channels: Sequence[str], indices: Sequence[str], settings: Mapping[str, Any]
) -> Experiment:
    """`settings` is `Run.experiment`."""
    separation, model = Separation(**settings["separation"]), SkyModel.from_settings(settings["model"])
    separator = Separator(load_channels(channels, separation.nside, separation.lmax), model, separation)
    return Experiment(separator, IndexMaps.load(indices), settings["seed"])


def smooth_files(paths: Sequence[str], separator: Separator) -> Array:
    """Other maps of the same channels, smoothed as the data are."""
    return separator.smooth(read_arrays(path, "alm")["alm"] for path in paths)
