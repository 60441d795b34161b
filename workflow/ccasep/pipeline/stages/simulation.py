"""The stages that simulate a sky and its frequency maps."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ccasep.base.arrays import Array
from ccasep.base.seeds import stream
from ccasep.base.stokes import mean_variance, rotate_stokes
from ccasep.emission.bandpass import Band
from ccasep.emission.laws import law_defaults
from ccasep.emission.mixing import Component
from ccasep.files.products import (
    Columns,
    covariance_names,
    read_maps,
    read_stack,
    read_stokes,
    stack_columns,
    stokes_columns,
    stokes_names,
    write_maps,
)
from ccasep.files.store import PathLike, read_columns
from ccasep.inputs.instrument import band_of, transfer_of
from ccasep.inputs.maps.templates import read_parameter_map, read_template
from ccasep.inputs.noise.depth import depth_covariance, level_at_mean_hits
from ccasep.inputs.settings import ChannelSettings, MapFile
from ccasep.inputs.tables.filters_and_noise import filter_power, stated_relative_power
from ccasep.pipeline.config.derived import noise_pair
from ccasep.pipeline.config.schema import Config
from ccasep.pipeline.config.sky_sections import SimulatedSources
from ccasep.pipeline.paths import Paths
from ccasep.pipeline.run import Run, stage
from ccasep.pipeline.stages.theory import compute_theory
from ccasep.simulation.clouds import split_into_clouds
from ccasep.simulation.flaws import ChannelFlaws, PairedNoise, galactic_intensity
from ccasep.simulation.galaxy import intensity_template, parameter_map, polarized_template
from ccasep.simulation.molecular import co_template
from ccasep.simulation.observe import SimulatedMaps, add_noise, observe_sky
from ccasep.simulation.point_sources import PointSources
from ccasep.simulation.scan import noise_pattern
from ccasep.simulation.sky import Foreground, draw_cmb
from ccasep.sphere.grids import HealpixGrid
from ccasep.sphere.harmonics import analyse_precisely, draw_alm, filtered, rotate_polarization, synthesise


def _cmb_coefficients(run: Run) -> Array:
    """Draw the true CMB's a_lm (field, coefficient) in uK_CMB. It is quicker to draw them again than to store them."""
    config = run.config
    spectra = run.result(compute_theory).total(config.simulation.r, config.spin, config.lmax)
    return draw_cmb(spectra, config.seed)


def _read_cmb(paths: Paths) -> Array:
    """Read the true CMB map (stokes, pixel), in uK_CMB, from simulation/truth/."""
    return read_stokes(paths.truth("cmb"), paths.config.spin)


@stage(_read_cmb)
def simulate_cmb(run: Run) -> Array:
    """Return the simulation's true CMB map with no beam, (stokes, pixel) in uK_CMB."""
    return synthesise(_cmb_coefficients(run), run.config.nside, spin=run.config.spin)


def _template(run: Run, settings: Mapping[str, Any]) -> Array:
    """Return a foreground's template times `simulation.brightness_factor`: (stokes, pixel) in uK_RJ.

    `settings` is its entry in `simulation.sky`, and the map is at that entry's reference frequency. The template is
    built in, or the user's, or the map of another foreground, which has the factor already.
    """
    config = run.config
    source = settings["template"]
    if source == "co":
        template = co_template(config.seed, config.nside, config.lmax, config.spin)
    elif isinstance(source, str):
        built_in = polarized_template if config.spin else intensity_template
        template = built_in(source, config.seed, config.nside, config.lmax)
    elif "foreground" in source:
        return run.result(simulate_foreground, source["foreground"]).at_frequency(source["frequency_ghz"])
    else:
        template = read_template(MapFile(**source), settings["reference_ghz"], config.nside, config.lmax, config.spin)
    return template * config.simulation.brightness_factor


def _varying_keys(component: Component) -> list[str]:
    """Return the sorted names of the parameters of a component's SED that the config does not fix at a number."""
    return sorted(law_defaults(component.law).keys() - component.fixed.keys())


