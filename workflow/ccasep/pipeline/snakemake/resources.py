"""The memory and time that each kind of job needs, from the size of the problem. Each rule names one of these costs.

The coefficients round up what jobs used at nside 128 to 2048. Times are for one thread. In their names, MB is
megabytes, and MPIX a million pixels.
"""

from collections.abc import Callable
from dataclasses import dataclass
from math import ceil

from ccasep.pipeline.config.derived import (
    instrument_resolution,
    keeps_flaw_patterns,
    moment_resolution,
    simulated_datasets,
)
from ccasep.pipeline.config.low_resolution import joins_r, low_resolution_megabytes
from ccasep.pipeline.config.schema import Config
from ccasep.spectra.limits import MOST_DENSE_POINTS

_BASE_MEGABYTES = 700  # of a job that only imports its libraries
_BASE_MINUTES = 5
_SLOW_NODE = 3  # how much slower than a recent processor a node may be
_BANDS = 6  # of a multi-resolution separation, at most
_LEAST_SECONDS = 1  # of any job
_MAP_MB_PER_MPIX = 8  # Q and U in single precision


@dataclass(frozen=True)
class Needs:
    """What a rule asks the scheduler for."""

    megabytes: int
    minutes: int


@dataclass(frozen=True)
class _Cost:
    """The most memory and time that a job should take on a recent processor, beyond those of an empty job."""

    megabytes: float
    seconds: float


CostModel = Callable[..., _Cost]  # one of this module's public functions of the config, which a rule names

_FROM_CROSS_SPECTRA = _Cost(500, 180)  # of any job of a run that has no maps, of which a chain takes longest


def _megapixels(nside: int) -> float:
    """Return the millions of pixels in a HEALPix map."""
    return 12e-6 * nside**2


def _transform_seconds(nside: int, lmax: int) -> float:
    """Return the seconds of one spherical harmonic transform: Legendre sums, which go as lmax^2 nside, and FFTs."""
    legendre_seconds = 0.4  # at nside 512 and lmax 1024
    fourier_seconds_per_mpix = 0.04
    return legendre_seconds * (lmax / 1024) ** 2 * nside / 512 + fourier_seconds_per_mpix * _megapixels(nside)


def _file_nside(config: Config, channel: str) -> int:
    """Return the nside of a channel's file. For a CAR map it is the nside with as many pixels as its whole rows."""
    settings = config.channel(channel)
    if settings.map is None:
        return config.nside
    from ccasep.inputs.maps.stokes import stokes_tables
    from ccasep.sphere.car import CarGrid

    grid = stokes_tables(settings, "QU" if config.spin else "I")[0].grid
    return ceil((grid.rows * grid.circle / 12) ** 0.5) if isinstance(grid, CarGrid) else grid.nside


def prepare_channel(config: Config, channel: str) -> _Cost:
    """Return the memory and time to turn a channel's map, splits and noise maps into a_lm and a noise model."""
    mb_per_mpix = 150
    reading_seconds_per_mpix = 1
    transforms_per_map = 7  # an analysis with three iterations
    passes_per_split = 2
    passes_per_noise_map = 3
    mb_per_multipole_pair = 5e-5  # of the matrices with which the noise's spectrum is measured
    settings = config.channel(channel)
    nside = _file_nside(config, channel)
    reading = reading_seconds_per_mpix * _megapixels(nside)
    splits = len(config.split_names)
    maps = 1 + passes_per_split * splits + passes_per_noise_map * len(settings.noise.simulations or ())
    maps += sum(keeps_flaw_patterns(config).values())
    megabytes = mb_per_mpix * _megapixels(max(nside, config.nside))
    if splits or settings.noise.simulations:
        megabytes += splits * 2 * _MAP_MB_PER_MPIX * _megapixels(nside) + mb_per_multipole_pair * settings.lmax**2
    seconds = maps * (transforms_per_map * _transform_seconds(nside, settings.lmax) + reading)
    if settings.noise.matrix:  # each of its rows is transformed, and a few copies of it are held
        rows = 3e6 * _megapixels(nside)
        megabytes += 4 * 8 * rows**2 / 1e6
        seconds += rows * (1e-3 + transforms_per_map * _transform_seconds(nside, settings.lmax)) + rows**3 / 3e10
    if config.simulated:  # all of the channel's simulated maps are read, whichever one is prepared
        others = len(simulated_datasets(config)) - 1
        megabytes += others * _MAP_MB_PER_MPIX * _megapixels(nside)
        seconds += others * reading
    return _Cost(megabytes, seconds)


