"""What a rule depends on besides its own input files: settings, and the files of a separation."""

from typing import Any

from pydantic_core import to_jsonable_python

from ccasep.pipeline.config.derived import foreground_tracer
from ccasep.pipeline.config.low_resolution import low_resolution_channels
from ccasep.pipeline.config.schema import Config
from ccasep.pipeline.config.sections import Separation
from ccasep.pipeline.paths import Paths


def selected_settings(config: Config, *keys: str) -> dict[str, Any]:
    """Only these keys, as plain data, so that a rule re-runs for nothing else. Dots descend."""
    values = {}
    for key in keys:
        value: Any = config
        for step in key.split("."):
            value = getattr(value, step)
        values[key] = to_jsonable_python(value)
    return values


def index_files(paths: Paths, estimator: str) -> list[str]:
    """An estimator's index maps, and their errors' correlations."""
    return [*paths.index_maps(estimator), paths.index_correlations(estimator)]


def separation_files(paths: Paths, settings: Separation) -> list[str]:
    """What `experiment_for` reads: the channels of a separation, and its index maps."""
    return [*map(paths.channel, settings.channels), *index_files(paths, settings.estimator)]


def noiseless_files(paths: Paths) -> list[str]:
    """What `smoothed_noiseless` reads; nothing unless the run is a simulation."""
    config = paths.config
    names = config.separation.channels if config.simulated else []
    return [paths.channel(name, dataset) for dataset in ("noiseless", "data") for name in names]


def low_resolution_files(paths: Paths) -> list[str]:
    """What `separate_low_resolution` reads."""
    config = paths.config
    channels = list(map(paths.channel, low_resolution_channels(config)))
    if config.low_resolution.method == "moments":
        return [*channels, paths.region_spectra()]
    return [*channels, *separation_files(paths, foreground_tracer(config)), paths.mask()]