def _parameter(config: Config, component: str, key: str, cloud: int) -> Array:
    """Return the true map (pixel,) of the SED parameter `key`, in its own unit, for one cloud of a foreground.

    A cloud is one emitting layer along the line of sight, counted from 0. The map is the user's, which all clouds have
    in common, or else a random one for this `cloud` within the configured range.
    """
    given = config.sky[component][key]
    if "map" in given:
        return read_parameter_map(MapFile(**given), config.nside)
    # The first cloud has the map of a foreground that is not split.
    rng = stream(config.seed, component, key, cloud) if cloud else stream(config.seed, component, key)
    smooth = component == "synchrotron" and "slope" not in given
    return parameter_map(given["min"], given["max"], config.nside, rng, smooth=smooth, slope=given.get("slope"))


def _parameters(config: Config, component: Component, cloud: int) -> dict[str, Array]:
    """Return one cloud's true map (pixel,) of each SED parameter that varies, by name, rounded as its file will be.

    A cloud is one of the foreground's emitting layers along the line of sight, counted from 0.
    """
    keys = _varying_keys(component)
    return {key: _parameter(config, component.name, key, cloud).astype(np.float32).astype(float) for key in keys}


def _cloud_prefix(cloud: int) -> str:
    """Return the prefix of the FITS columns of a foreground's line-of-sight layer: CLOUD1_ for `cloud` 0, and so on."""
    return f"CLOUD{cloud + 1}_"


def _foreground_columns(foreground: Foreground, spin: int, prefix: str = "") -> Columns:
    """Return a foreground's FITS columns, with `prefix` on their names: Stokes maps in uK_RJ, then parameter maps."""
    parameters = {key.upper(): (values, "") for key, values in foreground.varying.items()}
    columns = {**stokes_columns(foreground.amplitude, spin, "uK_RJ"), **parameters}
    return {prefix + name: column for name, column in columns.items()}


def write_foreground(path: PathLike, foreground: Foreground, spin: int) -> None:
    """Write a true foreground's amplitude and parameter maps as a HEALPix file, then each cloud's if it has several.

    A cloud is one emitting layer along the line of sight. Amplitudes are in uK_RJ at the frequency FREQ in the header.
    """
    columns = dict(_foreground_columns(foreground, spin))
    for index, cloud in enumerate(foreground.clouds):
        columns.update(_foreground_columns(cloud, spin, _cloud_prefix(index)))
    write_maps(path, columns, {"FREQ": foreground.component.reference_ghz})


def _read_foreground(paths: Paths, name: str) -> Foreground:
    """Read the true foreground `name`, with any line-of-sight clouds, from the file that `write_foreground` made."""
    settings = paths.config.sky[name]
    component = Component.from_settings(name, settings)
    columns = read_maps(paths.truth(name))

    def read(prefix: str, clouds: tuple[Foreground, ...] = ()) -> Foreground:
        """Build the whole foreground, or one of its clouds, from the columns whose names start with `prefix`."""
        amplitude = stack_columns(columns, [prefix + stokes for stokes in stokes_names(paths.config.spin)])
        varying = {key: columns[prefix + key.upper()].astype(float) for key in _varying_keys(component)}
        return Foreground(component, amplitude, varying, clouds)

    if settings["clouds"] == 1:
        return read("")
    return read("", tuple(read(_cloud_prefix(cloud)) for cloud in range(settings["clouds"])))


@stage(_read_foreground)
def simulate_foreground(run: Run, name: str) -> Foreground:
    """Simulate the foreground `name` of `simulation.sky`: its amplitude in uK_RJ and its maps of SED parameters.

    The amplitude is at its reference frequency. It may be split into several clouds along the line of sight. The maps
    are rounded as their file will be.
    """
    config = run.config
    settings = config.sky[name]
    component = Component.from_settings(name, settings)
    amplitude = (_template(run, settings) * settings["scale"]).astype(np.float32)
    varying = [_parameters(config, component, cloud) for cloud in range(settings["clouds"])]
    if settings["clouds"] == 1:
        return Foreground(component, amplitude, varying[0])
    return split_into_clouds(component, amplitude, varying, config.seed, settings.get("disc_height_pc"))