def find_footprint(config: Config) -> _Cost:
    """Return the memory and time to read each channel's map in turn, and find the sky that they share."""
    mb_per_mpix = 100
    reading_seconds_per_mpix = 1
    megapixels = [_megapixels(_file_nside(config, name)) for name in config.channel_names]
    return _Cost(mb_per_mpix * max(megapixels), reading_seconds_per_mpix * sum(megapixels))


def fit_instrument(config: Config) -> _Cost:
    """Return the memory and time to measure the channels' shared noise, and to fit their flaws."""
    copies_of_coefficients = 24  # each of 8 bytes for E and for B: five patterns, their changes, and the splits
    transforms_per_channel = 100
    seconds_per_product = 2e-8  # of two parameters' coefficients, over all the rounds
    nside, lmax = instrument_resolution(config)
    channels = len(config.channels)
    reading_mb = 4 * 16e-6 * config.lmax**2 / 2 + 4 * _MAP_MB_PER_MPIX * _megapixels(config.nside)
    megabytes = copies_of_coefficients * 16e-6 * lmax**2 / 2 + 4 * _MAP_MB_PER_MPIX * _megapixels(nside)
    seconds = transforms_per_channel * _transform_seconds(nside, lmax) + 25 * channels * lmax**2 * seconds_per_product
    return _Cost(reading_mb + channels * megabytes, channels * seconds)


def repair_channels(config: Config) -> _Cost:
    """Return the memory and time to search all the channels for point sources, remove those and fill the holes."""
    copies_of_coefficients = 12  # each of 8 bytes for E and for B
    copies_of_maps = 4  # the noise model's, and the holes
    transforms_per_channel = 1000  # several fits by conjugate gradients
    coefficients_mb = 16e-6 * config.lmax**2 / 2
    megabytes = copies_of_coefficients * coefficients_mb + copies_of_maps * _MAP_MB_PER_MPIX * _megapixels(config.nside)
    seconds = transforms_per_channel * _transform_seconds(config.nside, config.lmax)
    return _Cost(len(config.channels) * megabytes, len(config.channels) * seconds)


@dataclass(frozen=True)
class _SeparationUnits:
    """The units in which the costs of jobs that run the separation are counted."""

    maps_megabytes: float  # one smoothed map of each channel in each band
    transform_seconds: float  # one transform
    smoothing_seconds: float  # making those maps
    weighing_seconds: float  # drawing index errors, and making the weights for them

    @classmethod
    def of(cls, config: Config) -> "_SeparationUnits":
        """Return the MB and seconds of the separation's basic operations, of which its jobs' costs are multiples."""
        weighing_seconds_per_mpix = 0.2  # for each map
        drawing_seconds = 1
        separation = config.separation
        channels = len(separation.channels)
        maps = channels * _BANDS if separation.method == "multiresolution" else channels
        megapixels = _megapixels(separation.nside)
        transform = _transform_seconds(separation.nside, separation.lmax)
        return cls(
            maps_megabytes=_MAP_MB_PER_MPIX * maps * megapixels,
            transform_seconds=transform,
            smoothing_seconds=transform * (maps + channels),
            weighing_seconds=weighing_seconds_per_mpix * maps * megapixels + drawing_seconds,
        )


def separate(config: Config) -> _Cost:
    """Return the memory and time of one separation of the data or their splits, whether for maps or for spectra."""
    map_sets = 4
    output_mb_per_mpix = 500  # the components and their covariances
    smoothings = 1 + max(2, len(config.split_names))
    weighings = 10  # the noise's covariance costs several times what the weights do
    units = _SeparationUnits.of(config)
    megabytes = map_sets * units.maps_megabytes + output_mb_per_mpix * _megapixels(config.separation.nside)
    return _Cost(megabytes, smoothings * units.smoothing_seconds + weighings * units.weighing_seconds)


def _flaw_patterns(config: Config) -> int:
    """Return the most patterns that the errors of the instrument's corrections can leave in one channel."""
    settings = config.instrument
    return bool(settings.angles) + 2 * bool(settings.offsets) + 2 * bool(settings.leakage)


def estimate_spectra(config: Config) -> _Cost:
    """Return the memory and time of the CMB's bandpowers: a separation, and one more of each flaw's pattern."""
    copies = 3
    transforms_per_pattern = 8
    units = _SeparationUnits.of(config)
    patterns = _flaw_patterns(config) * len(config.separation.channels)
    megabytes = copies * 16e-6 * config.separation.lmax**2 / 2
    seconds = transforms_per_pattern * units.transform_seconds
    return _Cost(separate(config).megabytes + patterns * megabytes, separate(config).seconds + patterns * seconds)


