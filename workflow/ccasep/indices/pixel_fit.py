"""The likelihood of the spectral parameters in each pixel: its gradient (the score) and its Fisher information.

An error in a parameter leaves, outside the span of the mixing matrix H, its component's amplitude times the slope dH/dp
of its SED. Regressing on the measured amplitude would mistake that amplitude's noise for signal, so the regressor is
the amplitude with its noise filtered out. Noise inside and outside the span is independent, so this is unbiased.
Where the sky does not obey the model, `misfit` measures by how much, and that is added to the noise.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ccasep.base.arrays import Array
from ccasep.base.gls import gls_weights
from ccasep.base.stokes import mean_variance
from ccasep.cca.sky_weights import sky_weights
from ccasep.channels.channel import Channel, shared_pairs
from ccasep.emission.mixing import SkyModel
from ccasep.indices.misfit import moment_levels, noise_inflation
from ccasep.sphere.harmonics import analyse, filtered, synthesise
from ccasep.sphere.masks import blur
from ccasep.sphere.pixels import pixel_area, regrade
from ccasep.sphere.windows import geometric_nodes, mode_density, partition, pixel_window, ramp, trimmed

# No pixel is taken to fix a parameter better than this fraction of its range. One value does not describe a
# pixel that well, and the contrast between bright and faint pixels would stall the solver.
_LEAST_ERROR_FRACTION = 0.001
_DEAD_BEAM = 1e-4  # a multipole at which any channel's transfer is below this is not used
_LEAST_TRANSFER = 1e-8  # stands for any lower transfer function, so that it can be divided by
_LEAST_RESPONSE = 1e-3  # keeps the fields' prior, which the response multiplies, invertible
# These keep the moments' information invertible, if there are fewer spare channels than parameters or a slope is zero.
_RIDGE = 1e-9
_LEAST_INFORMATION = 1e-30
_FIRST_INFORMATIVE = 5  # the lowest multipole at which the white noise levels may be set
_RED_NOISE = 2  # noise is taken as white from where it falls by less than this factor in an octave
_TAPER_START = 0.6  # of the band limit: where the common beam starts to taper off, in intensity
# An octave's power is averaged over a Gaussian this wide, in degrees times its top multipole, which holds
# some tens of modes; but over no more than a quadrant.
_AVERAGING_DEG_TIMES_ELL = 1500
_WIDEST_AVERAGING_DEG = 90


@dataclass(frozen=True)
class Regression:
    """The likelihood of the spectral parameters in each pixel, linearised about some maps of them."""

    templates: Array  # (parameter, stokes, pixel): the Wiener-filtered amplitude of its component, in uK_RJ
    outside: Array  # (channel, parameter, pixel): the part of dH/dp outside the span of H, down-weighted for misfit
    score: Array  # (parameter, pixel): the gradient of ln L, per steradian
    fisher: Array  # (pixel, parameter, parameter): the Fisher information, per steradian
    damping: Array  # (pixel, parameter, parameter): multiplies both, so that no pixel's error is too small
    misfit: Array  # (pixel, parameter, parameter): the part of `fisher`, as the score's variance, that is not noise

    def damped(self) -> tuple[Array, Array]:
        """Return the score and the Fisher information, damped so that no pixel fixes a parameter to 0.1% of its range.

        Returns
        -------
        score : (parameter, pixel) array
            The gradient of ln L by the SED parameters, per steradian, in one over the parameter's unit.
        fisher : (parameter, parameter, pixel) array
            The information per steradian, in one over the product of the parameters' units.
        """
        # a and b: parameters, p: pixel
        score = np.einsum("pab,bp->ap", self.damping, self.score)
        return score, np.ascontiguousarray((self.damping @ self.fisher).transpose(1, 2, 0))

    def damped_misfit(self) -> Array:
        """Return what the model's misfit adds to the covariance of the damped score, times the pixel area.

        The misfit is the sky's departure from the model's SEDs. The score is the gradient of ln L by the SED
        parameters, damped so that no pixel fixes one too well. The result is (parameter, parameter, pixel), in the unit
        of the Fisher information per steradian.
        """
        return (self.damping @ self.misfit @ self.damping.mT).T


def _informative_multipoles(channels: Sequence[Channel], lmax: int) -> slice:
    """Return the slice of multipoles that carries most information on the SED parameters, for data up to `lmax`.

    It is 5 to 25 multipoles wide. It starts at l = 5 or, with 1/f noise, where the median channel's noise power first
    falls by less than a factor of two in an octave.
    """
    width = max(10, min(30, lmax // 3)) - _FIRST_INFORMATIVE
    # (channel, l): the noise beside a sky that is not filtered
    powers = np.array([(c.noise.transfer / c.sky_filter)[: lmax + 1] ** 2 for c in channels])
    ell = np.arange(_FIRST_INFORMATIVE, max(_FIRST_INFORMATIVE, lmax // 2) + 1)
    fall_in_octave = np.median(powers[:, ell] / np.maximum(powers[:, 2 * ell], _LEAST_INFORMATION), axis=0)
    first = int(ell[np.argmax(fall_in_octave < _RED_NOISE)] if fall_in_octave.min() < _RED_NOISE else ell[-1])
    return slice(first, first + width)


class PixelFit:
    """The channels' maps at one beam and nside, ready for a fit of the SED parameters in each pixel.

    The fit weights the noise as if it were white.
    """

    def __init__(self, channels: Sequence[Channel], model: SkyModel, nside: int) -> None:
        """Set each channel's white noise level, choose the common beam, and make the maps at that beam and `nside`.

        A level is the noise variance times the pixel area, in uK_CMB^2 sr. The maps, in uK_CMB, serve to fit the SED
        parameters in each pixel.
        """
        self.model = model
        self.nside = nside
        self.spin = channels[0].spin
        self.channel_names = [channel.name for channel in channels]
        self.sky = regrade(sky_weights(channels), nside)  # (pixel,): weights, from zero to one
        self._bands = [channel.band for channel in channels]
        self._shared_pairs = shared_pairs(channels)
        lmax = min(channels[0].lmax, 3 * nside - 1)
        transfers = np.array([channel.transfer[: lmax + 1] for channel in channels])
        divisors = np.maximum(transfers, _LEAST_TRANSFER)
        noise_rms = np.array([channel.noise.transfer[: lmax + 1] for channel in channels]) / divisors
        informative = _informative_multipoles(channels, lmax)
        white = np.sqrt(np.mean(noise_rms[:, informative] ** 2, axis=1, keepdims=True))
        # (channel, pixel) in uK_CMB^2 sr: the white noise power that stands for each channel's, beam removed
        self.levels = np.array([regrade(mean_variance(c.noise.level), nside) for c in channels]) * white**2
        # (channel, l): the square root of the true noise power spectrum, beam removed, over that white one
        self.relative_noise_rms = noise_rms / white
        # (l,): the transfer function of all the maps
        self.beam = self._common_beam() * (transfers > _DEAD_BEAM).all(axis=0)
        smoothed = [filtered(c.alm, self.beam / divisor) for c, divisor in zip(channels, divisors, strict=True)]
        self._maps = np.array([synthesise(alm, nside, spin=self.spin) for alm in smoothed], float)

    @property
    def lmax(self) -> int:
        """The last multipole of the data that the fit uses: the channels' lmax, but at most 3 nside - 1."""
        return self.relative_noise_rms.shape[1] - 1

    @property
    def response(self) -> Array:
        """The window (l,), to 2 nside, by which the channels' common beam smooths the map of an SED parameter.

        It falls from one to 0.001. A large patch of one value shows in a foreground's fine detail too, so only the
        beam's fall counts.
        """
        falling = np.maximum.accumulate(self.beam[:1:-1])[::-1]
        relative_beam = falling / falling[0]
        response = np.interp(np.arange(2 * self.nside + 1), np.arange(2, self.lmax + 1), relative_beam, right=0)
        return response.clip(_LEAST_RESPONSE)

    def _common_beam(self) -> Array:
        """Return the sharpest beam (l,) at which the noise in every parameter's regression is no more than white.

        All channels are brought to this beam for the fit of the SED parameters in each pixel. It is at most the pixel
        window, and in intensity it is tapered to zero at the band limit.
        """
        rms = np.sqrt(self.levels.mean(axis=1))[:, None]
        mixing = self.model.mixing(self.model.start, self._bands) / rms
        slopes = self.model.slopes(self.model.start, self._bands) / rms
        # (channel, parameter): each channel's contribution to the information on each parameter
        contributions = (slopes - mixing @ np.linalg.lstsq(mixing, slopes)[0]) ** 2
        excess = (contributions.T @ self.relative_noise_rms**2 / contributions.sum(axis=0)[:, None]).max(axis=0)
        beam = np.minimum(1 / np.sqrt(np.maximum(excess, 1e-300)), pixel_window(self.nside, self.lmax, self.spin))
        if self.spin == 0:
            # A sharp cut would make bright sources ring. Polarization is spared the taper, because the fit
            # takes the power that it removes for an index that is smooth, and then understates its errors.
            beam *= ramp(np.arange(self.lmax + 1), self.lmax + 1, _TAPER_START * self.lmax)
        return beam

    def _multipole_weight_corrections(self, values: Array) -> Array:
        """Return the GLS weights for each multipole's true noise power, less the GLS weights for white noise.

        Only the former make amplitudes whose noise is independent of the residuals'. Both are for the sky's typical
        noise levels and spectral parameters, `values` (parameter,). The result is (component, channel, l), in uK_RJ at
        the component's reference frequency (uK_CMB for the CMB) per uK_CMB.
        """
        mixing = self.model.mixing(values, self._bands)[..., None]
        typical = 1 / np.average(1 / self.levels, axis=1, weights=self.sky)[:, None]
        used = self.beam > 0
        precisions = np.ones_like(self.relative_noise_rms) / typical
        precisions[:, used] /= self.relative_noise_rms[:, used] ** 2
        by_multipole = gls_weights(np.repeat(mixing, self.lmax + 1, axis=-1), precisions[None, None])
        return (by_multipole - gls_weights(mixing, 1 / typical[None, None]))[:, 0, :, 0]

    def _shared_shapes(self) -> dict[tuple[int, int], Array]:
        """Return the noise cross-spectrum (l,) of each two channels that share noise, by their indices in both orders.

        It is at the common beam, over the geometric mean of their white levels. The weights ignore it, but it
        correlates the amplitudes' noise with the residuals', which would bias the fit.
        """
        shapes: dict[tuple[int, int], Array] = {}
        for pair in self._shared_pairs:
            rms = self.beam * self.relative_noise_rms[[pair.first, pair.second]]
            shape = rms.prod(axis=0) * pair.correlation[: self.lmax + 1]
            shapes |= {(pair.first, pair.second): shape, (pair.second, pair.first): shape}
        return shapes

    def _wiener_filtered(self, alm: Array, weights: Array, correction: Array) -> tuple[Array, Array]:
        """Wiener-filter one component's amplitude, with a gain that follows its local power in each octave of l.

        Parameters
        ----------
        alm : (field, coefficient) complex array
            The amplitude's harmonic coefficients, at the common beam, in uK_RJ at its reference frequency.
        weights : (channel, pixel) array
            The GLS weights for white noise that made it from the channels, in uK_RJ per uK_CMB.
        correction : (channel, l) array
            What was added to those weights at each multipole.

        Returns
        -------
        amplitude : (stokes, pixel) array
            The filtered map, in uK_RJ.
        noise_covariance : (channel, pixel) array
            Its covariance with each channel's noise, in one Stokes parameter, in uK_RJ uK_CMB.
        """
        noise_shapes = (self.beam * self.relative_noise_rms) ** 2  # (channel, l)
        result = np.zeros(self._maps.shape[1:])
        noise_passed = np.zeros_like(weights)
        for band in partition(geometric_nodes(4, self.lmax, 2), self.lmax):
            window = trimmed(band)
            part = synthesise(filtered(alm, window), self.nside, spin=self.spin)
            shapes = noise_shapes * mode_density(self.lmax, self.spin) * band
            # (channel, 1): sums over l, of the correction to the powers 0, 1 and 2
            plain, once, twice = (
                np.sum(shapes * band * correction**power, axis=1, keepdims=True) for power in range(3)
            )
            noise_variance = np.sum((plain * weights**2 + 2 * once * weights + twice) * self.levels, axis=0)
            width_arcmin = 60 * min(_AVERAGING_DEG_TIMES_ELL / len(window), _WIDEST_AVERAGING_DEG)
            local_power = np.maximum(blur(self.sky * (part**2).mean(axis=0), width_arcmin), 1e-30)
            gain = np.clip(1 - blur(self.sky * noise_variance, width_arcmin) / local_power, 0, 1)
            result += part * gain
            noise_passed += gain * (
                shapes.sum(axis=1)[:, None] * weights + np.sum(shapes * correction, axis=1)[:, None]
            )
            for (first, second), shape in self._shared_shapes().items():
                passed = shape * band * mode_density(self.lmax, self.spin)
                through_second = passed.sum() * weights[second] + passed @ correction[second]
                noise_passed[first] += gain * through_second * np.sqrt(self.levels[second] / self.levels[first])
        return result, noise_passed * self.levels

    def _templates(self, values: Array, amplitudes: Array, residuals: Array, weights: Array) -> tuple[Array, Array]:
        """Return the regressors for the SED parameters: the Wiener-filtered amplitude of each one's component.

        Parameters
        ----------
        values : (parameter, pixel) array
            The current maps of the SED parameters.
        amplitudes : (component, stokes, pixel) array
            The GLS amplitudes, in uK_RJ at its reference frequency for a foreground.
        residuals : (channel, stokes, pixel) array
            The data less the model with those amplitudes, in uK_CMB.
        weights : (component, channel, pixel) array
            The GLS weights that made the amplitudes.

        Returns
        -------
        templates : (parameter, stokes, pixel) array
            The filtered amplitudes, in uK_RJ.
        noise_covariance : (parameter, channel, pixel) array
            Their covariance with each channel's noise, in one Stokes parameter, in uK_RJ uK_CMB.
        """
        corrections = self._multipole_weight_corrections(np.average(values, axis=1, weights=self.sky))
        residual_alms = [analyse(residual.astype(np.float32), self.lmax, spin=self.spin) for residual in residuals]
        wiener = {}
        for component in set(self.model.component_indices):
            alm = analyse(amplitudes[component].astype(np.float32), self.lmax, spin=self.spin)
            alm += np.sum(list(map(filtered, residual_alms, corrections[component])), axis=0)
            wiener[component] = self._wiener_filtered(alm, weights[component], corrections[component])
        templates, noise_covariance = zip(
            *(wiener[component] for component in self.model.component_indices), strict=True
        )
        return np.array(templates), np.array(noise_covariance)

    def _discount(self, outside: Array, residuals: Array, templates: Array, leverage: Array) -> tuple[Array, Array]:
        """Measure the model's misfit, and return the factor by which it lowers each pixel's weight as extra noise.

        The misfit is the sky's departure from the model's SEDs. The moments are the amplitudes, in the residuals, of
        the mixing matrix's derivatives dH/dp by the SED parameters. A is the information on them, G the white level
        (covariance times pixel area) of their misfit, and k the factor by which misfit inflates the noise.

        Parameters
        ----------
        outside : (channel, parameter, pixel) array
            The part of dH/dp outside the span of the mixing matrix H.
        residuals : (channel, stokes, pixel) array
            The data less the model with the GLS amplitudes, in uK_CMB.
        templates : (parameter, stokes, pixel) array
            The Wiener-filtered amplitude of each parameter's component, in uK_RJ at its reference frequency.
        leverage : (channel, pixel) array
            The diagonal of H W, for the GLS weights W.

        Returns
        -------
        discount : (pixel, parameter, parameter) array
            (k + A G)^-1, which is the identity where the model fits.
        misfit : (pixel, parameter, parameter) array
            G, in uK_RJ^2 sr times the parameters' units.
        """
        rms = np.sqrt(self.levels)[:, None]
        design = outside / rms
        whitened = residuals / rms
        # i: channel, a and b: parameters, s: Stokes, p: pixel
        information = np.einsum("iap,ibp->pab", design, design)
        identity = np.eye(len(templates))
        covariance = np.linalg.inv(information * (1 + _RIDGE * identity) + _LEAST_INFORMATION * identity)
        solver = np.einsum("abp,ibp->iap", np.ascontiguousarray(covariance.T), design)
        moments = np.einsum("iap,isp->asp", solver, whitened)
        unexplained = whitened - np.einsum("iap,asp->isp", design, moments)
        freedom = 1 - leverage - np.einsum("iap,iap->ip", solver, design)
        inflation = noise_inflation(unexplained * self.sky, freedom, (self.beam * self.relative_noise_rms) ** 2)[
            :, None, None
        ]
        misfit = moment_levels(moments, inflation * covariance, templates, self.model.component_indices, self.sky)
        return np.linalg.inv(inflation * identity + information @ misfit), misfit

    def regress(self, values: Array) -> Regression:
        """Linearise each pixel's likelihood of the spectral parameters about their maps `values`.

        The components' amplitudes are fitted by GLS. The residuals are then regressed on each Wiener-filtered amplitude
        times the part of its SED's slope dH/dp that lies outside the span of the mixing matrix H.

        Parameters
        ----------
        values : (parameter, pixel) array
            The parameters' maps at this fit's nside, in the parameters' units.

        Returns
        -------
        Regression
            The gradient of ln L and the Fisher information, both per steradian, and the terms that made them.
        """
        mixing = np.ascontiguousarray(self.model.mixing(values.T, self._bands).transpose(1, 2, 0))
        slopes = np.ascontiguousarray(self.model.slopes(values.T, self._bands).transpose(1, 2, 0))
        weights = gls_weights(mixing, 1 / self.levels[None, None])[:, 0, :, 0]
        # In every sum here, i: channel, c: component, a and b: parameters, s: Stokes, p: pixel
        amplitudes = np.einsum("cip,isp->csp", weights, self._maps)
        residuals = self._maps - np.einsum("icp,csp->isp", mixing, amplitudes)
        mimicking_amplitudes = np.einsum("cip,iap->cap", weights, slopes)
        outside = slopes - np.einsum("icp,cap->iap", mixing, mimicking_amplitudes)

        templates, noise_covariance = self._templates(values, amplitudes, residuals, weights)
        discount, misfit_level = self._discount(
            outside, residuals, templates, np.einsum("icp,cip->ip", mixing, weights)
        )
        discounted = np.einsum("bap,ibp->iap", np.ascontiguousarray(discount.T), outside)
        weighted = discounted * self.sky / self.levels[:, None]
        score = (templates * np.einsum("iap,isp->asp", weighted, residuals)).sum(axis=1)
        # Where the channels' depths or the indices are not the typical ones, the two noises are not quite independent.
        score -= templates.shape[1] * np.einsum("aip,iap->ap", noise_covariance, weighted)
        template_power = np.einsum("asp,bsp->pab", templates, templates)
        information = np.einsum("iap,ibp->pab", weighted, outside)
        fisher = template_power * information
        misfit = template_power * (information @ misfit_level @ information)

        finest_variance = (_LEAST_ERROR_FRACTION * np.diff(self.model.bounds, axis=0)[0]) ** 2 * pixel_area(self.nside)
        damping = np.linalg.inv(np.eye(len(values)) + fisher * finest_variance)
        return Regression(templates, discounted, score, fisher, damping, misfit)

    def linearise(self, values: Array) -> tuple[Array, Array]:
        """Return each pixel's score and Fisher information about the SED parameters' maps `values` (parameter, pixel).

        The score (parameter, pixel) is the gradient of ln L, and the information is (parameter, parameter, pixel). Both
        are per steradian, and damped so that no pixel fixes a parameter better than 0.1% of its range.
        """
        return self.regress(values).damped()