def true_foregrounds(run: Run) -> dict[str, Foreground]:
    """Return all the simulation's true foregrounds, by name."""
    return {name: run.result(simulate_foreground, name) for name in run.config.sky}


def _rounded(columns: Mapping[str, Array]) -> PointSources:
    """Return the point sources with these `columns` (source,) rounded to single precision, which a CSV file keeps."""
    return PointSources(**{name: values.astype(np.float32).astype(float) for name, values in columns.items()})


def _read_sources(paths: Paths) -> PointSources:
    """Read the true point sources from their table in simulation/truth/."""
    return _rounded(read_columns(paths.true_sources()))


@stage(_read_sources)
def simulate_sources(run: Run) -> PointSources:
    """Draw the simulation's true radio sources. `simulation.point_sources` must be on."""
    settings = run.config.simulation.point_sources
    assert isinstance(settings, SimulatedSources)
    return _rounded(vars(settings.population.draw(run.config.seed)))


def _miscalibrated(signal: Array, channel: ChannelSettings) -> Array:
    """Return a map (stokes, pixel) with any error of gain or polarization angle that the `channel` has."""
    if channel.gain == 1 and not channel.angle_deg:
        return signal
    return channel.gain * rotate_stokes(signal, np.array(-np.radians(channel.angle_deg), np.float32))


def true_flaws(config: Config, channel: str) -> ChannelFlaws:
    """Return the errors of angle and zero level, and the leakage, that `simulation.flaws` gives this channel."""
    widths = config.simulation.flaws.model_dump(include={"angle_rms_deg", "offset_rms_uk", "leakage_rms"})
    return ChannelFlaws.draw(config.seed, channel, **widths)


def _from_birefringence(run: Run, channel: ChannelSettings, transfer: Array) -> Array:
    """Return what rotating the CMB adds to a `channel`'s map, (stokes, pixel) in uK_CMB, through its `transfer`."""
    cmb = run.once(_cmb_coefficients)
    change = rotate_polarization(cmb, np.radians(run.config.simulation.flaws.birefringence_deg)) - cmb
    return _miscalibrated(synthesise(filtered(change, transfer), run.config.nside, spin=2), channel)


def _leaking_intensity(run: Run, band: Band, transfer: Array) -> Array:
    """Return a simulated I (pixel,) in uK_CMB to go with a channel's Q and U, through its `band` and `transfer`.

    It is a CMB temperature that is independent of the E modes, plus the Galaxy. It has no noise.
    """
    config = run.config
    spectrum = run.result(compute_theory).total(config.simulation.r, 0, config.lmax)
    alm = draw_alm(spectrum, stream(config.seed, "leaking temperature"))
    if foregrounds := true_foregrounds(run).values():
        galaxy = galactic_intensity(np.sum([foreground.in_band(band) for foreground in foregrounds], axis=0))
        alm = alm + analyse_precisely(galaxy[None], config.lmax, spin=0)
    return synthesise(filtered(alm, np.atleast_2d(transfer)[0]), config.nside, spin=0)[0].astype(np.float32)


def _noise_covariance(config: Config, channel: ChannelSettings) -> Array:
    """Return a simulated channel's white-noise pixel covariance, (packed, pixel) in uK_CMB^2.

    The channel's depth is spread over the sky by its hit map, or else by the simulated scan. The packed axis is (QQ,
    QU, UU), or (II,).
    """
    covariance = depth_covariance(channel, HealpixGrid(config.nside), config.spin)
    if channel.noise.hits:
        return covariance
    pattern = noise_pattern(config.simulation.scan, config.nside)
    return covariance[0] * (pattern if config.spin else mean_variance(pattern)[None])


