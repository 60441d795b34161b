"""Fill in the defaults that follow from other keys, and make the checks that span sections.

To resolve a section is to write its defaults into the config, in place, and to refuse values that cannot work.
"""

from ccasep.base.errors import InputError
from ccasep.inputs.instrument import band_of
from ccasep.pipeline.config.analysis import resolve_analysis
from ccasep.pipeline.config.checks import (
    check_at_most,
    check_channels,
    check_lines,
    check_lines_resolved,
    check_unique,
    fill,
)
from ccasep.pipeline.config.likelihood import resolve_likelihood
from ccasep.pipeline.config.low_resolution import resolve_low_resolution
from ccasep.pipeline.config.model import free_dust_temperature, resolve_model
from ccasep.pipeline.config.release_defaults import has_defaults_before
from ccasep.pipeline.config.repairs import MAX_NSIDE_REPAIRED, may_have_sources, wants_repairs
from ccasep.pipeline.config.schema import VARIANT_SECTIONS, Config
from ccasep.pipeline.config.sections import Estimator
from ccasep.pipeline.config.sky import resolve_simulation
from ccasep.pipeline.config.sky_fractions import SkyFractions

_METHODS = ("harmonic", "pixel", "spherical", "adaptive")

_FULL_BAND_NSIDE = 256  # finer runs stop at 2 nside, since the iterations that more would need are slow
# An estimator's default patch side and highest multipole, and then those of the pixel method
_PATCH_DEG = 30.0
_FIT_LMAX = 256
_PIXEL_PATCH_DEG = 40.0
_PIXEL_FIT_LMAX = 192
_LMIN_TIMES_PATCH_DEG = 90  # a patch then spans a quarter of the longest wavelength that is fitted
_LEAST_LMAX_TIMES_PATCH_DEG = 480  # a patch must span 4/3 of the shortest wavelength
# Patches keep to the bright Galactic plane, unless so much sky is missing that the plane may be missing too.
_PLANE_LATITUDE_DEG = 30
_PLANE_SKY_FRACTION = 0.7
_INDEX_NSIDE = 64  # pixels of about a degree
_FILL_HOLES_DEG = 6.0  # takes in the holes of usual point-source masks, and pairs of them that touch
_CALIBRATION_NSIDE = 32  # coarse enough to run the whole chain on tens of skies


