"""Defaults that follow from other keys, and checks that span sections."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

from ccasep.base.covariance import fewest_realisations
from ccasep.base.errors import InputError
from ccasep.base.settings import Section
from ccasep.pipeline.config.model import resolve_model
from ccasep.pipeline.config.schema import VARIANT_SECTIONS, Config
from ccasep.pipeline.config.sections import PURE_APODISATION, Estimator
from ccasep.pipeline.config.sky import resolve_simulation
from ccasep.sphere.windows import beam_reach

_METHODS = ("harmonic", "pixel", "spherical", "adaptive")


def _fill(section: Section, **defaults: Any) -> None:
    for key, value in defaults.items():
        if getattr(section, key) is None:
            setattr(section, key, value)


def _at_most(key: str, value: float, limit: float, why: str) -> None:
    if value > limit:
        raise InputError(f"{key}: {value:g} is beyond {why}. Set it to {limit:g} or less.")


def _unique(key: str, names: Iterable[str]) -> None:
    # Names become files, and some file systems ignore case.
    for name, count in Counter(name.lower() for name in names).items():
        if count > 1:
            raise InputError(f"{key}: the name '{name}' appears {count} times. Give each its own.")


def _check_channels(key: str, names: Sequence[str], config: Config, *, fitting: bool) -> None:
    _unique(key, names)
    for name in set(names) - set(config.channel_names):
        raise InputError(f"{key}: there is no channel '{name}'. Choose from {', '.join(config.channel_names)}.")
    model = config.sky_model
    needed = len(model.components) + fitting
    if len(names) < needed:
        goal = "fit the parameters of" if fitting else "separate"
        raise InputError(
            f"{key}: {len(names)} channels are too few to {goal} {len(model.components)} components "
            f"({', '.join(config.components)}). Use at least {needed}, or drop a component from `model`."
        )


def _resolve_estimator(estimator: Estimator, config: Config) -> None:
    key = f"cca.estimators[{estimator.name}]"
    if estimator.method is None and estimator.name not in _METHODS:
        raise InputError(f"{key}.method: is required. Choose from {', '.join(_METHODS)}.")
    _fill(estimator, method=estimator.name, channels=config.channel_names)
    size, lmax = (40.0, 192) if estimator.method == "pixel" else (30.0, 256)
    _fill(estimator, patch_size_deg=size, lmax=min(2 * config.nside, lmax, config.lmax))
    _fill(estimator, lmin=max(2, round(90 / estimator.patch_size_deg)))
    _at_most(f"{key}.lmin", estimator.lmin, estimator.lmax // 2, "half of lmax")
    _check_channels(f"{key}.channels", estimator.channels, config, fitting=True)
    _at_most(f"{key}.lmax", estimator.lmax, config.lmax, f"the band limit at nside {config.nside}")
    if estimator.method != "adaptive" and estimator.lmax * estimator.patch_size_deg < 480:
        raise InputError(
            f"{key}.patch_size_deg: a patch of {estimator.patch_size_deg:g} degrees holds too few modes "
            f"below l = {estimator.lmax}. Use a larger patch, lmax or nside."
        )


def _resolve_cca(config: Config) -> None:
    cca = config.cca
    _fill(cca, estimators=[Estimator(name=name) for name in _METHODS])
    _unique("cca.estimators", (estimator.name for estimator in cca.estimators))
    for estimator in cca.estimators:
        _resolve_estimator(estimator, config)
    if 360 % cca.grid.step_deg:
        raise InputError(f"cca.grid.step_deg: {cca.grid.step_deg} does not divide 360. Use 3, 5 or 10, say.")
    _fill(config.indices, nside=min(64, config.separation.nside or config.nside))
    _at_most("indices.nside", config.indices.nside, config.nside, "the run's nside")


def _nside_for(fwhm_arcmin: float) -> int:
    """Pixels of about half the beam, within what a laptop separates."""
    return 128 if fwhm_arcmin >= 55 else 256 if fwhm_arcmin >= 27 else 512 if fwhm_arcmin > 10 else 1024


def _resolve_separation(config: Config) -> None:
    separation, names = config.separation, [estimator.name for estimator in config.cca.estimators]
    adaptive = [estimator.name for estimator in config.cca.estimators if estimator.method == "adaptive"]
    _fill(separation, estimator=(adaptive or names)[0], channels=config.channel_names)
    if separation.estimator not in names:
        raise InputError(f"separation.estimator: '{separation.estimator}' is not one of {', '.join(names)}.")
    _check_channels("separation.channels", separation.channels, config, fitting=False)
    channels = sorted(map(config.channel, separation.channels), key=lambda channel: channel.fwhm_arcmin)
    count, widest = len(config.components), channels[-1]
    typical = channels[max(count - 1, len(channels) // 2)] if separation.method == "multiresolution" else widest
    _fill(separation, fwhm_arcmin=typical.fwhm_arcmin)
    _fill(separation, method="multiresolution" if separation.fwhm_arcmin < widest.fwhm_arcmin else "pixel")
    if separation.method == "pixel" and separation.fwhm_arcmin < widest.fwhm_arcmin:
        raise InputError(
            f"separation.fwhm_arcmin: {separation.fwhm_arcmin:g} is sharper than channel '{widest.name}'. "
            f"Set it to {widest.fwhm_arcmin:g} or more, or use method: multiresolution."
        )
    _fill(separation, nside=min(config.nside, max(config.indices.nside, _nside_for(separation.fwhm_arcmin))))
    _at_most("separation.nside", separation.nside, config.nside, "the run's nside")
    _at_most("indices.nside", config.indices.nside, separation.nside, "separation.nside")
    # Every channel must reach the band limit, or for multiresolution as many as there are components.
    reaches = sorted(min(channel.lmax, beam_reach(channel.fwhm_arcmin, 1e-6)) for channel in channels)
    if separation.method == "multiresolution":
        reaches = sorted(min(c.lmax, beam_reach(c.fwhm_arcmin, 1e-3)) for c in channels)[-count:]
    limit = min(3 * separation.nside - 1, reaches[0])
    _fill(separation, lmax=min(limit, beam_reach(separation.fwhm_arcmin, 1e-3)))
    _at_most("separation.lmax", separation.lmax, limit, f"what these channels hold at nside {separation.nside}")
    _at_most("separation.lmax", separation.lmax, beam_reach(separation.fwhm_arcmin, 1e-6), "the beam's reach")


def _resolve_spectra(config: Config) -> None:
    spectra, separation = config.spectra, config.separation
    _fill(spectra, cross=config.has_splits)
    if spectra.cross and not config.has_splits:
        raise InputError("spectra.cross: needs `splits` in every channel of the separation, or simulation.splits.")
    least = PURE_APODISATION / separation.nside
    if spectra.pure_b and (not config.spin or spectra.apodisation_deg < least):
        raise InputError(f"spectra.pure_b: needs polarization and a soft mask. Use apodisation_deg >= {least:g}.")
    if edges := spectra.bin_edges:
        if edges[0] < 2 or edges != sorted(set(edges)):
            raise InputError("spectra.bin_edges: must rise, from 2 or more.")
        spectra.lmax = edges[-1] - 1
    _fill(spectra, lmax=min(2 * separation.nside, separation.lmax, beam_reach(separation.fwhm_arcmin, 0.1)))
    _fill(spectra, bin_width=20 if spectra.lmax >= 100 else min(10, spectra.lmax // 2))
    held = f"what components at nside {separation.nside} with a {separation.fwhm_arcmin:g}' beam hold"
    _at_most("spectra.bin_edges" if edges else "spectra.lmax", spectra.lmax, separation.lmax, held)
    _at_most("spectra.bin_width", spectra.bin_width, spectra.lmax - 1, "the range of multipoles")


def _resolve_likelihood(config: Config) -> None:
    bins, count = len(config.likelihood.bins(config.spectra.edges)), config.monte_carlo.signal_realisations
    obstacle = ""
    if not config.spin:
        obstacle = "r is measured from B modes, and this run has stokes: I."
    elif bins <= (config.likelihood.lensing == "free"):
        obstacle = f"only {bins} bins lie between likelihood.lmin and lmax. Widen that range."
    elif count < fewest_realisations(bins):
        obstacle = (
            f"{count} realisations are too few to invert the covariance of {bins} bins. Raise "
            f"monte_carlo.noise_realisations and signal_realisations to {fewest_realisations(bins)}, or bin wider."
        )
    _fill(config.likelihood, enabled=not obstacle)
    if config.likelihood.enabled and obstacle:
        raise InputError(f"likelihood: {obstacle}")


def _resolve_analysis(config: Config) -> None:
    _resolve_separation(config)
    _resolve_spectra(config)
    monte_carlo = config.monte_carlo
    own = [len(files) for name in config.separation.channels if (files := config.channel(name).noise.simulations)]
    _fill(monte_carlo, noise_realisations=min([100, *own]))
    count = monte_carlo.noise_realisations
    for key in ("noise_realisations", "noise_per_sky") if own else ():
        _at_most(f"monte_carlo.{key}", getattr(monte_carlo, key), min(own), "the number of noise simulations")
    monte_carlo.signal_realisations = min(monte_carlo.signal_realisations, count)


def _resolve_variant(name: str, config: Config) -> None:
    variant = config.variants[name]
    for key in VARIANT_SECTIONS:
        own = getattr(variant, key)
        changes = {name: getattr(own, name) for name in own.model_fields_set}
        setattr(variant, key, getattr(config, key).model_copy(update=changes))
    try:
        _resolve_analysis(config.variant(name))
    except InputError as error:
        raise InputError(f"variants.{name}.{error}") from None


def resolve_channels(config: Config) -> None:
    """What can be settled before any input file is opened."""
    config.versions = {}
    _unique("channels", config.channel_names)
    bare = [channel.name for channel in config.channels if channel.map is None]
    if 0 < len(bare) < len(config.channels):
        raise InputError(f"channels[{bare[0]}].map: is missing. Give every channel a map, or none to simulate.")
    for channel in config.channels:
        if channel.fwhm_arcmin is None and channel.beam is None:
            raise InputError(f"channels[{channel.name}].fwhm_arcmin: is required, unless `beam` names a table.")
    _fill(config, lmax=3 * config.nside - 1 if config.nside <= 256 else 2 * config.nside)
    _at_most("lmax", config.lmax, 3 * config.nside - 1, f"what nside {config.nside} holds")


def resolve_stages(config: Config, sky_fraction: float) -> None:
    """Write out every other default, given the share of the sky that has data."""
    _fill(config.cca.grid, max_latitude_deg=30 if sky_fraction >= 0.7 else 90)
    _unique("model", config.model)
    config.model = resolve_model(config.model)
    if not config.sky_model.parameters:
        raise InputError("model: no parameter is fitted. Give at least one a range, as in {min: 1, max: 2.5}.")
    if config.simulated:
        resolve_simulation(config)
    _resolve_cca(config)
    _unique("variants", config.variants)
    for name in config.variants:  # before the run's own defaults are written out, which they must not inherit
        _resolve_variant(name, config)
    _resolve_analysis(config)
    _resolve_likelihood(config)
    _fill(config.calibration, nside=min(32, config.nside), r=[config.simulation.r])
    _at_most("calibration.nside", config.calibration.nside, config.nside, "the run's nside")
