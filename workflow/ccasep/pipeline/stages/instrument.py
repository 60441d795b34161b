"""The stage that fits the instrument to the data: polarization angles, offsets, leakage from I and shared noise."""

import logging
from collections.abc import Mapping

import numpy as np

from ccasep.channels.channel import Channel, common_coverage
from ccasep.files.store import PathLike, write_json, write_table
from ccasep.instrument.corrections import FlawPriors, Flaws
from ccasep.instrument.fit import fit_flaws
from ccasep.instrument.result import TABLES, FittedInstrument
from ccasep.instrument.shared_noise import measure_correlation
from ccasep.pipeline.config.derived import instrument_resolution, result_channels
from ccasep.pipeline.config.instrument import FLAW_KEYS
from ccasep.pipeline.config.schema import Config
from ccasep.pipeline.run import Run, stage
from ccasep.pipeline.stages.preparation import prepare_channel
from ccasep.pipeline.stages.theory import compute_theory

log = logging.getLogger(__name__)

_SAME_SKY = 0.95  # a further channel is fitted if it covers this fraction of the sky that the results rest on
_LEAST_PIXELS = 100  # with fewer in common, nothing is fitted


def _channels_to_fit(run: Run) -> list[Channel]:
    """Return the channels of the separation and of r, and any other that covers their sky, at the fit's resolution.

    The list is empty if they have next to no sky in common.
    """
    config = run.config
    resolution = instrument_resolution(config)
    channels = [run.result(prepare_channel, name, "data").reduced(*resolution) for name in config.channel_names]
    valid = common_coverage([channel for channel in channels if channel.name in result_channels(config)]) > 0.5
    if valid.sum() < _LEAST_PIXELS:
        return []
    return [channel for channel in channels if np.mean(channel.coverage[valid] > 0.5) >= _SAME_SKY]


def _priors(config: Config, names: list[str]) -> FlawPriors:
    """Return what the config says of the flaws of the channels `names`, and of which are to be corrected."""
    settings = config.instrument
    stated_errors = [config.channel(name).angle_deg_err for name in names]
    return FlawPriors(
        wanted={kind: getattr(settings, key) for kind, key in FLAW_KEYS.items()},
        angle_errors=np.radians([np.inf if error is None else error for error in stated_errors]),
        birefringence=settings.birefringence,
        foreground_angle_error=np.radians(settings.foreground_angle_deg_err),
    )


@stage(lambda paths: FittedInstrument.read(paths.instrument("fit.npz")))
def fit_instrument(run: Run) -> FittedInstrument:
    """Measure the noise that the channels share, then fit their angles, offsets and leakage, as the config asks."""
    config = run.config
    channels = _channels_to_fit(run)
    names = [channel.name for channel in channels]
    correlation = measure_correlation(channels) if config.instrument.shared_noise and channels else None
    left_out = [name for name in config.channel_names if name not in names]
    instrument = FittedInstrument(None, correlation, np.zeros(0), left_out)
    priors = _priors(config, names)
    layout = priors.layout(channels)
    if len(layout):
        measured = fit_flaws(list(map(instrument.corrected, channels)), layout, run.result(compute_theory))
        stated = np.array([config.channel(name).angle_deg for name in names])
        instrument = FittedInstrument(Flaws.of(names, measured, priors), correlation, stated, left_out)
    if left_out:
        log.warning(
            "these channels share too little sky to be fitted, and are taken as stated: %s", ", ".join(left_out)
        )
    for warning in instrument.warnings:
        log.warning("%s", warning)
    return instrument


def write_instrument(files: Mapping[str, PathLike], instrument: FittedInstrument) -> None:
    """Write the fitted `instrument` to `files`, which has a path for "fit" and for each other result that is wanted."""
    instrument.write(files["fit"])
    for kind, (name, _) in TABLES.items():
        if name in files:
            write_table(files[name], instrument.table(kind))
    if "noise_correlation" in files:
        write_table(files["noise_correlation"], instrument.correlation_table())
    if "birefringence" in files:
        write_json(files["birefringence"], instrument.birefringence() or dict.fromkeys(("value_deg", "sigma_deg")))


def calibrated_channel(run: Run, name: str, nside: int, lmax: int) -> Channel:
    """Return the data of the channel `name` at this resolution, corrected for what was fitted of the instrument."""
    channel = run.result(prepare_channel, name, "data").reduced(nside, lmax)
    return run.result(fit_instrument).corrected(channel) if run.config.instrument.is_fitted else channel
