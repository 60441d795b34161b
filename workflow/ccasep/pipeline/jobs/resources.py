"""Memory and time that each job needs, from the size of the problem.

The coefficients round up what jobs used at nside 128 to 2048. Every job runs on one thread.
"""

from dataclasses import dataclass
from math import ceil

from ccasep.pipeline.config.schema import Config

_BASE_MEGABYTES, _BASE_MINUTES = 700, 5
_SLOW_NODE = 3  # how much slower than a recent processor a node may be
_BANDS = 6  # of a multi-resolution separation, at most


@dataclass(frozen=True)
class Needs:
    megabytes: int
    minutes: int


def _megapixels(nside: int) -> float:
    return 12e-6 * nside**2


def _transform_seconds(nside: int, lmax: int) -> float:
    return 0.4 * (lmax / 1024) ** 2 * nside / 512 + 0.04 * _megapixels(nside)


def _file_nside(config: Config, channel: str) -> int:
    settings = config.channel(channel)
    if settings.map is None:
        return config.nside
    from ccasep.files.healpix import open_map

    return open_map(settings.map[0], settings.ordering).nside


def _separation_needs(job: str, config: Config) -> tuple[float, float]:
    separation, runs = config.separation, config.monte_carlo
    megapixels, transform = _megapixels(separation.nside), _transform_seconds(separation.nside, separation.lmax)
    sets = len(separation.channels) * (_BANDS if separation.method == "multiresolution" else 1)
    maps, smoothing = 8 * sets * megapixels, transform * (sets + len(separation.channels))
    weighing = 0.2 * sets * megapixels + 1  # and a draw of the index errors
    if job == "simulate_noise":
        return 10 * maps, min(runs.batch_size, runs.noise_realisations) * (2 * smoothing + 15 * transform)
    if job == "perturb_spectra":
        each = weighing + 3 * (runs.noise_per_sky + 2) * transform
        return (runs.noise_per_sky + 16) * maps, min(
            runs.batch_size, runs.perturbed_skies
        ) * each + runs.noise_per_sky * smoothing
    return 4 * maps + 500 * megapixels, 3 * smoothing + 10 * weighing


def _needs(job: str, config: Config, channel: str | None) -> tuple[float, float]:
    """Megabytes and seconds beyond those of an empty job."""
    channels, runs = len(config.channels), config.monte_carlo
    if job == "prepare_channel" and channel:
        nside, own = _file_nside(config, channel), config.channel(channel)
        files = 3 + 2 * len(own.noise.simulations or ())
        each = 7 * _transform_seconds(nside, own.lmax) + _megapixels(nside)
        return 150 * _megapixels(max(nside, config.nside)), files * each
    if (
        job in ("simulate_noise", "perturb_spectra")
        or job.startswith("separate_")
        or job in ("estimate_spectra", "check_null")
    ):
        return _separation_needs(job, config)
    if job in ("fit_patches", "fit_patch", "plot_patch"):
        return 30 * channels, 0.002 * channels * config.cca.batch_size
    if job in ("fit_fields", "blend_indices"):
        return 500 * channels * _megapixels(config.indices.nside) + 100, 120 * (config.indices.nside / 64) ** 3
    if job in ("accumulate_variance", "assess_fit", "compare_estimators"):
        megapixels = _megapixels(max(128, config.indices.nside))
        return 400 * channels * megapixels, min(runs.batch_size, runs.perturbed_skies) * (2 + channels * megapixels)
    if job == "calibrate_sky":
        return 300, len(config.calibration.r) * 60 * (config.calibration.nside / 32) ** 2
    if job.startswith(("simulate_", "smooth_true", "reduce_true")) or (job == "plot_figure" and config.simulated):
        return 150 * _megapixels(config.nside), 20 * _transform_seconds(config.nside, config.lmax)
    return 200 * _megapixels(config.separation.nside) + 1e-4 * config.separation.lmax**2, 60


def needs(job: str, config: Config, channel: str | None = None) -> Needs:
    """`job` is the name of a script."""
    megabytes, seconds = _needs(job, config, channel)
    return Needs(_BASE_MEGABYTES + ceil(megabytes), _BASE_MINUTES + ceil(_SLOW_NODE * seconds / 60))
