"""The minimum-variance CMB map: unit response to the CMB, with weights for each region of the sky and each scale.

The map is a first estimate plus filtered "tracers" of its error, which are maps that hold no CMB. Each tracer is
multiplied by each region before it is filtered, so that what a filter spreads from the Galactic plane has had the
plane's own weights. See docs/methods/minimum-variance.md.
"""

from collections.abc import Sequence
from itertools import product

import numpy as np

from ccasep.base.arrays import Array
from ccasep.base.stokes import mean_variance, pack
from ccasep.channels.channel import shared_pairs
from ccasep.indices.maps import IndexMaps
from ccasep.separation.bands import octave_bands
from ccasep.separation.minimum_variance.ambiguous import ambiguous_e_modes
from ccasep.separation.minimum_variance.local_weights import LocalModel, LocalWeights, model_weights, regressed
from ccasep.separation.minimum_variance.regions import brightness_regions
from ccasep.separation.minimum_variance.tracers import Tracers
from ccasep.separation.separator import Separator
from ccasep.sphere.harmonics import analyse, filtered, lmax_of, resize, spectra_between, synthesise
from ccasep.sphere.pixels import nside_holding, nside_of, regrade
from ccasep.sphere.windows import mode_density, ramp

_LOW_LMAX = 96  # above it, the error of the E modes leaks too little into a region's B modes to need a second look
_ROUNDS = 16  # times that those low multipoles are refitted, after which the map's error has levelled off
_CHUNK = 16384  # pixels whose noise is found at once