def minimise_variance(config: Config) -> _Cost:
    """Return the memory and time of the minimum-variance map, which holds each channel's a_lm in four sky regions."""
    mb_per_channel_mpix = 35
    transforms_per_channel = 10
    separation = config.separation
    channels = len(separation.channels)
    megabytes = mb_per_channel_mpix * channels * _megapixels(separation.nside)
    seconds = transforms_per_channel * channels * _transform_seconds(separation.nside, separation.lmax)
    return _Cost(separate(config).megabytes + megabytes, separate(config).seconds + seconds)


def simulate_noise(config: Config) -> _Cost:
    """Return the memory and time of a batch of noise realisations, each smoothed, separated and turned into spectra."""
    map_sets = 10
    draws = max(2, len(config.split_names))  # the noise, and its differences between splits
    smoothings = 2 * draws  # giving a draw its spectrum costs no more than smoothing it
    transforms = 15 + 3 * draws
    units = _SeparationUnits.of(config)
    realisations = min(config.monte_carlo.batch_size, config.monte_carlo.noise_realisations)
    seconds_each = smoothings * units.smoothing_seconds + transforms * units.transform_seconds
    return _Cost(map_sets * units.maps_megabytes, realisations * seconds_each)


def cross_channels(config: Config) -> _Cost:
    """Return the memory and time of the channels' cross-spectra, of the data, splits and noise draws."""
    passes = 21 + len(config.split_names)
    transforms_per_pass = 7
    coefficient_sets = 4 + len(config.split_names)
    bytes_per_pair = 100  # of channels, at each multipole
    separation = config.separation
    channels = len(separation.channels)
    maps_megabytes = coefficient_sets * _MAP_MB_PER_MPIX * channels * _megapixels(separation.nside)
    seconds = passes * transforms_per_pass * channels * _transform_seconds(separation.nside, separation.lmax)
    return _Cost(2 * maps_megabytes + bytes_per_pair * channels**2 * separation.lmax / 1e6, seconds)


def cross_regions(config: Config) -> _Cost:
    """Return the memory and time of the channels' cross-spectra in each region of the sky, for the fit of r."""
    passes = 21 + len(config.split_names) + 4 * _flaw_patterns(config)
    transforms_per_pass = 8
    map_sets = 10 + len(config.split_names) + 4 * _flaw_patterns(config)
    resolution = moment_resolution(config)
    channels = len(config.likelihood.channels)
    seconds = passes * transforms_per_pass * channels * _transform_seconds(resolution.nside, resolution.band_limit)
    return _Cost(map_sets * _MAP_MB_PER_MPIX * channels * _megapixels(resolution.nside), seconds)


def export_channels(config: Config) -> _Cost:
    """Return the memory and time of writing the channels' spectra with their covariance, dense unless it is huge."""
    bytes_per_element = 50  # three spectra, and the copies that writing makes
    base = other(config)
    bins, channels = len(config.spectra.edges), len(config.separation.channels)
    elements = bins * channels**4 + min(bins * channels * (2 * channels + 1), MOST_DENSE_POINTS) ** 2
    return _Cost(base.megabytes + bytes_per_element * elements / 1e6, base.seconds)


def _perturbations_per_job(config: Config) -> int:
    """Return how many random draws of the spectral indices' errors one Monte Carlo job handles."""
    return min(config.monte_carlo.batch_size, config.monte_carlo.perturbed_skies)


def perturb_spectra(config: Config) -> _Cost:
    """Return the memory and time of a batch of separations with perturbed spectral indices, of sky and noise maps."""
    map_sets = 16  # besides the noise maps
    sky_maps = 2
    transforms_per_map = 3
    noise_maps = config.monte_carlo.noise_per_sky
    units = _SeparationUnits.of(config)
    seconds_each = units.weighing_seconds + transforms_per_map * (noise_maps + sky_maps) * units.transform_seconds
    seconds = _perturbations_per_job(config) * seconds_each + noise_maps * units.smoothing_seconds
    return _Cost((noise_maps + map_sets) * units.maps_megabytes, seconds)


def separate_coarsely(config: Config) -> _Cost:
    """Return the memory and time of separating all channels at about a degree, for a batch of perturbed indices."""
    least_nside = 128
    mb_per_channel_mpix = 400
    drawing_seconds = 2
    seconds_per_channel_mpix = 1
    channel_mpix = len(config.channels) * _megapixels(max(least_nside, config.indices.nside))
    seconds_each = drawing_seconds + seconds_per_channel_mpix * channel_mpix
    return _Cost(mb_per_channel_mpix * channel_mpix, _perturbations_per_job(config) * seconds_each)


