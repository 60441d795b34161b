"""The BB cross-spectra of all the channels in each region of the sky, with their noise and the CMB's part in them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ccasep.base.arrays import Array
from ccasep.base.matrices import diagonals
from ccasep.channels.channel import Channel, common_coverage, joint_level, shares_noise, split_differences
from ccasep.channels.flaw_patterns import error_patterns
from ccasep.cosmology.theory import Theory
from ccasep.emission.bandpass import Band
from ccasep.inputs.spectra.cross_spectra import CrossSpectra
from ccasep.spectra.common_beam import CommonBeam
from ccasep.spectra.e_modes import EModeFilter, cleanest_combination, e_spectrum_as_seen
from ccasep.spectra.limits import NOISE_DRAWS
from ccasep.spectra.mask import effective_sky_fraction
from ccasep.spectra.mode_bins import ModeBins
from ccasep.spectra.noise_bias import PairErrors, correlation_errors, noise_matrices, scatter_modes, spectrum_errors
from ccasep.spectra.region_response import CmbResponse, binned_bb
from ccasep.spectra.regions import RegionSky, brightness_regions, foreground_power
from ccasep.spectra.split_noise import corrected_noise
from ccasep.sphere.pixels import regrade

_MEMBERSHIP_NSIDE = 64  # the regions' outlines are stored no finer than the low-resolution branch needs them


@dataclass(frozen=True)
class RegionSpectra:
    """The channels' BB cross-spectra in each region of the sky, as C_l in uK_CMB^2 sr with the beams removed.

    The regions are in order of Galactic brightness, the faintest first.
    """

    edges: Array  # (bin + 1,): the first multipole of each bin, then one past the last
    data: Array  # (region, bin, channel, channel): as measured, noise included
    noise: Array  # (region, bin, channel, channel): the expected noise in `data`
    usable: Array  # (bin, channel): false where a channel's beam has died
    lensing: Array  # (region, bin): the CMB's lensing B modes, in every pair of channels alike
    tensor: Array  # (region, bin): the CMB's tensor B modes, for r = 1
    leakage: Array  # (region, bin): the BB that the CMB's E modes still leak after their subtraction
    modes: Array  # (region, bin): the number of independent modes that each bin adds to the others
    # (region, bin): the number of modes that a bin's own scatter implies. It is larger, since neighbours share some.
    scatter_modes: Array
    sky_shares: Array  # (region,): each region's fraction of the whole sphere
    noise_errors: Array  # (channel, error, bin): independent relative errors of a measured noise spectrum
    shares: Array  # (region, pixel): each pixel's membership of each region, from 0 to 1, at nside 64 or less
    # (draw, region, bin): the simulated skies whose mean is `leakage`. Release 1.1 did not keep them.
    leakage_draws: Array | None = None
    # The errors of `noise` from shared noise and from its correction to the splits, if there is either: the indices
    # (element, 2) of two channels, and independent one-sigma errors (element, error, region, bin) of their noise.
    noise_elements: Array | None = None
    element_errors: Array | None = None
    # If `noise` was corrected to the splits: (region, bin, channel, channel), the spectra of their differences; and
    # (bin, channel), each channel's corrected noise over its model's; and (channel,), its number of differences.
    split_noise: Array | None = None
    noise_ratios: Array | None = None
    differences: Array | None = None
    # If flaws of the instrument were corrected, the patterns that their errors leave in the maps: the BB (region, bin,
    # pattern, channel + pattern) of each with each channel and then each pattern; its weight (pattern, channel) in each
    # channel; and the independent one-sigma errors (pattern, error) of its amplitude.
    pattern_spectra: Array | None = None
    pattern_weights: Array | None = None
    pattern_errors: Array | None = None

    def notes_on_noise(self, names: Sequence[str]) -> list[str]:
        """Return a note, in a list, that names any channels whose noise power the splits changed by over a tenth."""
        if self.noise_ratios is None:
            return []
        ratios = np.average(self.noise_ratios, axis=0, weights=self.modes.sum(axis=0))
        changed = [f"{name} by {ratio:.2f}" for name, ratio in zip(names, ratios, strict=True) if abs(ratio - 1) > 0.1]
        return (
            [f"To match the splits, the fit of r multiplied the noise power of {', '.join(changed)}."]
            if changed
            else []
        )

    def of_region(self, region: int, bands: Mapping[str, Band]) -> CrossSpectra:
        """Return the BB cross-spectra of one region, counted from the faintest, in the form that fits take.

        The regions divide the sky by Galactic brightness. The spectra are C_l (bin, channel, channel) in uK_CMB^2 sr,
        with the beams removed. `bands` are the channels' bandpasses, by name.
        """
        bins = ModeBins(self.edges, np.ones(self.edges[-1]))
        spectra = bins.cross_spectra(bands, self.data[region], self.noise[region], self.usable, self.modes[region])
        return replace(
            spectra, scatter_modes=self.scatter_modes[region], noise_draws=NOISE_DRAWS, noise_errors=self.noise_errors
        )


def _cmb_precision(noise: Array, usable: Array, foregrounds: Array) -> Array:
    """Return the inverse noise power (region, bin), in 1 / (uK_CMB^2 sr), of a GLS estimate of the CMB.

    Parameters
    ----------
    noise : (region, bin, channel, channel) array
        The noise C_l of each sky region and multipole bin, in uK_CMB^2 sr. Only the diagonal is used.
    usable : (bin, channel) bool array
        False for a channel to leave out of a bin.
    foregrounds : (channel, foreground) array
        The SEDs that the GLS nulls, for maps in uK_CMB.
    """
    whitening = (usable / np.sqrt(diagonals(noise)))[..., None]
    seds = whitening * foregrounds
    outside_seds = whitening - seds @ (np.linalg.pinv(seds) @ whitening)
    return np.sum(outside_seds**2, axis=(-2, -1))


def sky_fractions_of(weights: Array, variance: Array, signal_over_noise: Array) -> Array:
    """Return the effective f_sky of each bin, for a mask and noise of uneven depth.

    It is <w^2>^2 / <w^4>, where w is the mask times the local rms: of the CMB and its noise, or of the noise alone if
    that leaves fewer modes.

    Parameters
    ----------
    weights : (pixel,) array
        The mask.
    variance : (pixel,) array
        The pattern of the noise variance, in any unit.
    signal_over_noise : (bin,) array
        The CMB's power over the mean noise power.

    Returns
    -------
    (bin,) array
        The fraction of the whole sky's modes that count.
    """
    relative = variance / np.average(variance, weights=weights.astype(float) ** 2)
    of_noise = effective_sky_fraction(weights * np.sqrt(relative))
    of_cmb = [effective_sky_fraction(weights * np.sqrt(ratio + relative)) for ratio in signal_over_noise]
    return np.minimum(of_cmb, of_noise)


def _with_noise_errors(spectra: RegionSpectra, errors: Sequence[PairErrors]) -> RegionSpectra:
    """Return the `spectra` with these `errors` of their noise bias in its arrays, padded with zeros to one length."""
    if not errors:
        return spectra
    padded = np.zeros((len(errors), max(len(pair.errors) for pair in errors), *spectra.modes.shape), np.float32)
    for row, pair in zip(padded, errors, strict=True):
        row[: len(pair.errors)] = pair.errors
    return replace(spectra, noise_elements=np.array([pair.channels for pair in errors]), element_errors=padded)


def _corrected_to_splits(
    spectra: RegionSpectra, channels: Sequence[Channel], shared: Array, measure: Callable[[Sequence[Array]], Array]
) -> tuple[RegionSpectra, list[PairErrors]]:
    """Return the `spectra` with their noise bias corrected to the splits' differences, and the errors of that.

    `measure` takes the channels' coefficients to spectra, as the data were taken. `shared` (channel, channel) is true
    on the diagonal and for pairs that share noise. A channel without `split_differences` keeps its model.
    """
    differences = list(map(split_differences, channels))
    count = max(map(len, differences))
    if not count:
        return spectra, []
    has_splits = np.array(list(map(bool, differences)))
    filled = [own or count * [np.zeros_like(c.alm)] for own, c in zip(differences, channels, strict=True)]
    measured = np.mean([measure(alms) for alms in zip(*filled, strict=True)], axis=0)
    measured = np.where(np.outer(has_splits, has_splits), measured, spectra.noise)
    modes = spectra.modes[..., None] / (1 / count + 1 / NOISE_DRAWS) * (spectra.usable & has_splits)
    ell = np.sqrt(spectra.edges[1:] * spectra.edges[:-1])
    noise, errors = corrected_noise(spectra.noise, measured, modes, ell, shared)
    ratios = np.mean(diagonals(noise) / diagonals(spectra.noise), axis=0)
    return replace(
        spectra, noise=noise, split_noise=measured, noise_ratios=ratios, differences=count * has_splits
    ), errors


def _flaw_patterns(
    channels: Sequence[Channel], beam: CommonBeam, combination: Array, e_filter: EModeFilter
) -> tuple[list[Array], Array, Array]:
    """Return the maps that errors in the instrument's corrections leave in the channels, once E modes are subtracted.

    A flaw's pattern is in its own channel. It also enters the `combination` (channel,) from which `e_filter` estimates
    the E modes, and that part is subtracted from every channel.

    Returns
    -------
    maps : list of (stokes, pixel) arrays
        At the common `beam`, in uK_CMB per unit of a flaw. The list is empty if nothing was corrected.
    weights : (pattern, channel) array
        Each map's weight in each channel.
    errors : (pattern, error) array
        Independent one-sigma errors of the maps' amplitudes.
    """
    maps, weights, errors = [], [], []
    for index, channel in enumerate(channels):
        for alm, loadings in zip(*error_patterns(channel), strict=True):
            own = beam.one_map(index, alm)
            maps += [own, e_filter(own)]
            weights += [np.eye(len(channels))[index], np.full(len(channels), -combination[index])]
            errors += [loadings, loadings]
    return maps, np.array(weights), np.array(errors)


def measure_regions(
    channels: Sequence[Channel],
    foregrounds: Array,
    sky: RegionSky,
    theory: Theory,
    edges: Array,
    *,
    seed: int,
    noise_from_splits: bool = False,
) -> RegionSpectra:
    """Measure the channels' BB cross-spectra in each region of the sky, with their noise and the CMB's part.

    The data, some noise realisations and as many CMBs take one path: to a common beam, less the estimate of the CMB's E
    modes, and through each region's mask.

    Parameters
    ----------
    channels : sequence of Channel
        Polarized channels, at one nside and lmax.
    foregrounds : (channel, foreground) array
        Rough SEDs, in uK_CMB per uK_RJ at each foreground's reference frequency. They serve to outline the regions and
        to count the modes.
    sky : RegionSky
        The sky to divide into regions of rising Galactic brightness.
    theory : Theory
        The spectra of the simulated CMBs.
    edges : (bin + 1,) int array
        The first multipole of each bin, then one past the last.
    noise_from_splits
        Whether the simulated noise bias is corrected to what the differences of the channels' splits show.

    Returns
    -------
    RegionSpectra
        C_l in uK_CMB^2 sr, with the beams removed.
    """
    beam = CommonBeam.median(channels, edges[-1] - 1)
    bins = ModeBins(edges, beam.transfer)
    variance = joint_level(channels)
    regions = brightness_regions(foreground_power(channels, beam, foregrounds), variance, sky)
    scalar, tensor = np.array(theory.parts(2, channels[0].lmax)) * (beam.transfer * channels[0].sky_filter) ** 2
    e_filter = EModeFilter(
        regions.e_weights, scalar[0], has_edges=sky.e_modes_to_edge and not (sky.valid & (sky.taper > 0)).all()
    )
    maps = beam.maps(channel.alm for channel in channels)
    combination = cleanest_combination(maps, regions.off_plane, beam.exact)

    def e_modes(channel_maps: Array) -> Array:
        """Estimate Q and U (stokes, pixel) of the CMB's E modes from `channel_maps` (channel, stokes, pixel)."""
        return e_filter(np.tensordot(combination, channel_maps, 1))

    noises = []
    for index in range(NOISE_DRAWS):
        drawn = beam.maps(channel.noise.draw(seed, index) for channel in channels)
        noises.append(binned_bb(np.array([*drawn, e_modes(drawn)]), regions.weights, bins))
    covered = common_coverage(channels) > 0.5
    response = CmbResponse(
        regions.weights,
        bins,
        e_filter,
        channels[0].lmax,
        seed,
        covered if sky.e_modes_to_edge and not covered.all() else None,
    )
    shared = shares_noise(channels)
    noise = noise_matrices(np.mean(noises, axis=0), combination.astype(float), shared)
    usable = bins.throughout(beam.exact)
    lensing = response.to_b_modes(scalar[1])
    e_spectrum = scalar[0]
    if sky.e_modes_to_edge:
        # The noise's E modes are taken to have the power of its B modes.
        cmb_noise = (np.mean(noises, axis=(0, 1))[:, :-1, :-1] * shared) @ combination @ combination
        e_spectrum = e_spectrum_as_seen(
            np.tensordot(combination, maps, 1), regions.off_plane, scalar[0], cmb_noise, bins
        )
    leakage_draws = response.to_e_modes(e_spectrum)
    signal_over_noise = lensing * _cmb_precision(noise, usable, foregrounds)
    sky_fractions = [
        sky_fractions_of(mask, variance, ratio) for mask, ratio in zip(regions.weights, signal_over_noise, strict=True)
    ]
    without_e_modes = maps - e_modes(maps)
    spectra = RegionSpectra(
        edges=edges,
        data=binned_bb(without_e_modes, regions.weights, bins),
        noise=noise,
        usable=usable,
        lensing=lensing,
        tensor=response.to_b_modes(tensor[1]),
        leakage=leakage_draws.mean(axis=0),
        modes=np.array(sky_fractions) * bins.modes,
        scatter_modes=scatter_modes(np.array(noises)[..., :-1, :-1], shared),
        sky_shares=regions.sky_shares,
        noise_errors=spectrum_errors(channels, edges),
        shares=regrade(regions.shares, min(beam.nside, _MEMBERSHIP_NSIDE)),
        leakage_draws=leakage_draws,
    )

    def measure(alms: Sequence[Array]) -> Array:
        """Return the BB (region, bin, channel, channel) of the channels' coefficients `alms`, as for the data."""
        channel_maps = beam.maps(alms)
        return binned_bb(channel_maps - e_modes(channel_maps), regions.weights, bins)

    errors = correlation_errors(channels, noise, edges)
    if noise_from_splits:
        spectra, of_correction = _corrected_to_splits(spectra, channels, shared, measure)
        errors += of_correction
    patterns, weights, loadings = _flaw_patterns(channels, beam, combination, e_filter)
    if patterns:
        products = binned_bb([*without_e_modes, *patterns], regions.weights, bins)[..., len(channels) :, :]
        spectra = replace(spectra, pattern_spectra=products, pattern_weights=weights, pattern_errors=loadings)
    return _with_noise_errors(spectra, errors)
