"""A simulated sky and its frequency maps."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ccasep.base.arrays import Array
from ccasep.base.seeds import stream
from ccasep.base.stokes import mean_variance
from ccasep.channels.instrument import band_of, transfer_of
from ccasep.channels.noise_sources import depth_covariance
from ccasep.channels.settings import ChannelSettings, MapFile
from ccasep.channels.templates import read_parameter_map, read_template
from ccasep.emission.laws import law_defaults
from ccasep.emission.mixing import Component
from ccasep.files.products import (
    covariance_names,
    read_maps,
    read_stack,
    read_stokes,
    stack_columns,
    stokes_columns,
    stokes_names,
    write_maps,
)
from ccasep.files.store import PathLike
from ccasep.pipeline.config.schema import Config
from ccasep.pipeline.paths import Paths
from ccasep.pipeline.run import Run, stage
from ccasep.pipeline.stages.theory import compute_theory
from ccasep.simulation.galaxy import intensity_template, parameter_map, polarized_template
from ccasep.simulation.observe import SimulatedMaps, add_noise, observe_sky
from ccasep.simulation.scan import noise_pattern
from ccasep.simulation.sky import Foreground, draw_cmb
from ccasep.sphere.harmonics import synthesise

_HALVES = ("split1", "split2")


def _cmb_coefficients(run: Run) -> Array:
    """The true CMB, (field, coefficient) in uK_CMB. It is quicker to draw again than to store."""
    config = run.config
    spectra = run.result(compute_theory).total(config.simulation.r, config.spin, config.lmax)
    return draw_cmb(spectra, config.seed)


def _read_cmb(paths: Paths) -> Array:
    """From simulation/truth/."""
    return read_stokes(paths.truth("cmb"), paths.config.spin)


@stage(_read_cmb)
def simulate_cmb(run: Run) -> Array:
    """The true CMB with no beam, (stokes, pixel) in uK_CMB."""
    return synthesise(_cmb_coefficients(run), run.config.nside, spin=run.config.spin)


def _template(config: Config, settings: Mapping[str, Any]) -> Array:
    """A foreground's built-in template, or the user's: (stokes, pixel) in uK_RJ."""
    source = settings["template"]
    if not isinstance(source, str):
        return read_template(MapFile(**source), settings["reference_ghz"], config.nside, config.lmax, config.spin)
    built_in = polarized_template if config.spin else intensity_template
    return built_in(source, config.seed, config.nside, config.lmax)


def _parameter(config: Config, component: str, key: str, given: Mapping[str, Any]) -> Array:
    """(pixel,): the user's map of a parameter, or a random one that fills the `given` range."""
    if "map" in given:
        return read_parameter_map(MapFile(**given), config.nside)
    rng = stream(config.seed, component, key)
    return parameter_map(given["min"], given["max"], config.nside, rng, smooth=component == "synchrotron")


def write_foreground(path: PathLike, foreground: Foreground, spin: int) -> None:
    """Its Stokes maps, then a column for each parameter that varies."""
    parameters = {key.upper(): (values, "") for key, values in foreground.varying.items()}
    header = {"FREQ": foreground.component.reference_ghz}
    write_maps(path, stokes_columns(foreground.amplitude, spin, "uK_RJ") | parameters, header)


def _read_foreground(paths: Paths, name: str) -> Foreground:
    """The inverse of `write_foreground`."""
    columns = read_maps(paths.truth(name))
    stokes = stokes_names(paths.config.spin)
    varying = {key.lower(): values.astype(float) for key, values in columns.items() if key not in stokes}
    return Foreground(Component.from_settings(name, paths.config.sky[name]), stack_columns(columns, stokes), varying)


@stage(_read_foreground)
def simulate_foreground(run: Run, name: str) -> Foreground:
    """One entry of `simulation.sky`, rounded as its file will be."""
    config = run.config
    settings = config.sky[name]
    component = Component.from_settings(name, settings)
    amplitude = _template(config, settings) * config.simulation.brightness_factor * settings["scale"]
    varying = {}
    for key in sorted(law_defaults(component.law).keys() - component.fixed.keys()):
        varying[key] = _parameter(config, name, key, settings[key]).astype(np.float32).astype(float)
    return Foreground(component, amplitude.astype(np.float32), varying)


def true_foregrounds(run: Run) -> dict[str, Foreground]:
    """All of them, by name."""
    return {name: run.result(simulate_foreground, name) for name in run.config.sky}


def _noise_covariance(config: Config, channel: ChannelSettings) -> Array:
    """(packed, pixel) in uK_CMB^2: the channel's depth, spread by its hit map or else by the scan."""
    covariance = depth_covariance(channel.noise, config.nside, config.spin)
    if channel.noise.hits:
        return covariance
    pattern = noise_pattern(config.simulation.scan, config.nside)
    return covariance[0] * (pattern if config.spin else mean_variance(pattern)[None])


def write_simulated_maps(paths: Mapping[str, PathLike], maps: SimulatedMaps, spin: int, frequency_ghz: float) -> None:
    """Files like anyone's, with their covariance. `paths` has data and noiseless, and any split1 and split2."""

    def write(dataset: str, stokes: Array, covariance: Array) -> None:
        """One of the files."""
        write_maps(paths[dataset], stokes_columns(stokes, spin, "uK_CMB", COV=covariance), {"FREQ": frequency_ghz})

    write("data", maps.data, maps.covariance)
    write("noiseless", maps.noiseless, maps.covariance)
    for dataset, half in zip(_HALVES, maps.halves, strict=False):
        write(dataset, half, 2 * maps.covariance)


def _read_simulated_maps(paths: Paths, channel: str) -> SimulatedMaps:
    """The inverse of `write_simulated_maps`."""
    spin = paths.config.spin
    halves = _HALVES if paths.config.simulation.splits else ()
    return SimulatedMaps(
        data=read_stokes(paths.simulated_map("data", channel), spin),
        noiseless=read_stokes(paths.simulated_map("noiseless", channel), spin),
        halves=[read_stokes(paths.simulated_map(half, channel), spin) for half in halves],
        covariance=read_stack(paths.simulated_map("data", channel), covariance_names(spin, "COV")),
    )


@stage(_read_simulated_maps)
def simulate_channel(run: Run, name: str) -> SimulatedMaps:
    """One frequency map: with noise, without, and perhaps in two halves."""
    config = run.config
    channel = config.channel(name)
    transfer = transfer_of(channel, config.nside, config.lmax, config.spin)
    foregrounds = list(true_foregrounds(run).values())
    cmb = run.once(_cmb_coefficients)
    signal = observe_sky(cmb, foregrounds, band_of(channel), transfer, nside=config.nside, spin=config.spin)
    covariance = _noise_covariance(config, channel)
    return add_noise(signal, covariance, seed=config.seed, channel=name, splits=config.simulation.splits)