def fit_patches(config: Config) -> _Cost:
    """Return the memory and time of fitting spectral indices in a batch of patches, whatever the run's nside."""
    mb_per_channel = 30
    seconds_per_channel_patch = 0.002
    channels = len(config.channels)
    return _Cost(mb_per_channel * channels, seconds_per_channel_patch * channels * config.cca.batch_size)


def map_indices(config: Config) -> _Cost:
    """Return the memory and time of an estimator's spectral-index maps, for the costliest method, as nside^3."""
    mb_per_channel_mpix = 500
    fixed_megabytes = 100
    seconds_at_nside_64 = 120
    nside = config.indices.nside
    megabytes = mb_per_channel_mpix * len(config.channels) * _megapixels(nside) + fixed_megabytes
    return _Cost(megabytes, seconds_at_nside_64 * (nside / 64) ** 3)


def low_resolution(config: Config) -> _Cost:
    """Return the memory and time of a low-resolution job: dense matrices, whose side goes as nside^2."""
    seconds_at_nside_16 = 30 + 4 * len(config.channels) * (
        1 + 5 * any(channel.noise.matrix for channel in config.channels)
    )
    return _Cost(low_resolution_megabytes(config), seconds_at_nside_16 * (config.low_resolution.nside / 16) ** 6)


def measure_r(config: Config) -> _Cost:
    """Return the memory and time of fitting r, which may read the low-resolution map or sample a chain."""
    if config.likelihood.method == "power_laws":
        return _Cost(separate(config).megabytes + _FROM_CROSS_SPECTRA.megabytes, _FROM_CROSS_SPECTRA.seconds)
    base = other(config)
    low = low_resolution(config) if joins_r(config) else _Cost(0, 0)
    return _Cost(base.megabytes + low.megabytes, base.seconds + low.seconds)


def calibrate_sky(config: Config) -> _Cost:
    """Return the memory and time of the whole pipeline on one low-nside simulated sky, for each true value of r."""
    megabytes = 1300
    seconds_at_nside_32 = 100
    calibration = config.calibration
    return _Cost(megabytes, len(calibration.r) * seconds_at_nside_32 * (calibration.nside / 32) ** 2)


def simulate_maps(config: Config) -> _Cost:
    """Return the memory and time of making or reading a few maps at the run's full resolution."""
    mb_per_mpix = 150
    mb_per_cloud_mpix = 60
    transforms = 20
    mb_per_mpix += mb_per_cloud_mpix * sum(component["clouds"] - 1 for component in config.sky.values())
    return _Cost(mb_per_mpix * _megapixels(config.nside), transforms * _transform_seconds(config.nside, config.lmax))


def other(config: Config) -> _Cost:
    """Return the memory and time of a light job, which holds at most a few maps and the mode-coupling matrices."""
    mb_per_mpix = 200
    mb_per_multipole_pair = 1e-4
    seconds = 60
    separation = config.separation
    return _Cost(mb_per_mpix * _megapixels(separation.nside) + mb_per_multipole_pair * separation.lmax**2, seconds)


def plot_figure(config: Config) -> _Cost:
    """Return the memory and time of a figure, which reads at most two separations' maps, and any true maps."""
    if not config.simulated:
        return other(config)
    true_maps = simulate_maps(config)
    return _Cost(max(true_maps.megabytes, other(config).megabytes), true_maps.seconds)


def _cost_of(cost: CostModel, config: Config, channel: str | None) -> _Cost:
    """Return a job's MB and seconds from its `cost` function. `channel` matters only for `prepare_channel`.

    In a run from cross-spectra all jobs are small, and only the fit of r takes time.
    """
    if config.cross_spectra:
        return _FROM_CROSS_SPECTRA if cost is measure_r else _Cost(_FROM_CROSS_SPECTRA.megabytes, 10)
    return cost(config, channel) if cost is prepare_channel else cost(config)


def needs(cost: CostModel, config: Config, channel: str | None = None) -> Needs:
    """Return the MB and minutes to request for a job, from its `cost` function of the config, with safety margins.

    `channel` is the name of the job's frequency channel, if it has one.
    """
    most = _cost_of(cost, config, channel)
    return Needs(_BASE_MEGABYTES + ceil(most.megabytes), _BASE_MINUTES + ceil(_SLOW_NODE * most.seconds / 60))


def usual_seconds(cost: CostModel, config: Config, usual_fraction: float) -> float:
    """Return a job's likely seconds, for the progress display: `usual_fraction` of the most that `cost` predicts."""
    return _LEAST_SECONDS + usual_fraction * _cost_of(cost, config, next(iter(config.channel_names), None)).seconds
