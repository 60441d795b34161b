"""Settings that the user does not write, but that follow from a resolved config: for the run's internal steps."""

from dataclasses import dataclass
from statistics import median
from typing import Any

from ccasep.inputs.tables.filters_and_noise import common_filter
from ccasep.pipeline.batches import batches
from ccasep.pipeline.config.model import Range
from ccasep.pipeline.config.release_defaults import has_defaults_before
from ccasep.pipeline.config.schema import Config
from ccasep.pipeline.config.sections import FROM_DATA, Separation
from ccasep.pipeline.config.sky import UNIFORM
from ccasep.separation.resolution import Resolution
from ccasep.spectra.limits import MASK_MARGIN, NOISE_DRAWS, PURE_APODISATION
from ccasep.sphere.pixels import nside_holding
from ccasep.sphere.windows import beam_reach

_DEGREE_ARCMIN = 60.0
_DEGREE_NSIDE = 128  # holds a beam of a degree, and the multipoles that patches are fitted on
_INSTRUMENT_NSIDE = 256  # finer scales would add little on angles, and much to the memory
_WIDEST_ARCMIN = 90.0  # a wider beam would cost the foreground tracer more resolution than its channel is worth


def sky_filter(config: Config) -> tuple[float, ...]:
    """Return the common filter to which all channels are brought, as its amplitude at each l from 0 to `config.lmax`.

    This is the square root of the smallest of the channels' transfer functions F_l, the fractions of the sky's power
    that their map-making kept, and has no unit. The tuple is empty if no channel is filtered.
    """
    if not any(channel.transfer for channel in config.channels):
        return ()
    return tuple(common_filter(config.channels, config.lmax, config.spin).tolist())


def resolution_of(config: Config, separation: Separation | None = None) -> Resolution:
    """Return the beam, nside, band limit and filter of the maps of a `separation`, by default the run's own."""
    separation = separation or config.separation
    return Resolution(separation.fwhm_arcmin, separation.nside, separation.lmax, sky_filter(config))


def _coarse_separation(config: Config, channels: list[str]) -> Separation:
    """Return the settings of a per-pixel GLS of the named channels, at low resolution.

    Its beam is the widest of one degree, the run's own separation's and these channels'.
    """
    settings = [config.channel(name) for name in channels]
    fwhm = max(_DEGREE_ARCMIN, config.separation.fwhm_arcmin, *(channel.fwhm_arcmin for channel in settings))
    nside = min(config.separation.nside, max(_DEGREE_NSIDE, config.indices.nside))
    lmax = min(2 * nside, beam_reach(fwhm, 1e-2), *(channel.lmax for channel in settings))
    estimator = config.separation.estimator
    return Separation(method="pixel", estimator=estimator, channels=channels, fwhm_arcmin=fwhm, nside=nside, lmax=lmax)


def foreground_tracer(config: Config) -> Separation:
    """Return the settings of the coarse separation whose foreground maps stand in for the true foregrounds in errors.

    The errors are those that wrong spectral indices cause, by leaving foregrounds in the maps. The separation is a
    per-pixel GLS at a beam of a degree or more. It uses the channels of the run's own separation, and every other whose
    beam is no wider than the widest of theirs, the components' and 90 arcmin.
    """
    used_fwhms = [config.channel(name).fwhm_arcmin for name in config.separation.channels]
    widest = max(_WIDEST_ARCMIN, config.separation.fwhm_arcmin, *used_fwhms)
    return _coarse_separation(config, [channel.name for channel in config.channels if channel.fwhm_arcmin <= widest])


def variance_separation(config: Config) -> Separation:
    """Return the settings of the separation that gives the maps of separation variance.

    That is the variance which errors in the spectral indices cause in the component maps. The separation has the
    channels of the run's own separation, at the coarse resolution of `foreground_tracer`: a beam of a degree or more.
    """
    return foreground_tracer(config).model_copy(update={"channels": config.separation.channels})


def quality_separation(config: Config) -> Separation:
    """Return the settings of the separation whose residuals measure the goodness of fit.

    It is a per-pixel GLS, at a beam of a degree or more, of all the channels that the spectral index maps were fitted
    to.
    """
    return _coarse_separation(config, config.estimator(config.separation.estimator).channels)


def further_fitted_channels(config: Config) -> list[str]:
    """Return the names of channels that the spectral index maps were fitted to, but that the separation omits."""
    fitted = config.estimator(config.separation.estimator).channels
    return [name for name in fitted if name not in config.separation.channels]


def separating_estimators(config: Config) -> list[str]:
    """Return the sorted names of the estimators whose index maps the run, or any of its variants, separates with.

    An estimator is one configured way to fit the spectral parameters. A variant is a further separation with other
    settings.
    """
    of_variants = {variant.separation.estimator for variant in config.variants.values()}
    return sorted({config.separation.estimator} | of_variants)


@dataclass(frozen=True)
class MomentResolution:
    """The multipoles and resolution at which the channels' cross-spectra are measured, for the moment fit of r."""

    lmin: int  # the first and last multipoles of that fit
    lmax: int
    nside: int  # of the maps from which the spectra are taken
    band_limit: int  # of those maps: above `lmax` if possible, since a mask brings in power from beyond it
    fwhm_arcmin: float  # the median of the channels' beams


