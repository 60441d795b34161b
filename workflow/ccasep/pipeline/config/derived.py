"""Settings that follow from a resolved config, for work that the run sets itself."""

from collections.abc import Mapping
from typing import Any

from ccasep.channels.settings import ChannelSettings, MapFile
from ccasep.pipeline.config.model import Range
from ccasep.pipeline.config.schema import Config
from ccasep.pipeline.config.sections import PURE_APODISATION, Estimator, Separation
from ccasep.pipeline.config.sky import UNIFORM
from ccasep.sphere.pixels import nside_holding
from ccasep.sphere.windows import beam_reach

_DEGREE_ARCMIN = 60.0
_WIDEST_ARCMIN = 90.0  # a channel with a wider beam would cost the tracer more than it adds


def coarse_separation(config: Config, channels: list[str]) -> Separation:
    """A per-pixel GLS of these channels at a resolution of a degree, or of their widest beam."""
    widths = [config.channel(name).fwhm_arcmin for name in channels]
    fwhm = max(_DEGREE_ARCMIN, config.separation.fwhm_arcmin, *widths)
    nside = min(config.separation.nside, max(128, config.indices.nside))
    lmax = min(2 * nside, beam_reach(fwhm, 1e-2), *(config.channel(name).lmax for name in channels))
    estimator = config.separation.estimator
    return Separation(method="pixel", estimator=estimator, channels=channels, fwhm_arcmin=fwhm, nside=nside, lmax=lmax)


def foreground_tracer(config: Config) -> Separation:
    """The separation's channels and all others that have a beam of about a degree or better."""
    used = [config.channel(name).fwhm_arcmin for name in config.separation.channels]
    widest = max(_WIDEST_ARCMIN, config.separation.fwhm_arcmin, *used)
    return coarse_separation(config, [c.name for c in config.channels if c.fwhm_arcmin <= widest])


def uniform_control(config: Config) -> Config:
    """The same sky with uniform indices, for the first patch estimator, at the resolution that it needs."""
    estimator = config.patch_estimators[0]
    control = config.model_copy(deep=True, update={"variants": {}})
    control.nside = min(config.nside, max(128, nside_holding(estimator.lmax)))
    control.lmax, control.cca.estimators = min(config.lmax, 3 * control.nside - 1), [estimator]
    for channel in control.channels:
        channel.lmax = min(channel.lmax, control.lmax)
    for name, component in control.simulation.sky.items():
        for key, value in (component.model_extra or {}).items() if component else ():
            if isinstance(value, Range):
                setattr(component, key, UNIFORM.get(name, value.start) if key == "beta" else value.start)
    return control


def fit_owner(config: Config, estimator: str) -> str:
    """The first estimator with the same fits: those that differ only in their errors share them."""
    own = config.estimator(estimator).fit_settings
    return next(other.name for other in config.cca.estimators if other.fit_settings == own)


def distinct_fits(config: Config) -> list[Estimator]:
    return [e for e in config.patch_estimators if fit_owner(config, e.name) == e.name]


def papers_fits(config: Config) -> list[Estimator]:
    """The distinct fits by the paper's two methods, which its figures show; or all, if there are none."""
    fits = distinct_fits(config)
    return [estimator for estimator in fits if estimator.method != "spherical"] or fits


def first_of_each_method(config: Config) -> list[Estimator]:
    """Of `papers_fits`."""
    fits = papers_fits(config)
    return [next(e for e in fits if e.method == method) for method in dict.fromkeys(e.method for e in fits)]


def multiresolution_twin(config: Config) -> str | None:
    """A multi-resolution variant at the beam and resolution of the run's own per-pixel GLS."""
    keys = {"fwhm_arcmin", "nside", "lmax"}
    for name, variant in config.variants.items():
        own, other = config.separation, variant.separation
        alike = own.model_dump(include=keys) == other.model_dump(include=keys)
        if alike and (own.method, other.method) == ("pixel", "multiresolution"):
            return name
    return None


def smoothest_variants(config: Config) -> list[str | None]:
    """Of the separations that use the run's own channels, those with the widest beam. None is the run's own.

    Maps are compared there, as in the paper, since noise hides the rest at a finer beam.
    """
    every = {None: config.separation} | {name: v.separation for name, v in config.variants.items()}
    alike = {name: s.fwhm_arcmin for name, s in every.items() if s.channels == config.separation.channels}
    return [name for name, fwhm in alike.items() if fwhm == max(alike.values())]


def simulated_datasets(config: Config) -> list[str]:
    return ["data", "noiseless", *(["split1", "split2"] if config.simulation.splits else [])]


def as_observed(channel: ChannelSettings, paths: Mapping[str, str], dataset: str = "data") -> dict[str, Any]:
    """A simulated channel's settings for reading its files back, like anyone's, with their covariance."""
    splits = [[paths[half]] for half in ("split1", "split2") if half in paths and dataset == "data"]
    kept = channel.model_dump(exclude=set(MapFile.model_fields))
    return kept | {"map": [paths[dataset]], "noise": {}, "splits": splits or None}


def noise_options(config: Config, batch: range) -> dict[str, Any]:
    """The keywords of `noise_realisations`. More realisations leave those of a full batch as they are."""
    options = {"splits": config.has_splits, "control": config.monte_carlo.noise_bias == "control_variate"}
    return options | {"with_signal": min(config.monte_carlo.signal_realisations, batch.stop)}


def comparable(config: Config) -> bool:
    """Whether every fitted parameter has a true counterpart."""
    model = config.components
    fitted = [(name, key) for name in model for key, value in model[name].items() if isinstance(value, dict)]
    return config.simulated and all(key in config.sky.get(name, {}) for name, key in fitted)


def small_config(config: Config) -> dict[str, Any]:
    """Unresolved settings for the calibration's skies: the run's own chain, at calibration.nside."""
    raw, nside = (
        config.model_dump(exclude={"lmax", "variants", "indices", "calibration", "preset"}),
        config.calibration.nside,
    )
    raw["cca"]["estimators"] = [config.estimator(config.separation.estimator).model_dump(exclude={"lmax"})]
    for section in (*raw["channels"], raw["separation"], raw["spectra"]):
        del section["lmax"]
    del raw["separation"]["nside"], raw["likelihood"]["enabled"]
    spectra = raw["spectra"]
    spectra["bin_edges"] = [edge for edge in config.spectra.edges if edge <= 2 * nside + 1]
    if spectra["pure_b"]:
        spectra["apodisation_deg"] = max(spectra["apodisation_deg"], PURE_APODISATION / nside)
    return raw | {"nside": nside}
