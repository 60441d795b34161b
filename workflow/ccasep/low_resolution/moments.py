"""Separate the CMB at low resolution with the moment fit's weights, for a Galaxy that need not obey the SED model.

Each region of the fit of r has one set of weights. They null its mean SEDs, and trade its moments against noise.
What is left of the moments is a Gaussian field in each region, with the power that the fit implies. That fit is made
without the CMB's direction on the largest scales, so the weights cannot cancel any of the CMB there.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ccasep.base.arrays import Array
from ccasep.channels.channel import Channel, split_weights
from ccasep.low_resolution.cmb import LowResolutionCmb, combine
from ccasep.low_resolution.limits import Limits
from ccasep.low_resolution.slepian import SlepianBasis
from ccasep.moments.fit import off_the_boundary
from ccasep.moments.mean_seds import SED_WIDTH
from ccasep.moments.projection import ProjectedSpectra
from ccasep.moments.regions import fit_regions
from ccasep.moments.residuals import RegionResidual
from ccasep.moments.wishart import WishartLikelihood
from ccasep.spectra.coupling import coupling_blocks, mask_spectrum
from ccasep.spectra.mode_bins import ModeBins
from ccasep.spectra.region_spectra import RegionSpectra
from ccasep.sphere.harmonics import cross_spectrum
from ccasep.sphere.pixels import regrade

_SLOPES = np.linspace(-4, 0, 41)  # the exponents that are tried for the residual foregrounds' C_l, a power law in l


def _sed_error_templates(maps: Array, spectra: ProjectedSpectra, weights: Array) -> Array:
    """Return the residual that a one-sigma error in each foreground's mean SED would leave in a region's CMB map.

    The mean SEDs were corrected by a regression on these very data, so nothing along the foregrounds' maps can be
    trusted. Each template is a foreground's GLS map, scaled by the prior error of its SED as the weights pass it. Inner
    modes are real harmonic modes up to the channels' band limit, which is up to twice the CMB map's.

    Parameters
    ----------
    maps : (channel, inner mode) array
        The channels' real harmonic modes, in uK_CMB, at the common beam.
    spectra
        The region's cross-spectra, which give its mean SEDs and the channels' noise.
    weights : (channel,) array
        The channels' weights in the region's CMB map.

    Returns
    -------
    (foreground, inner mode) array
        In uK_CMB.
    """
    mixing = spectra.seds.mixing
    whitening = np.linalg.inv(np.linalg.cholesky(spectra.source.noise[0]))
    amplitudes = (np.linalg.pinv(whitening @ mixing) @ whitening)[1:] @ maps
    return SED_WIDTH * np.linalg.norm(weights[:, None] * mixing[:, 1:], axis=0)[:, None] * amplitudes


def _e_over_b(slepian: SlepianBasis, templates: Array, region_weights: Array) -> float:
    """Return the ratio of E to B power of foreground `templates` (template, inner mode) within one region.

    The `templates` are maps, as real harmonic modes, and the region is a part of the sky. The result is the median over
    multipoles of EE / BB, for their summed pseudo-spectra under the `region_weights` (pixel,).
    """
    tapered = [
        slepian.outer.analyse(region_weights * slepian.inner.synthesise(modes, slepian.nside)) for modes in templates
    ]
    e_power, b_power = np.sum(
        [[cross_spectrum(f, f)[2:] for f in slepian.outer.to_alm(modes)] for modes in tapered], axis=0
    )
    return float(np.median(e_power / b_power))


@dataclass(frozen=True)
class _ResidualField:
    """A Gaussian field that stands for the residual foregrounds of one region, with a power-law spectrum."""

    spectra: Array  # (field, l): its C_l of E and B, in uK_CMB^2 sr
    bin_weights: Array  # (bin,): their dot product with any other binned residual power is a factor on these spectra

    @classmethod
    def fit(
        cls, powers: Array, bins: ModeBins, region_weights: Array, *, e_over_b: float, low_bins: int, lmax: int
    ) -> "_ResidualField":
        """Fit a power-law C_l which, seen through a region's mask, gives the residual foregrounds' binned B-mode power.

        Parameters
        ----------
        powers : (bin,) array
            The residual's pseudo-C_l of B, in uK_CMB^2 sr.
        bins
            The first few of the multipole bins of `powers`, to which the exponent is fitted.
        region_weights : (pixel,) array
            The region's mask.
        e_over_b
            The residual's E power over its B power.
        low_bins
            The amplitude is fitted to only the first so many bins.
        lmax
            The last multipole of the resulting spectra.
        """
        top = max(lmax, bins.lmax)
        blocks = coupling_blocks(mask_spectrum(region_weights, top), top, 2)
        windows = bins(blocks["BB", "BB"] + e_over_b * blocks["BB", "EE"]) / np.mean(region_weights**2)
        ell = np.arange(top + 1)
        power_laws = np.maximum(ell, 2) ** _SLOPES[:, None] * (ell >= 2)
        misfits = np.var(np.log(powers[: len(windows)] / (power_laws @ windows.T)), axis=1)
        power_law = power_laws[np.argmin(misfits)]
        bin_weights = np.zeros(len(powers))
        bin_weights[:low_bins] = 1 / (windows @ power_law)[:low_bins] / low_bins
        amplitude = bin_weights @ powers
        return cls(amplitude * np.outer([e_over_b, 1], power_law[: lmax + 1]), bin_weights / amplitude)


def _with_noise_of(spectra: RegionSpectra, channels: Sequence[Channel]) -> Sequence[Channel]:
    """Return the `channels` with their noise spectra scaled as the splits corrected them in the regions' `spectra`."""
    if spectra.noise_ratios is None:
        return channels
    scaled = []
    for channel, ratios in zip(channels, spectra.noise_ratios.T, strict=True):
        factors = np.interp(np.arange(channel.lmax + 1), np.sqrt(spectra.edges[1:] * spectra.edges[:-1]), ratios)
        spectrum = replace(channel.noise.spectrum, relative_power=channel.noise.spectrum.relative_power * factors)
        scaled.append(replace(channel, noise=replace(channel.noise, spectrum=spectrum)))
    return scaled