def moment_resolution(config: Config) -> MomentResolution:
    """Return the multipoles and resolution of the channels' cross-spectra, for the moment fit of r.

    That fit allows for foreground SEDs that vary over the sky, by expanding them in moments. It spans the bins of the
    CMB's spectra that lie wholly from `likelihood.lmin` to `likelihood.lmax`.
    """
    edges = config.spectra.edges
    bins = config.likelihood.bins(edges)
    lmax = edges[bins[-1] + 1] - 1
    nside = min(config.nside, nside_holding(lmax))
    band_limit = min(config.lmax, 3 * nside - 1, round(MASK_MARGIN * lmax))
    fwhm_arcmin = median(config.channel(name).fwhm_arcmin for name in config.likelihood.channels)
    return MomentResolution(edges[bins[0]], lmax, nside, band_limit, fwhm_arcmin)


def instrument_resolution(config: Config) -> tuple[int, int]:
    """Return the nside and lmax at which the instrument is fitted: the run's, up to nside 256 and l = 767."""
    nside = min(config.nside, _INSTRUMENT_NSIDE)
    return nside, min(config.lmax, 3 * nside - 1)


def result_channels(config: Config) -> list[str]:
    """Return the names of the channels that the separation or the fit of r uses, in the config's order."""
    used = {*config.separation.channels, *(config.likelihood.channels or ())}
    return [name for name in config.channel_names if name in used]


def keeps_flaw_patterns(config: Config) -> dict[str, bool]:
    """Return whether each prepared channel keeps the patterns of `offsets`, and of `leakage` from I, for their fit."""
    leakage = bool(config.instrument.leakage)
    return {"offsets": leakage or bool(config.instrument.offsets), "leakage": leakage}


def patch_batches(config: Config) -> list[range]:
    """Return, for each job of the patch fits, the range of rows of the grid of patches that it fits.

    The spectral parameters are fitted in patches of sky, and each row of `cca.grid.centres` is one patch's centre.
    """
    return batches(len(config.cca.grid.centres), config.cca.batch_size)


def noise_batches(config: Config) -> list[range]:
    """Return, for each job of the noise Monte Carlo, the range of realisations that it draws."""
    return batches(config.monte_carlo.noise_realisations, config.monte_carlo.batch_size)


def perturbation_batches(config: Config) -> list[range]:
    """Return, for each job of the separation error's Monte Carlo, the range of perturbed index maps that it draws.

    Each draw adds random errors to the spectral index maps, to see how much foreground they leave in the components.
    """
    return batches(config.monte_carlo.perturbed_skies, config.monte_carlo.batch_size)


def noise_options(config: Config, batch: range) -> dict[str, Any]:
    """Return the keyword arguments of `noise_realisations` for one `batch` of the noise Monte Carlo.

    `splits` and `cross` say whether data splits are simulated and cross-correlated, `control` whether a control variate
    reduces the scatter of the mean noise spectrum, and realisations whose index is below `with_signal` also draw a CMB.
    `with_signal` is capped at the batch's end, so that asking for more realisations does not change the options of a
    full batch, and make it run again.
    """
    return {
        "splits": config.has_splits,
        "cross": config.spectra.cross,
        # Cross-spectra of splits have no noise bias for a control variate to sharpen.
        "control": config.monte_carlo.noise_bias == "control_variate" and not config.spectra.cross,
        "with_signal": min(config.monte_carlo.signal_realisations, batch.stop),
    }


def channel_draws(config: Config) -> int:
    """Return the number of noise realisations, at most 20, that give the noise bias of the channels' own spectra.

    Those are the pseudo-spectra between the separation's frequency channels, and not the CMB map's.
    """
    return min(NOISE_DRAWS, config.monte_carlo.noise_realisations)


