"""Defaults and checks of the low-resolution branch, and the sizes that follow from them."""

import os
from typing import Any

from ccasep.base.errors import InputError
from ccasep.low_resolution.limits import Limits
from ccasep.pipeline.config.checks import check_at_most, fill
from ccasep.pipeline.config.derived import foreground_tracer, moment_resolution
from ccasep.pipeline.config.schema import Config
from ccasep.spectra.mode_bins import widening_edges
from ccasep.sphere.pixels import nside_holding
from ccasep.sphere.windows import beam_reach

_NSIDE = 16
_LEAST_SKY = 0.5
_SKY_FOR_SINGLE_MULTIPOLES = 0.6  # on a smaller field, neighbouring multipoles cannot be told apart
_LAST_BEAM = 0.02  # the common beam at the inner band limit
_LAST_JOINED = 20  # the pixel likelihood serves r no further than this multipole: beyond it pseudo-spectra lose little


def low_resolution_channels(config: Config) -> list[str]:
    """Those that are weighted."""
    return config.likelihood.channels if config.low_resolution.method == "moments" else config.separation.channels


def low_resolution_limits(config: Config) -> Limits:
    """The inner band limit is twice the map's, as far as the channels hold that."""
    nside = config.low_resolution.nside
    channels = list(map(config.channel, low_resolution_channels(config)))
    inner_lmax = min(4 * nside, *(channel.lmax for channel in channels))
    widths = [channel.fwhm_arcmin for channel in channels]
    if config.low_resolution.method == "gls":
        widths.append(foreground_tracer(config).fwhm_arcmin)
    # A Gaussian's reach goes as one over its width.
    fwhm_arcmin = max(beam_reach(1, _LAST_BEAM) / inner_lmax, *widths)
    lmax = min(2 * nside, 3 * inner_lmax // 4)
    return Limits(nside, lmax, min(config.nside, nside_holding(inner_lmax)), inner_lmax, fwhm_arcmin)


def qml_edges(config: Config) -> list[int]:
    """The first multipole of each bin, then one past the last. A rest of less than a bin joins the last."""
    stop = low_resolution_limits(config).lmax + 1
    width = config.low_resolution.bin_width
    return [*range(config.spectra.lmin, stop - width + 1, width), stop]


def ratio_edges(config: Config) -> list[int]:
    """Those of the bins of the fit of r, by its own method."""
    if config.likelihood.method == "moments":
        resolution = moment_resolution(config)
        return widening_edges(resolution.lmin, resolution.lmax).tolist()
    bins = config.likelihood.bins(config.spectra.edges)
    return config.spectra.edges[bins[0] : bins[-1] + 2]


def low_bins(config: Config) -> int:
    """How many of those bins the pixel likelihood can stand for. At least two are left to the others."""
    edges = ratio_edges(config)
    last = min(_LAST_JOINED, 3 * low_resolution_limits(config).lmax // 4)
    return sum(edge - 1 <= last for edge in edges[1:-2]) if edges[0] == 2 else 0


def low_resolution_method(config: Config) -> dict[str, Any]:
    """The settings that only one of the two methods reads."""
    if config.low_resolution.method == "moments":
        return {"low_bins": low_bins(config), "lensing": config.likelihood.lensing, "priors": config.likelihood.priors}
    draws = config.monte_carlo.model_dump(include={"perturbation", "perturbed_skies"})
    return draws | {"seed": config.seed, "tracer": foreground_tracer(config)}


def joins_r(config: Config) -> bool:
    """Whether it does. Only the moments' joint fit can share a free lensing amplitude with it."""
    settings = config.low_resolution
    if not (settings.enabled and config.likelihood.enabled) or config.likelihood.method == "power_laws":
        return False
    return low_bins(config) > 0 and (settings.method == "moments" or config.likelihood.lensing == "fixed")


def low_resolution_megabytes(config: Config) -> float:
    """The most that any of its jobs holds in matrices, if the whole sky is used."""
    limits = low_resolution_limits(config)
    fields = 2 if config.spin else 1
    outer, inner = (fields * (lmax + 1) ** 2 for lmax in (limits.lmax, limits.inner_lmax))
    names = low_resolution_channels(config)
    rows = outer
    if any(config.channel(name).noise.matrix for name in names):
        rows *= 1 + len(names) - len(config.components)
    single_precision_operators = 9 if rows == outer else 4
    separating = 4 * single_precision_operators * rows * inner + 8 * 4 * rows**2
    estimating = 4 * 4 * outer * inner + 8 * 14 * outer**2
    exporting = 4 * 5 * (fields * 12 * limits.nside**2) ** 2
    return max(separating, estimating, exporting) / 1e6


def check_low_resolution(config: Config) -> None:
    """Refuse a branch that has no bin, or that would not fit in memory."""
    settings = config.low_resolution
    if len(qml_edges(config)) < 2:
        raise InputError(
            f"low_resolution: no bin of {settings.bin_width} multipoles lies from l = {config.spectra.lmin} to "
            f"{low_resolution_limits(config).lmax}. Raise its nside, or lower its bin_width."
        )
    available_gb = settings.memory_gb or os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 1e9
    needed_gb = low_resolution_megabytes(config) / 1e3
    if needed_gb > available_gb:
        raise InputError(
            f"low_resolution.nside: at {settings.nside} its matrices need {needed_gb:.2g} GB, and there are "
            f"{available_gb:.2g}. Lower it or, if jobs run on larger machines, set low_resolution.memory_gb."
        )


def resolve_low_resolution(config: Config, sky_fraction: float) -> None:
    """The fit of r must be resolved. `sky_fraction` is the share of the sky that has data."""
    settings = config.low_resolution
    likelihood = config.likelihood
    has_matrix = any(channel.noise.matrix for channel in config.channels)
    has_moments = likelihood.enabled and likelihood.method == "moments"
    fill(
        settings,
        enabled=bool(sky_fraction > _LEAST_SKY and config.spectra.lmin == 2),
        nside=min(_NSIDE, config.nside if has_matrix else config.nside // 2),
        method="moments" if has_moments and not has_matrix else "gls",
        bin_width=max(1, round(_SKY_FOR_SINGLE_MULTIPOLES / max(sky_fraction, 0.05))),
    )
    check_at_most("low_resolution.nside", settings.nside, config.nside, "the run's nside")
    if settings.method == "moments" and not has_moments:
        raise InputError(
            "low_resolution.method: moments needs r to be fitted with likelihood.method: moments. Use gls."
        )
    if settings.enabled:
        check_low_resolution(config)
