"""A control variate, which lessens the Monte Carlo error of the noise bias.

The Monte Carlo's noise draws, weighted and masked but neither filtered nor smoothed, are independent from pixel to
pixel, so their pseudo-spectrum has an exactly known, flat mean. It scatters almost as the real one does, and costs only
one more transform.
"""

import numpy as np

from ccasep.base.arrays import Array
from ccasep.base.stokes import unpack
from ccasep.noise.model import GaussianNoise
from ccasep.spectra.names import auto_names
from ccasep.spectra.pseudo import QuadraticEstimator, pseudo_spectra
from ccasep.sphere.harmonics import analyse
from ccasep.uncertainty.experiment import Experiment


class ControlVariate:
    """A source of noise realisations, each with a white-noise pseudo-spectrum whose mean is known exactly."""

    def __init__(self, experiment: Experiment, estimator: QuadraticEstimator, noises: list[GaussianNoise]) -> None:
        """Set up the channels' masked CMB weights, and compute the exact mean power of white noise through them.

        That known mean makes the white noise's pseudo-spectrum a control variate for the simulated noise bias.
        `experiment` is the GLS separation, and `noises` has the noise model of each of its channels, in their order.
        """
        self._experiment = experiment
        self._noises = noises
        self._lmax = estimator.lmax
        separator = experiment.separator
        # One set of weights stands for all multipoles: that of the filters a third of the way up.
        filters = separator.noise_filters[..., estimator.lmax // 3].astype(np.float32)
        # b: band, i: channel, s: Stokes out, t and u: Stokes in, p: pixel
        self._weights = np.einsum("bi,bsitp->istp", filters, experiment.cmb_weights.values[:, 0])
        self._weights *= estimator.mask.astype(np.float32)
        trace = sum(
            np.einsum("stp,tup,sup->p", weights, unpack(noise.level * noise.coverage), weights)
            for weights, noise in zip(self._weights, noises, strict=True)
        )
        self._mean_power = np.mean(trace, dtype=float) / separator.stokes

    @classmethod
    def if_possible(cls, experiment: Experiment, estimator: QuadraticEstimator) -> "ControlVariate | None":
        """Return the control variate, or None unless all the noise is Gaussian and drawn in the separation's pixels.

        The variate is a white-noise pseudo-spectrum of known mean, which lessens the Monte Carlo error of the CMB map's
        noise bias. `experiment` is the GLS separation that makes that map.
        """
        channels = experiment.separator.channels
        noises = [c.noise for c in channels if isinstance(c.noise, GaussianNoise) and c.noise.drawn_on_own_grid]
        return cls(experiment, estimator, noises) if len(noises) == len(channels) else None

    def draw(self, index: int) -> tuple[list[Array], Array]:
        """Draw noise realisation number `index` of every channel, together with its control variate.

        Returns
        -------
        draws : list of (field, coefficient) arrays
            Each channel's noise a_lm in uK_CMB, the same as `Experiment.draws` gives.
        departure : (spectrum, l) array
            The variate: the unsmoothed noise's pseudo-C_l less its exact mean, over the mean auto-spectrum. It is
            dimensionless, and its mean is zero.
        """
        separator = self._experiment.separator
        unsmoothed = np.zeros(self._weights.shape[2:], np.float32)
        draws = []
        for weights, noise in zip(self._weights, self._noises, strict=True):
            unit = noise.draw_unit(self._experiment.seed, index)
            # s and t: Stokes out and in, p: pixel
            unsmoothed += np.einsum("stp,tp->sp", weights, noise.white_pixels(unit))
            draws.append(noise.coefficients(unit, self._experiment.seed, index))
        spin = separator.spin
        alm = analyse(unsmoothed, self._lmax, spin=spin)
        departure = pseudo_spectra(alm, alm, spin) / self._mean_power
        # EB has a mean of zero already, as has every multipole below the spin.
        departure[: len(auto_names(spin)), spin:] -= 1
        return draws, departure


def controlled(samples: Array, controls: Array) -> Array:
    """Subtract from Monte Carlo samples their regression on control variates, which leaves less scatter.

    Parameters
    ----------
    samples : (realisation, ...) array
        The quantities whose mean is wanted. Each has its own regression slope.
    controls : (realisation, ...) array
        One control for each sample, with an expectation of zero.

    Returns
    -------
    (realisation, ...) array
        samples - slope * controls, with the unit and the expectation of `samples`.
    """
    sample_scatter = samples - samples.mean(axis=0)
    control_scatter = controls - controls.mean(axis=0)
    slope = (sample_scatter * control_scatter).sum(axis=0) / np.maximum((control_scatter**2).sum(axis=0), 1e-300)
    return samples - slope * controls