class MinimumVariance:
    """The weights that minimise noise plus foregrounds in the CMB map. Once fitted, the map is linear in the channels.

    `regions` (region, pixel) divide the sky by the foregrounds' brightness. `weights` (region, band, tracer) multiply
    the tracers, which are the CMB-free maps that are added to a first GLS estimate of the CMB.
    """

    def __init__(self, separator: Separator, indices: IndexMaps) -> None:
        """Fit the weights to the `separator`'s channels: first from the sky model, then by regression on the data.

        The weights minimise noise plus foregrounds in the CMB map, in each sky region and multipole band. `separator`
        holds the channels, SEDs and output beam. `indices` are the maps of the spectral parameters and their errors,
        from any estimator.
        """
        self.separator = separator
        self._tracers = Tracers(separator, indices)
        self._bands, usable = octave_bands(self._tracers.transfers, len(separator.model.components))
        always = np.ones((len(usable), len(self._tracers.templates)), bool)
        self._usable = np.hstack([usable, always])  # (band, tracer)
        noise_transfers = np.array([channel.noise.transfer for channel in separator.channels])
        # (channel, l): what each channel's white noise is multiplied by, at the output beam
        self._noise_filters = noise_transfers * separator.transfer / self._tracers.transfers
        alms = [channel.alm for channel in separator.channels]
        components = self._tracers.components(alms)
        self._first_cmb = components[0]
        self.regions = self._choose_regions(components)
        self._masked_tracers = self._tracers.masked(alms, components, self.regions)
        self._averaging, self._modes = self._band_averages()
        self._priors = self._model_weights(components)
        self.weights = np.zeros((len(self.regions), *self._usable.shape))  # (region, band, tracer)
        for (region, band), prior in self._priors.items():
            self.weights[region, band, self._usable[band]] = prior.values
        if separator.spin:
            self._regress_b_modes()
        else:
            self._regress(self._masked(self._first_cmb, self.regions))

    def _choose_regions(self, components: Array) -> Array:
        """Return weights (region, pixel) that divide the sky by the foregrounds' brightness, the faintest first.

        Brightness is judged in the inverse-variance mean of the channels. `components` (component, field, coefficient)
        are the first GLS estimates, the CMB first, each in its own unit.
        """
        tracers = self._tracers
        mean_seds = np.average(tracers.mixing[:, 1:], axis=0, weights=tracers.noise_rms**-2)
        foregrounds = components[1:] * mean_seds[:, None, None].astype(np.float32)
        edge_arcmin = self.separator.resolution.fwhm_arcmin
        return brightness_regions(foregrounds, tracers.covered, spin=self.separator.spin, edge_arcmin=edge_arcmin)

    def _band_averages(self) -> tuple[Array, Array]:
        """Return how spectra are averaged within each band of multipoles, and how many modes each average has.

        Returns
        -------
        averaging : (band, l) array
            The weight of one mode: the band's window times the channels' total inverse noise power and any filter's
            F_l. Its sum with 2 l + 1 is one.
        modes : (region, band) array
            The effective number of modes of one field, which allows for each sky region's f_sky.
        """
        ell = np.arange(self._bands.shape[1])
        noise = (self._tracers.noise_rms[:, None] * self._noise_filters) ** 2
        precision = np.sum(1 / np.maximum(noise, np.finfo(np.float32).tiny), axis=0)
        # An intensity map's monopole and dipole are not the sky's.
        averaging = self._bands * np.where(ell >= 2, precision * self.separator.resolution.kept**2, 0)
        averaging /= (averaging @ (2 * ell + 1))[:, None]
        whole_sky_modes = 1 / (averaging**2 @ (2 * ell + 1))
        squares = self.regions.astype(float) ** 2
        sky_fractions = squares.mean(axis=1) ** 2 / np.mean(squares**2, axis=1)
        return averaging, np.outer(sky_fractions, whole_sky_modes)

    def _covariances(self, alms: Array) -> Array:
        """Return the band-averaged cross-spectra (band, map, map) between harmonic coefficients (map, coefficient).

        They are C_l, in uK_CMB^2 sr for maps in uK_CMB. The bands are windows in multipole, and only those that end by
        the coefficients' lmax are complete.
        """
        ell = np.arange(lmax_of(alms) + 1)
        return np.tensordot(self._averaging[:, ell] * (2 * ell + 1), spectra_between(alms, alms), 1)

    def _sed_covariances(self, components: Array) -> Array:
        """Return the covariance (region, foreground, channel, channel) of each foreground's SED within each region.

        It is the part of the SED's variation that is not fitted, mostly the index maps' errors, and the channels'
        weights are chosen to suppress it. The regions divide the sky by foreground brightness. The result is in
        (uK_CMB per uK_RJ at the reference frequency)^2. Each pixel counts by the foreground's power there, which comes
        from the first GLS estimates, `components` (component, field, coefficient), in uK_RJ for the foregrounds.
        """
        nside = nside_of(self._tracers.indices.values)
        lmax = min(lmax_of(components), 2 * nside)
        maps = np.array([synthesise(resize(alm, lmax), nside, spin=self.separator.spin) for alm in components])
        powers = regrade(self.regions**2, nside)[:, None] * np.sum(maps.astype(float) ** 2, axis=1)
        return self._tracers.sed_covariances(powers)[:, 1:]

    def _model_weights(self, components: Array) -> dict[tuple[int, int], LocalWeights]:
        """Return the minimum-variance weights that the sky model predicts, keyed by (sky region, multipole band).

        Each has only the tracers (CMB-free maps) that its band can use. `components` (component, field, coefficient)
        are the first GLS estimates, which say where each foreground is bright.
        """
        tracers = self._tracers
        channels = self.separator.channels
        template_spectra = np.reshape([template.spectrum for template in tracers.templates], (-1, len(channels))).T
        modes_per_l = 2 * np.arange(self._bands.shape[1]) + 1
        noise_per_level = (self._averaging * modes_per_l) @ self._noise_filters.T**2  # (band, channel)
        sed_covariances = self._sed_covariances(components)
        priors = {}
        for region, mask in enumerate(self.regions):
            levels = [np.mean(mask**2 * mean_variance(channel.noise.level), dtype=float) for channel in channels]
            covariances = np.mean(
                [self._covariances(alms) for alms in self._masked_tracers[region].swapaxes(0, 1)], axis=0
            )
            for band, usable in enumerate(self._usable):
                used = usable[: len(channels)]
                model = LocalModel(
                    noise=(noise_per_level[band] * levels)[used],
                    mixing=tracers.mixing[used, 1:],
                    sed_covariances=sed_covariances[region][:, used][..., used],
                    template_spectra=template_spectra[used],
                )
                covariance = covariances[band][np.ix_(usable, usable)]
                priors[region, band] = model_weights(model, covariance, self._modes[region, band])
        return priors

    def _masked(self, alm: Array, regions: Array) -> Array:
        """Return the T or B coefficients (region, coefficient) of a sky after it is multiplied by each region.

        `alm` (field, coefficient) is the sky, whose unit and lmax the result keeps. `regions` (region, pixel) are soft
        masks of parts of the sky.
        """
        spin = self.separator.spin
        stokes = synthesise(alm.astype(np.complex64), nside_of(regions), spin=spin)
        return np.array([analyse(stokes * region, lmax_of(alm), spin=spin)[-1] for region in regions])

    def _regress(self, targets: Array) -> None:
        """Update `self.weights` by regressing the CMB map on the CMB-free tracers, in each region and band.

        The tracers are each channel less a first CMB estimate, and maps of the SEDs' variation. Regions are soft masks
        of the sky, and bands are windows in multipole. `targets` (region, coefficient) are T or B of the first CMB
        estimate times each region, in uK_CMB. Only the bands that end by their lmax are refitted.
        """
        lmax = lmax_of(targets)
        whole = np.flatnonzero(~self._bands[:, lmax + 1 :].any(axis=1))
        covariances = [
            self._covariances(np.vstack([resize(tracers[:, -1], lmax), target]))
            for tracers, target in zip(self._masked_tracers, targets, strict=True)
        ]
        for region, band in product(range(len(targets)), whole):
            usable = self._usable[band]
            with_target = np.append(usable, True)
            covariance = covariances[region][band][np.ix_(with_target, with_target)]
            prior = self._priors[region, int(band)]
            self.weights[region, band, usable] = regressed(prior, covariance, self._modes[region, band])

    def _regress_b_modes(self) -> None:
        """Update `self.weights` by a regression on B modes alone: chance correlations with the CMB's E would swamp it.

        The CMB map is regressed on CMB-free maps, in each sky region and multipole band. A region's edge turns E into
        B, so the map's own E modes are subtracted first. Those improve with the weights, so the low multipoles are
        refitted `_ROUNDS` times, and then all multipoles once.
        """
        lmax = lmax_of(self._first_cmb)
        only_e = np.array([[1], [0]], np.float32)
        model_e_modes = only_e * self._combined(self._first_cmb, self._masked_tracers, lmax)
        targets = self._masked(self._first_cmb - model_e_modes, self.regions)
        low = min(lmax, _LOW_LMAX)
        regions = regrade(self.regions, min(nside_holding(low), self.separator.nside))
        roll_off = ramp(np.arange(low + 1), _LOW_LMAX, 2 * _LOW_LMAX / 3)
        for reach in [low] * _ROUNDS + [lmax]:
            cmb = self._combined(self._first_cmb, self._masked_tracers, low)
            change = filtered(only_e * cmb - resize(model_e_modes, low), roll_off)
            change[0] += resize(ambiguous_e_modes(cmb[1], regions.sum(axis=0)), low)
            self._regress(resize(targets, reach) - resize(self._masked(change, regions), reach))

    def _windows(self) -> Array:
        """Return each tracer's harmonic filter (region, tracer, l): the sum over bands of weight times band window.

        A tracer is a CMB-free map that is masked to a sky region, filtered and added to the first CMB estimate. The
        bands are windows in multipole.
        """
        return self.weights.swapaxes(1, 2) @ self._bands

    def _combined(self, first_cmb: Array, masked_tracers: Array, lmax: int) -> Array:
        """Return the minimum-variance CMB's harmonic coefficients (field, coefficient), in uK_CMB, up to `lmax`.

        They are the first estimate `first_cmb` (field, coefficient), plus the CMB-free `masked_tracers`
        (region, tracer, field, coefficient) filtered by the current weights. Those are maps that follow the first
        estimate's error, each masked to a region of the sky.
        """
        total = resize(first_cmb, lmax).astype(complex)
        for region_tracers, windows in zip(masked_tracers, self._windows()[..., : lmax + 1], strict=True):
            for tracer, window in zip(region_tracers, windows, strict=True):
                total += filtered(tracer, window)
        return total

    def cmb(self, alms: Sequence[Array] | None = None) -> Array:
        """Return the minimum-variance CMB map, (stokes, pixel) in uK_CMB, at the output beam and nside.

        By default it is the map of the data. Given `alms`, each channel's harmonic coefficients (field, coefficient) in
        uK_CMB at its own beam, the weights that were fitted to the data are applied to those instead.
        """
        first_cmb = self._first_cmb
        masked_tracers = self._masked_tracers
        if alms is not None:
            components = self._tracers.components(alms)
            first_cmb = components[0]
            masked_tracers = self._tracers.masked(alms, components, self.regions)
        combined = self._combined(first_cmb, masked_tracers, lmax_of(first_cmb))
        return synthesise(combined, self.separator.nside, spin=self.separator.spin)

    def _channel_filters(self) -> Array:
        """Return the harmonic filters (term, channel, l) from the channels, at the output beam, to the CMB map.

        A channel's filter at one pixel is the sum of these, each times that pixel's value of the matching map of
        `_terms`: one, each sky region's mask, and each mask times each map of how a foreground's SED varies.
        """
        first_weights = self._tracers.first_weights
        channels = len(self.separator.channels)
        windows = self._windows()
        # The channels' weights sum to one, so a region takes out as much of the first map as it covers.
        filters = [first_weights[:1], windows[:, :channels] - first_weights[0]]
        for index, template in enumerate(self._tracers.templates, channels):
            filters.append(windows[:, index, None] * first_weights[template.component])
        return np.concatenate(filters)

    def _terms(self, patterns: Sequence[Array], pixels: slice) -> Array:
        """Return the maps (term, pixel) by which the channels' filters vary over the sky, in a slice of `pixels`.

        They are one, then each sky region's mask, then each mask times each of the `patterns` (pixel,), which are maps
        of how a foreground's SED varies.
        """
        regions = self.regions[:, pixels].astype(float)
        return np.vstack([np.ones(regions.shape[1]), regions, *(regions * pattern[pixels] for pattern in patterns)])

    def noise_covariance(self) -> Array:
        """Return the noise covariance (packed, pixel) of the minimum-variance map: QQ, QU, UU, or II, in uK_CMB^2.

        It takes the weights as fixed, and the sky regions, which each have their own weights, as varying little across
        the beam.
        """
        separator = self.separator
        filters = (self._channel_filters() * self._noise_filters).swapaxes(0, 1)
        density = mode_density(separator.resolution.lmax, separator.spin)
        between_terms = (filters * density) @ filters.swapaxes(1, 2)  # (channel, term, term)
        pairs = shared_pairs(separator.channels)
        of_pairs = [filters[pair.first] * pair.correlation * density @ filters[pair.second].T for pair in pairs]
        patterns = [regrade(template.pattern, separator.nside) for template in self._tracers.templates]
        covariance = np.empty_like(separator.levels[:, 0])
        for first in range(0, covariance.shape[1], _CHUNK):
            pixels = slice(first, first + _CHUNK)
            terms = self._terms(patterns, pixels)
            variance_per_level = np.sum(between_terms @ terms * terms, axis=1)  # (channel, pixel)
            covariance[:, pixels] = np.sum(separator.levels[..., pixels] * variance_per_level, axis=1)
            for pair, of_pair in zip(pairs, of_pairs, strict=True):
                level = separator.shared_level(pair.first, pair.second, pixels)
                covariance[:, pixels] += pack(level + level.swapaxes(0, 1)) * np.sum(of_pair @ terms * terms, axis=0)
        return covariance