def separate_by_moments(
    limits: Limits,
    channels: Sequence[Channel],
    spectra: RegionSpectra,
    regions: Sequence[WishartLikelihood],
    *,
    low_bins: int,
    splits: bool,
) -> LowResolutionCmb:
    """Separate the polarized CMB on the largest scales with the moment fit's weights, with its full covariances.

    Each region of the sky has one weight for each channel. The weights null the foregrounds' mean SEDs there, and trade
    noise against the SEDs' fitted variation over the region (the moments). The foregrounds that they leave are modelled
    as a Gaussian field in each region, plus templates for the errors of the mean SEDs.

    Parameters
    ----------
    limits
        The band limits, pixels and common beam.
    channels
        The frequency maps, at the inner (finer) nside and band limit of the `limits`.
    spectra
        The channels' BB cross-spectra in each region, with the regions' masks.
    regions
        The likelihood of each region's `spectra`.
    low_bins
        The weights are optimised for r in the first so many bins, where the moments are fitted without the CMB.
    splits
        Whether the channels' splits (maps of parts of the data, with independent noise) are separated too.
    """
    region_weights = regrade(spectra.shares, limits.inner_nside).astype(np.float32)
    slepian = SlepianBasis(limits, region_weights.sum(axis=0), 2)
    best = off_the_boundary(fit_regions(regions, low_bins))
    maps = np.array([slepian.smoothed(channel) for channel in channels])
    edges = spectra.edges[: max(2, np.count_nonzero(spectra.edges <= limits.inner_lmax + 1))]
    bins = ModeBins(edges, np.ones(edges[-1]))
    weightings = slepian.weightings(region_weights)

    channel_weights, bin_weights, foregrounds, templates = [], [], [], []
    gradient = np.zeros(len(best.parameters))  # of the regions' mean factor on the residual power, by parameter
    for index, (region, rows) in enumerate(zip(regions, best.likelihood.rows, strict=True)):
        parameters = best.parameters[rows]
        residual = RegionResidual.best_for_r(region, parameters, max(low_bins, 1))
        sed_templates = _sed_error_templates(maps, region.spectra, residual.channel_weights).astype(np.float32)
        e_over_b = _e_over_b(slepian, sed_templates, region_weights[index])
        field = _ResidualField.fit(
            residual.powers(parameters),
            bins,
            region_weights[index],
            e_over_b=e_over_b,
            low_bins=max(low_bins, 1),
            lmax=limits.inner_lmax,
        )
        square_root = weightings[index] * np.sqrt(
            slepian.inner.spread(field.spectra * slepian.beam**2), dtype=np.float32
        )
        channel_weights.append(residual.channel_weights)
        bin_weights.append(field.bin_weights)
        foregrounds.append(square_root @ square_root.T)
        templates.append(sed_templates @ weightings[index].T)
        gradient[rows] += residual.gradients(parameters) @ field.bin_weights / len(regions)

    by_channel = np.array(channel_weights, np.float32).T
    sums, noise, unmeasured = combine(
        slepian, _with_noise_of(spectra, channels), lambda i: np.tensordot(by_channel[i], weightings, 1), splits=splits
    )
    window = slepian.beam * channels[0].sky_filter
    return LowResolutionCmb(
        spin=2,
        lmax=limits.lmax,
        inner_lmax=limits.inner_lmax,
        basis=slepian.basis,
        window=window,
        response=weightings.sum(axis=0) * slepian.inner.spread(window).astype(np.float32),
        data=sums[0],
        splits=sums[1:],
        shares=split_weights(channels) if splits else np.zeros(0),
        noise=noise.astype(np.float32),
        foregrounds=np.array(foregrounds),
        templates=np.concatenate([*templates, unmeasured]),
        foreground_width=float(np.sqrt(gradient @ best.covariance @ gradient)),
        channel_weights=np.array(channel_weights),
        bin_weights=np.array(bin_weights),
    )
