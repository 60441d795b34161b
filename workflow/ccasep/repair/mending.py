"""Removing the point sources and filling the holes of all the channels, by one constrained realisation.

Sources and holes are templates T with unknown amplitudes. Subtracting their fit would also take away the noise and the
CMB that lie along them. So the fit is made to the data less a simulation of the noise and the CMB, which puts the
simulation's in their place. The mended maps then have the noise and the CMB of maps that never had a source or a hole,
and later stages need not know of either. See docs/methods/sources-and-holes.md.
"""

from collections.abc import Sequence
from functools import cached_property
from statistics import mode

import numpy as np

from ccasep.base.arrays import Array
from ccasep.base.seeds import stream
from ccasep.base.units import ARCMIN
from ccasep.channels.channel import Channel, common_coverage
from ccasep.channels.covariance import ChannelCovariance, WeightedSky
from ccasep.channels.gaps import MapPixels
from ccasep.repair.sources import INDEX_SCATTER, Sources, source_seds
from ccasep.repair.templates import PixelTemplates, SourceTemplates, Templates, fitted_signal
from ccasep.sphere.frames import rotate_alm, rotate_scalar_map, rotation
from ccasep.sphere.harmonics import draw_alm, filtered, modes_per_coefficient
from ccasep.sphere.pixels import base, disc_pixels, pixel_area, regrade

_HOLE_SIGMAS = 1e4  # the prior rms of a pixel in a hole, over its error: wide enough not to matter
# The prior rms of the error in a source's profile, as a fraction of it: for a beam that is well sampled, and for one
# narrower than a pixel, whose map depends on where in the pixel the source lies.
_PROFILE_ERRORS = (0.1, 0.7)
_PROFILE_BROADENING = 1.5  # of the beam's variance, in that prior, since a beam's wings are less certain than its core
_PIXEL_BLUR = 0.6  # in pixel widths: added to the beam's rms in quadrature
_LEAST_SIGNAL_TO_NOISE = 0.1  # in power: a pixel whose profile error would be smaller is not freed
_PROFILE_REACH = 6  # in the broadened beam's rms


def _pixels_of(channel: Channel) -> MapPixels:
    """Return the description of a channel's own pixels, which channels stored by release 1.1 and before lack."""
    assert channel.pixels is not None
    return channel.pixels