def _resolve_estimator(estimator: Estimator, config: Config) -> None:
    """Fill in and check one CCA estimator's method, channels, patch size and range of multipoles, in place.

    An estimator is one way to fit the spectral parameters. Its method is harmonic, pixel, spherical or adaptive.
    """
    key = f"cca.estimators[{estimator.name}]"
    if estimator.method is None and estimator.name not in _METHODS:
        raise InputError(f"{key}.method: is required. Choose from {', '.join(_METHODS)}.")
    fill(estimator, method=estimator.name, channels=config.channel_names)
    band_limit = min(2 * config.nside, config.lmax)
    if estimator.method == "pixel":
        fill(estimator, patch_size_deg=_PIXEL_PATCH_DEG, lmax=min(band_limit, _PIXEL_FIT_LMAX))
    else:
        fill(estimator, patch_size_deg=_PATCH_DEG, lmax=min(band_limit, _FIT_LMAX))
    fill(estimator, lmin=max(2, round(_LMIN_TIMES_PATCH_DEG / estimator.patch_size_deg)))
    check_at_most(f"{key}.lmin", estimator.lmin, estimator.lmax // 2, "half of lmax")
    check_channels(f"{key}.channels", estimator.channels, config, fitting=True)
    check_at_most(f"{key}.lmax", estimator.lmax, config.lmax, f"the band limit at nside {config.nside}")
    if estimator.method != "adaptive" and estimator.lmax * estimator.patch_size_deg < _LEAST_LMAX_TIMES_PATCH_DEG:
        raise InputError(
            f"{key}.patch_size_deg: a patch of {estimator.patch_size_deg:g} degrees holds too few modes "
            f"below l = {estimator.lmax}. Use a larger patch, lmax or nside."
        )


def _fitted_bands(config: Config) -> list[list[float]]:
    """Return a list of frequencies in GHz for each CCA estimator: those of the channels that it will fit.

    An estimator is one configured way to fit the spectral parameters. This is called before their defaults are filled
    in, so an estimator that names no channels is given all of them.
    """
    choices = [estimator.channels for estimator in config.cca.estimators or []] or [config.channel_names]
    return [
        [channel.frequency_ghz for channel in config.channels if not names or channel.name in names]
        for names in choices
    ]


def _resolve_cca(config: Config, sky_fraction: float) -> None:
    """Fill in and check the CCA estimators and the grid of patch centres, in place.

    An estimator is one way to fit the spectral parameters, most often in patches of sky. `sky_fraction` is the fraction
    of the sky that has data. If it is at least 0.7, patches are by default centred within 30 degrees of the Galactic
    plane, and otherwise at all latitudes.
    """
    cca = config.cca
    fill(cca, estimators=[Estimator(name=name) for name in _METHODS])
    check_unique("cca.estimators", (estimator.name for estimator in cca.estimators))
    for estimator in cca.estimators:
        _resolve_estimator(estimator, config)
    fill(cca.grid, max_latitude_deg=_PLANE_LATITUDE_DEG if sky_fraction >= _PLANE_SKY_FRACTION else 90)
    if 360 % cca.grid.step_deg != 0:
        raise InputError(f"cca.grid.step_deg: {cca.grid.step_deg} does not divide 360. Use 3, 5 or 10, say.")


def _resolve_indices(config: Config) -> None:
    """Fill in the nside of the spectral index maps, in place: by default 64, or that of the components if lower."""
    check_at_most("separation.nside", config.separation.nside or 0, config.nside, "the run's nside")
    fill(config.indices, nside=min(_INDEX_NSIDE, config.separation.nside or config.nside))
    check_at_most("indices.nside", config.indices.nside, config.nside, "the run's nside")


def _resolve_variant(name: str, config: Config, sky_fraction: float) -> None:
    """Replace a variant's sections by the run's own with the user's changes laid over them, and fill in their defaults.

    A variant is a further separation from the same channels and index maps. `sky_fraction` is the fraction of the sky
    on which spectra are measured, and sets the default width of their bins.
    """
    variant = config.variants[name]
    for section in VARIANT_SECTIONS:
        given = getattr(variant, section)
        changes = {key: getattr(given, key) for key in given.model_fields_set}
        setattr(variant, section, getattr(config, section).model_copy(update=changes))
    try:
        resolve_analysis(config.variant(name), sky_fraction)
        check_lines_resolved(config.variant(name))
    except InputError as error:
        raise InputError(f"variants.{name}.{error}") from None


def _resolve_calibration(config: Config) -> None:
    """Fill in the nside of the calibration's simulated skies (by default at most 32) and their r (the simulation's).

    The calibration runs the pipeline on many simulated skies, to test its errors.
    """
    fill(config.calibration, nside=min(_CALIBRATION_NSIDE, config.nside), r=[config.simulation.r])
    check_at_most("calibration.nside", config.calibration.nside, config.nside, "the run's nside")


def _check_lines_held(key: str, names: list[str], config: Config) -> None:
    """Refuse a model with CO unless the channels `names`, which the setting `key` lists, hold its lines."""
    if any(component.has_lines for component in config.sky_model.components):
        check_lines(key, config, [band_of(config.channel(name)) for name in names])


def _resolve_splits(config: Config) -> None:
    """Check that all channels with data splits have the same number, and fill in each `noise.from_splits`.

    By default a channel's noise power spectrum is measured on its splits, unless the user stated one, the run is a
    simulation, or it keeps the defaults of release 1.0.
    """
    counts = {channel.name: len(channel.splits) for channel in config.channels if channel.splits}
    if len(set(counts.values())) > 1:
        most, fewest = max(counts, key=counts.__getitem__), min(counts, key=counts.__getitem__)
        raise InputError(
            f"channels[{fewest}].splits: there are {counts[fewest]}, but channel {most} has {counts[most]}. "
            "Splits are separated one by one, so combine some until all channels have as many."
        )
    for channel in config.channels:
        noise = channel.noise
        has_splits = bool(config.simulation.splits if config.simulated else channel.splits)
        # A simulation's noise is what was stated.
        is_known = noise.states_spectrum or config.simulated or has_defaults_before("1.1", config.defaults)
        fill(noise, from_splits=has_splits and not is_known)
        if noise.from_splits and not has_splits:
            raise InputError(
                f"channels[{channel.name}].noise.from_splits: there are no splits. Add them, or remove it."
            )


def _resolve_sources_and_holes(config: Config) -> None:
    """Fill in `point_sources.find` and `fill_holes_deg`, in place.

    Both are on by default only for polarization up to nside 256, from release 1.2 on. A simulation without sources is
    not searched.
    """
    by_default = wants_repairs(config) and config.nside <= MAX_NSIDE_REPAIRED
    fill(config.point_sources, find=by_default and may_have_sources(config))
    fill(config, fill_holes_deg=_FILL_HOLES_DEG if by_default else 0.0)


def _resolve_instrument(config: Config) -> None:
    """Fill in and check what is fitted of the instrument, in place.

    From release 1.2 on all is fitted by default, unless the sky is simulated without flaws. A stated error of an angle,
    or birefringence, asks for the angles in any run. Shared noise needs splits or noise simulations.
    """
    settings = config.instrument
    flaws = config.simulation.flaws
    by_default = not has_defaults_before("1.2", config.defaults) and (not config.simulated or flaws.any)
    asks_for_angles = settings.birefringence or any(channel.angle_deg_err for channel in config.channels)
    if not config.spin:
        if settings.birefringence or True in (settings.angles, settings.offsets, settings.leakage):
            raise InputError("instrument: angles, offsets, leakage and birefringence need `stokes: QU`. Remove them.")
        if flaws.angle_rms_deg or flaws.birefringence_deg or flaws.offset_rms_uk or flaws.leakage_rms:
            raise InputError("simulation.flaws: only shared noise can be simulated with `stokes: I`. Remove the rest.")
        settings.angles = settings.offsets = settings.leakage = False
    automatic = "auto" if by_default else False
    fill(settings, angles="auto" if asks_for_angles else automatic, offsets=automatic, leakage=automatic)
    if settings.birefringence and not settings.angles:
        raise InputError("instrument.birefringence: needs the angles to be fitted too. Remove `angles: false`.")
    with_samples = [bool(channel.splits or channel.noise.simulations) for channel in config.channels]
    is_measurable = bool(config.simulation.splits) if config.simulated else sum(with_samples) > 1
    fill(settings, shared_noise=by_default and is_measurable, noise_from_splits=by_default)


def resolve_channels(config: Config) -> None:
    """Check the channels, and fill in `noise.from_splits`, `instrument`, the repairs and `lmax`, in place.

    These are the settings that can be settled before any input file is opened.
    """
    config.versions = {}
    check_unique("channels", config.channel_names)
    without_map = [channel.name for channel in config.channels if channel.map is None]
    if 0 < len(without_map) < len(config.channels):
        raise InputError(f"channels[{without_map[0]}].map: is missing. Give every channel a map, or none to simulate.")
    for channel in config.channels:
        if channel.fwhm_arcmin is None and not (channel.beam or channel.cosine_window):
            raise InputError(f"channels[{channel.name}].fwhm_arcmin: is required, unless `beam` names a table.")
    if config.mask_applied and (config.simulated or not config.mask):
        raise InputError("mask_applied: needs your own maps, and the `mask` that they were multiplied by.")
    _resolve_splits(config)
    _resolve_instrument(config)
    _resolve_sources_and_holes(config)
    full_band = 3 * config.nside - 1
    fill(config, lmax=full_band if config.nside <= _FULL_BAND_NSIDE else 2 * config.nside)
    check_at_most("lmax", config.lmax, full_band, f"what nside {config.nside} holds")


def resolve_stages(config: Config, sky_fractions: SkyFractions) -> None:
    """Fill in and check the model, the simulation and the section of every stage, in place.

    A stage is one step of the pipeline, such as the separation or the spectra. `resolve_channels` must have been
    called, and the channels' beams and band limits settled. `sky_fractions` holds the fraction of the sky that has
    data, which places CCA's patches, and the fraction that the spectra use, which sets the bins and whether the
    low-resolution analysis is made.
    """
    check_unique("model", config.model)
    stated_model = config.model
    config.model = resolve_model(stated_model)
    if not has_defaults_before("1.1", config.defaults):
        free_dust_temperature(config.model, stated_model.get("dust"), _fitted_bands(config))
    if not config.sky_model.parameters:
        raise InputError("model: no parameter is fitted. Give at least one a range, as in {min: 1, max: 2.5}.")
    _check_lines_held("the channels", config.channel_names, config)
    if config.simulated:
        resolve_simulation(config)
    _resolve_cca(config, sky_fractions.with_data)
    _resolve_indices(config)
    check_unique("variants", config.variants)
    for name in config.variants:  # first, since they must not inherit the defaults of the run's own sections
        _resolve_variant(name, config, sky_fractions.for_spectra)
    resolve_analysis(config, sky_fractions.for_spectra)
    check_lines_resolved(config)
    resolve_likelihood(config, stated_model)
    if config.likelihood.enabled:
        _check_lines_held("likelihood.channels", config.likelihood.channels, config)
    resolve_low_resolution(config, sky_fractions.for_spectra)
    _resolve_calibration(config)