def noise_lmax(config: Config) -> int:
    """Return the multipole up to which noise draws must have the power of the data's noise, or 0 for no demand.

    The quickest draws are accurate to twice the nside of their maps, so it is 0 if the spectra end below that.
    Otherwise it is the spectra's last multipole rounded up to a power of two: only its place among the powers of two
    matters, and most changes of the bins then leave the Monte Carlo as it is.
    """
    least_nside = config.separation.nside
    if not config.simulated:
        # A channel's band limit is under 3 nside of its map.
        lowest_limit = min(config.channel(name).lmax for name in config.separation.channels)
        least_nside = min(least_nside, nside_holding(2 * (lowest_limit + 1) // 3))
    needed_nside = nside_holding(config.spectra.lmax)
    return 2 * needed_nside if needed_nside > least_nside else 0


def simulated_datasets(config: Config) -> list[str]:
    """Return the folders of simulation/ that hold a map of each channel: data, noiseless and any splits.

    "data" is the sky with noise, "noiseless" the same sky without, and "split1", "split2"... have independent noise.
    """
    return ["data", "noiseless", *config.split_names] if config.simulation.splits else ["data", "noiseless"]


def noise_pair(config: Config, channel: str) -> int | None:
    """Return the number of the pair of simulated channels with which `channel` shares noise, or None if none is shared.

    The first two channels are pair 0, the next two pair 1, and so on.
    """
    flaws = config.simulation.flaws
    return config.channel_names.index(channel) // 2 if flaws.noise_correlation or flaws.atmosphere_correlation else None


def traced_foregrounds(config: Config, name: str) -> list[str]:
    """Return the simulated foreground whose map is the template of the foreground `name`, as a list of one or none."""
    template = config.sky[name]["template"]
    return [template["foreground"]] if isinstance(template, dict) and "foreground" in template else []


def fitting_estimator(config: Config, estimator: str) -> str:
    """Return the name of the estimator whose patch fits the named `estimator` uses, which may be itself.

    An estimator is one configured way to fit the spectral parameters. Those that differ only in name and error method
    use the fits of the first of them.
    """
    fit_settings = config.estimator(estimator).fit_settings
    return next(other.name for other in config.cca.estimators if other.fit_settings == fit_settings)


def multiresolution_twin(config: Config) -> str | None:
    """Return the name of a variant that repeats the run's per-pixel GLS with the multiresolution method, or None.

    A variant is a further separation with other settings. It must have the same beam, nside and band limit, so that the
    two methods' maps can be compared.
    """
    separation = config.separation
    for name, variant in config.variants.items():
        other = variant.separation
        if (
            separation.method == "pixel"
            and other.method == "multiresolution"
            and resolution_of(config) == resolution_of(config, other)
        ):
            return name
    return None


def smoothest_variants(config: Config) -> list[str | None]:
    """Return the names of the separations with the widest beam, among those that use the run's own channels.

    The name None stands for the run's own separation, and any other is that of a variant: a further separation with
    other settings. Maps are compared at that beam, as in the paper, since noise hides their differences at a finer one.
    """
    widths: dict[str | None, float] = {None: config.separation.fwhm_arcmin}
    for name, variant in config.variants.items():
        if variant.separation.channels == config.separation.channels:
            widths[name] = variant.separation.fwhm_arcmin
    return [name for name, width in widths.items() if width == max(widths.values())]


def comparable(config: Config) -> bool:
    """Return whether the run is a simulation in which every fitted spectral parameter has a known true value."""
    if not config.simulated:
        return False
    model = config.sky_model
    return all(
        parameter.key in config.sky.get(model.components[parameter.component].name, {})
        for parameter in model.parameters
    )


def uniform_control(config: Config) -> Config:
    """Return the config of the control run: the same simulation, with spectral parameters that do not vary on the sky.

    It shows how much of the patch fits' error comes from the parameters' variation. Only parameters that were drawn
    from a range change. The control has only the first estimator that fits patches, no variants, and an nside no finer
    than that estimator needs.
    """
    estimator = config.patch_estimators[0]
    control = config.model_copy(deep=True, update={"variants": {}})
    control.cca.estimators = [estimator]
    control.nside = min(config.nside, max(_DEGREE_NSIDE, nside_holding(estimator.lmax)))
    control.lmax = min(config.lmax, 3 * control.nside - 1)
    for channel in control.channels:
        channel.lmax = min(channel.lmax, control.lmax)
    for name, component in control.simulation.sky.items():
        parameters = component.model_extra if component else None
        for key, value in (parameters or {}).items():
            if isinstance(value, Range):
                setattr(component, key, UNIFORM.get(name, value.start) if key == "beta" else value.start)
    return control


def calibration_config(config: Config) -> dict[str, Any]:
    """Return the settings, as plain data for `parse_config`, of the coarse runs that the calibration simulates.

    The calibration runs the pipeline on many simulated skies, to test its errors. The settings are the run's own at
    `calibration.nside`, with only the index estimator that the separation uses, and no further separations (variants).
    Keys that depend on the resolution are removed, to get new defaults, or cut down to fit it.
    """
    nside = config.calibration.nside
    raw = config.model_dump(exclude={"lmax", "variants", "indices", "calibration", "preset"})
    raw["nside"] = nside
    raw["cca"]["estimators"] = [config.estimator(config.separation.estimator).model_dump(exclude={"lmax"})]
    for section in (*raw["channels"], raw["separation"], raw["spectra"]):
        del section["lmax"]
    del raw["separation"]["nside"]
    raw["low_resolution"]["nside"] = min(config.low_resolution.nside, nside // 2)
    del raw["likelihood"]["enabled"]
    if config.point_sources.catalogue and config.simulation.point_sources:
        # Each sky draws its sources at new places, so a search stands in for the catalogue.
        raw["point_sources"] = {"find": True}
    spectra = raw["spectra"]
    spectra["bin_edges"] = [edge for edge in config.spectra.edges if edge <= 2 * nside + 1]
    if spectra["pure_b"] is True and spectra["apodisation_deg"] != FROM_DATA:
        spectra["apodisation_deg"] = max(spectra["apodisation_deg"], PURE_APODISATION / nside)
    return raw


def allows_model_error(config: Config) -> bool:
    """Return whether fits of the moments to the run's maps allow for the expansion's error, as they do from 1.2 on."""
    return not has_defaults_before("1.2", config.defaults)