class Mender:
    """The channels on one grid and in one frame, with the linear operations that take sources and holes out of them.

    Coefficients are (channel, field, lm) in uK_CMB, in `frame`, which is that of most of the channels' maps.
    """

    def __init__(self, channels: Sequence[Channel], fwhm_arcmin: Array, cmb: Array, seed: int) -> None:
        """Bring the channels to one frame.

        Parameters
        ----------
        channels
            At one nside and lmax. Their noise models must count their holes as covered.
        fwhm_arcmin : (channel,) array
            Their beams' widths.
        cmb : (field, l) array
            The C_l of the CMB that is put into the holes, in uK_CMB^2 sr with no beam.
        seed
            The run's seed, from which that CMB and the noise are drawn.
        """
        self.channels = channels
        self.spin = channels[0].spin
        self.frame = mode(_pixels_of(channel).frame for channel in channels)
        self.nside = max(_pixels_of(channel).nside for channel in channels)
        self.data = self._in_frame([channel.alm for channel in channels])
        self._beam_variances = (fwhm_arcmin * ARCMIN) ** 2 / (8 * np.log(2))
        self._cmb = cmb
        self._seed = seed
        self._transfers = np.array([channel.transfer * channel.sky_filter for channel in channels])
        self._windows = np.array([_pixels_of(channel).window for channel in channels])
        self.seds = source_seds([channel.band for channel in channels])  # (term, channel)
        self.source_responses = self.seds[..., None] * self._transfers  # (term, channel, l) in uK_CMB sr per Jy
        # (pixel,): true where every channel has data or a hole
        self.valid = rotate_scalar_map(regrade(common_coverage(channels), self.nside), "galactic", self.frame) > 0.5
        self.holes = np.array([self._holes_of(_pixels_of(channel)) for channel in channels])  # (channel, pixel)

    def _in_frame(self, alms: Sequence[Array]) -> Array:
        """Rotate each channel's Galactic coefficients (field, lm) to the frame of the fit."""
        return np.array([rotate_alm(alm, "galactic", self.frame) for alm in alms], np.complex64)

    def _holes_of(self, pixels: MapPixels) -> Array:
        """Return a boolean map (pixel,) of one channel's holes on the fit's grid, grown if they were rotated."""
        own_holes = regrade(pixels.hole_map, self.nside)
        if pixels.frame == self.frame or not own_holes.any():
            return own_holes
        grid = base(self.nside)
        holes = rotate_scalar_map(own_holes, pixels.frame, self.frame)
        # A rotation by nearest pixels skips some, so a small hole could vanish.
        holes[grid.vec2pix(grid.pix2vec(np.flatnonzero(own_holes)) @ rotation(pixels.frame, self.frame).T)] = True
        holes[grid.neighbors(np.flatnonzero(holes))[:, ::2]] = True
        return holes

    def _observed(self, spectra: Array, purpose: str) -> Array:
        """Draw a CMB with C_l `spectra` (field, l), and return it as the channels see it: (channel, field, lm) in uK.

        `purpose` names the random stream.
        """
        sky = draw_alm(spectra, stream(self._seed, purpose))
        return np.array([filtered(sky, transfer) for transfer in self._transfers])

    @cached_property
    def _simulation(self) -> Array:
        """One simulation of the CMB and the noise, (channel, field, lm) in uK_CMB, independent of the Monte Carlo's."""
        seed = int(stream(self._seed, "mending noise").integers(2**62))
        noises = [c.noise.gaussian(c.name, c.spin).accurate_to(c.lmax).draw(seed, 0) for c in self.channels]
        return self._observed(self._cmb, "mending cmb") + self._in_frame(noises)

    def covariance(self, alms: Array) -> ChannelCovariance:
        """Measure the covariance between the channels on `alms` (channel, field, lm), the data as mended so far."""
        sky = WeightedSky.of(self.channels, alms, valid=self.valid, frame=self.frame)
        return ChannelCovariance.measure(sky, np.array(list(map(sky.weighted, alms))), self._cmb)

    def _profile_errors(self, sources: Sources) -> tuple[Array, Array]:
        """Return the pixels (pixel,) around the measured sources, and the variance of their profiles' error in each.

        The variances (pixel, channel) are of a pixel's value times its area, in uK_CMB^2 sr^2. A pixel may be repeated.
        """
        area = pixel_area(self.nside)
        areas = np.array([pixel_area(_pixels_of(channel).nside) for channel in self.channels])
        fractions = np.clip(areas / (16 * np.log(2) * self._beam_variances), *_PROFILE_ERRORS)
        variances = _PROFILE_BROADENING * self._beam_variances + _PIXEL_BLUR**2 * areas
        peaks = fractions * np.hypot(self.seds[0], INDEX_SCATTER * self.seds[1]) * area / (2 * np.pi * variances)
        grid = base(self.nside)
        pixels, errors = [np.zeros(0, int)], [np.zeros((0, len(areas)))]
        for vector, flux in zip(
            sources.vectors[sources.is_measured], sources.magnitude_jy[sources.is_measured], strict=True
        ):
            pixels.append(disc_pixels(grid, vector, min(_PROFILE_REACH * np.sqrt(variances.max()), 1)))
            squared_distances = np.square(grid.pix2vec(pixels[-1]) - vector).sum(axis=1, keepdims=True)
            errors.append((flux * peaks) ** 2 * np.exp(-squared_distances / variances))
        return np.concatenate(pixels), np.concatenate(errors)

    def templates(self, sources: Sources, covariance: ChannelCovariance) -> list[Templates]:
        """Return the patterns to fit: the `sources`, and free pixels in the holes and at bright sources' cores."""
        one_channel_each = np.eye(len(self.channels))[..., None] * self._windows.mean(axis=1)
        fisher = covariance.information(one_channel_each)  # (channel, channel), of the values in one pixel
        information = np.diag(fisher)
        near_sources, errors = self._profile_errors(sources)
        significant = errors * information > _LEAST_SIGNAL_TO_NOISE
        is_freed = significant.any(axis=1)
        pixels = np.union1d(np.flatnonzero(self.holes.any(axis=0)), near_sources[is_freed])
        variances = self.holes[:, pixels].T * _HOLE_SIGMAS**2 / information
        np.add.at(variances, np.searchsorted(pixels, near_sources[is_freed]), errors[is_freed])
        templates: list[Templates] = []
        if pixels.size:
            templates.append(PixelTemplates(pixels, variances, self._windows, fisher, nside=self.nside, spin=self.spin))
        if len(sources):
            priors = sources.prior_variances()
            templates.append(
                SourceTemplates(sources.vectors, priors, self.source_responses, covariance, spin=self.spin)
            )
        return templates

    def mended(self, sources: Sources, covariance: ChannelCovariance) -> Array:
        """Return the coefficients (channel, field, lm) in uK_CMB, with the `sources` removed and the holes filled."""
        templates = self.templates(sources, covariance)
        if not templates:
            return self.data
        rng = stream(self._seed, "mending priors")
        return self.data - fitted_signal(self.data - self._simulation, templates, covariance, rng)

    def kept_fraction(self, spectra: Array, sources: Sources, covariance: ChannelCovariance) -> float:
        """Return the fraction of a faint CMB signal's power that mending keeps, if the simulation lacks that signal.

        `spectra` (field, l) is its C_l on any scale. Each multipole counts as its signal-to-noise ratio does.
        """
        templates = self.templates(sources, covariance)
        if not templates or not spectra.any():
            return 1.0
        mode_weights = modes_per_coefficient(self.channels[0].lmax)

        def chi_squared(alms: Array) -> float:
            """Return a^T C^-1 a, summed over all the modes of the channels' coefficients `alms`."""
            pairs = zip(alms, covariance.solve(alms), strict=True)
            return float(sum(np.sum(mode_weights * (alm.conj() * weighted).real) for alm, weighted in pairs))

        signal = self._observed(spectra, "mending signal")
        # As bright as the noise, since the fit stops at a tolerance that is set by the noise.
        signal *= np.sqrt(2 * signal[0].size / chi_squared(signal))
        return chi_squared(signal - fitted_signal(signal, templates, covariance)) / chi_squared(signal)