def write_simulated_maps(
    paths: Mapping[str, PathLike], maps: SimulatedMaps, config: Config, frequency_ghz: float
) -> None:
    """Write one simulated channel's maps in uK_CMB as ordinary HEALPix files, each with its noise covariance.

    `paths` has a file for each dataset: data, noiseless, and any split1, split2...
    """

    def write(dataset: str, stokes: Array, covariance: Array) -> None:
        """Write one dataset's `stokes` (stokes, pixel) in uK_CMB and `covariance` (packed, pixel) in uK_CMB^2."""
        columns = stokes_columns(stokes, config.spin, "uK_CMB", COV=covariance)
        if maps.intensity is not None:
            columns = stokes_columns(maps.intensity[None], 0, "uK_CMB") | columns
        write_maps(paths[dataset], columns, {"FREQ": frequency_ghz})

    write("data", maps.data, maps.covariance)
    write("noiseless", maps.noiseless, maps.covariance)
    for dataset, split, variance in zip(
        config.split_names, maps.splits, config.simulation.split_variances, strict=True
    ):
        write(dataset, split, variance * maps.covariance)


def _read_simulated_maps(paths: Paths, channel: str) -> SimulatedMaps:
    """Read one simulated channel's maps in uK_CMB (data, noiseless and splits), and the data's noise covariance."""
    spin = paths.config.spin
    has_leakage = paths.config.simulation.flaws.leakage_rms
    return SimulatedMaps(
        data=read_stokes(paths.simulated_map("data", channel), spin),
        noiseless=read_stokes(paths.simulated_map("noiseless", channel), spin),
        splits=[read_stokes(paths.simulated_map(split, channel), spin) for split in paths.config.split_names],
        covariance=read_stack(paths.simulated_map("data", channel), covariance_names(spin, "COV")),
        intensity=read_stokes(paths.simulated_map("data", channel), 0)[0] if has_leakage else None,
    )


@stage(_read_simulated_maps)
def simulate_channel(run: Run, name: str) -> SimulatedMaps:
    """Observe the simulated sky in the channel `name`, and return its maps with noise, without, and in any splits.

    The sky passes through the channel's bandpass, beam and filter, and gets any error of gain or polarization angle.
    The maps are (stokes, pixel), in uK_CMB. Any point sources and `simulation.flaws` are in all but the noiseless one.
    """
    config = run.config
    channel = config.channel(name)
    transfer = transfer_of(channel, HealpixGrid(config.nside), config.lmax, config.spin)
    transfer = transfer * np.sqrt(filter_power(channel, config.lmax, config.spin))
    foregrounds = list(true_foregrounds(run).values())
    cmb = run.once(_cmb_coefficients)
    band = band_of(channel)
    signal = observe_sky(cmb, foregrounds, band, transfer, nside=config.nside, spin=config.spin)
    signal = _miscalibrated(signal, channel)
    extra = None
    if config.simulation.point_sources:
        alm = run.result(simulate_sources).alm(band, config.lmax, config.spin).astype(np.complex64)
        extra = _miscalibrated(synthesise(filtered(alm, transfer), config.nside, spin=config.spin), channel)
    intensity = _leaking_intensity(run, band, transfer) if config.simulation.flaws.leakage_rms else None
    if config.spin and config.simulation.flaws.any:
        sky = signal + _from_birefringence(run, channel, transfer) + (0 if extra is None else extra)
        extra = true_flaws(config, name).observe(sky, intensity) - signal
    pair = noise_pair(config, name)
    flaws = config.simulation.flaws
    covariance = _noise_covariance(config, channel)
    relative_noise_power = stated_relative_power(
        channel, level_at_mean_hits(covariance, HealpixGrid(config.nside)), config.lmax, config.spin
    )
    variances = config.simulation.split_variances
    maps = add_noise(
        signal,
        covariance,
        relative_noise_power,
        seed=config.seed,
        channel=name,
        split_variances=variances,
        extra=extra,
        paired=None if pair is None else PairedNoise(pair, flaws.noise_correlation, flaws.atmosphere_correlation),
    )
    return replace(maps, intensity=intensity)
