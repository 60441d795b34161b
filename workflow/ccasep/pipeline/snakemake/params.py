"""What a rule depends on besides its own input files: settings, and the files of a separation."""

from typing import Any

from pydantic_core import to_jsonable_python

from ccasep.base.assumptions import noting
from ccasep.pipeline.config.cross_spectra import read_spectra_file
from ccasep.pipeline.config.derived import foreground_tracer
from ccasep.pipeline.config.low_resolution import joins_r, low_resolution_channels
from ccasep.pipeline.config.schema import Config
from ccasep.pipeline.config.sections import Separation
from ccasep.pipeline.paths import Paths


def selected_settings(config: Config, *keys: str) -> dict[str, Any]:
    """Return just these keys of the config as plain data, so that a Snakemake rule re-runs only if they change.

    A key may be dotted, such as "spectra.lmax".
    """
    values = {}
    for key in keys:
        value: Any = config
        for step in key.split("."):
            value = getattr(value, step)
        values[key] = to_jsonable_python(value)
    return values


def index_files(paths: Paths, estimator: str) -> list[str]:
    """Return the files of an estimator's spectral-index maps, and of their errors' correlations."""
    return [*paths.index_maps(estimator), paths.index_correlations(estimator)]


def separation_files(paths: Paths, settings: Separation) -> list[str]:
    """Return the files that a separation with these settings reads: its channels and its spectral-index maps."""
    return [*paths.channels(settings.channels), *index_files(paths, settings.estimator)]


def noiseless_files(paths: Paths) -> list[str]:
    """Return the files of the separation's channels with and without noise, or none unless the run is a simulation."""
    config = paths.config
    names = config.separation.channels if config.simulated else []
    return [paths.channel(name, dataset) for dataset in ("noiseless", "data") for name in names]


def low_resolution_files(paths: Paths) -> list[str]:
    """Return the files that the low-resolution separation reads, which depend on its method."""
    config = paths.config
    channels = paths.channels(low_resolution_channels(config))
    if config.low_resolution.method == "moments":
        return [*channels, paths.region_spectra()]
    return [*channels, *separation_files(paths, foreground_tracer(config)), paths.mask()]


def cross_spectra_files(config: Config) -> list[str]:
    """Return the user's file of cross-spectra and every file that it refers to, or nothing for a run from maps."""
    if not config.cross_spectra:
        return []
    with noting():  # `describe_inputs` states the assumptions
        return read_spectra_file(config).sources


def ratio_files(paths: Paths) -> list[str]:
    """Return the files that the fit of r reads besides the theory's spectra: only those that its method uses."""
    config = paths.config
    if config.cross_spectra:
        return []
    if config.likelihood.method == "power_laws":
        channels = paths.channels(config.separation.channels)
        return [*channels, paths.channel_spectra("npz"), paths.mask(), paths.coupling()]
    files = [paths.region_spectra()] if config.likelihood.method == "moments" else [paths.spectra("npz"), paths.mask()]
    files += paths.repair_files()  # for the unresolved sources and the tensors that were kept
    return [*files, paths.low_resolution("modes.npz")] if joins_r(config) else files
