"""What the separation does to bandpowers: the foreground that it leaves in them, and the error of that."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ccasep.base.arrays import Array
from ccasep.base.covariance import sample_covariance
from ccasep.moments.cleaning import CleanedSpectra
from ccasep.spectra.decoupling import Decoupling
from ccasep.uncertainty.samples import PerturbedSamples


class SeparationTerm(Protocol):
    """Bandpowers are (spectrum, bin) in uK^2, and covariances run over them flattened."""

    def bias(self, without_noise: Array) -> Array:
        """The foreground in the CMB map's bandpowers, given those less their noise bias."""

    def noise_bias(self, of_map: Array) -> Array:
        """Return the noise bias that was subtracted to give the final bandpowers, given that of the CMB map."""

    def covariance(self, amplitude: float, r: float) -> Array:
        """What it adds to the covariance from noise and cosmic variance, for a CMB of these amplitudes."""


@dataclass(frozen=True)
class PerturbationTerm:
    """The separation's bias and error, as perturbed index maps predict them if the Galaxy obeys the fitted laws."""

    samples: PerturbedSamples  # decoupled

    def bias(self, without_noise: Array) -> Array:
        """The mean power of the change in the map."""
        foreground = self.samples.residual.mean(axis=0)
        if self.samples.noise_correlation is not None:
            foreground = foreground + self.samples.noise_correlation.mean(axis=0)
        return foreground

    def noise_bias(self, of_map: Array) -> Array:
        """Return the CMB map's own, since the bandpowers are that map's."""
        return of_map

    def covariance(self, amplitude: float, r: float) -> Array:
        """The scatter over perturbed index maps, and the doubt about the bias that they imply."""
        residual = self.samples.residual.mean(axis=0)
        # No data test the prediction, so its amplitude is marginalised with a prior as wide as the residual itself.
        covariance = sample_covariance(self.samples.change) + np.outer(residual, residual)
        if (correlation := self.samples.noise_correlation) is not None:
            covariance += sample_covariance(correlation) / len(correlation)
        return covariance


@dataclass(frozen=True)
class MomentTerm:
    """The separation's bias and error, as the channels' cross-spectra measure them.

    The bandpowers become those of `CleanedSpectra`.
    The CMB map and its noise bias cancel out of them. The map supplies only the simulations behind their errors.
    """

    cleaned: CleanedSpectra
    decoupling: Decoupling
    # Mean pseudo-spectra (spectrum, l) of the CMB map's simulations: its noise, scalar modes, and tensors for r = 1
    map_noise: Array
    scalar: Array
    tensor: Array
    sky_fraction: float  # the effective one
    noise_scatter: float  # that of `ChannelSpectra`
    cross: bool = False  # whether the spectra are between splits, and so have no noise bias

    def bias(self, without_noise: Array) -> Array:
        """All that the map has beyond the cleaned spectra."""
        return without_noise - self.decoupling(self.cleaned.cmb)

    def noise_bias(self, of_map: Array) -> Array:
        """Return that of each bin's own combination of the channels."""
        return np.zeros_like(of_map) if self.cross else self.decoupling(self.cleaned.noise)

    def _variances(self, sky: Array, noise: Array) -> Array:
        """Knox's (1995), of pseudo-spectra (spectrum, l) with these mean parts: 2 (T^2 + k N^2) / modes for EE and BB.

        T is the total power, N the noise and k `noise_scatter`.
        """
        totals = (sky + noise)[:2]
        autos = 2 * (totals**2 + self.noise_scatter * noise[:2] ** 2)
        between = totals.prod(axis=0) + self.noise_scatter * noise[:2].prod(axis=0)
        return np.array([*autos, between]) / ((2 * np.arange(sky.shape[1]) + 1) * self.sky_fraction)

    def covariance(self, amplitude: float, r: float) -> Array:
        """The error of the moments' fitted power, and the sample variance of all that the CMB map would not have."""
        cmb = amplitude * self.scalar + r * self.tensor
        of_map = self._variances(cmb, self.map_noise)
        further = (self._variances(cmb + self.cleaned.foregrounds, self.cleaned.noise) - of_map).clip(0)
        operator = self.decoupling.operator.reshape(-1, further.size)
        errors = self.decoupling(self.cleaned.errors).reshape(len(self.cleaned.errors), -1)
        return errors.T @ errors + operator * further.ravel() @ operator.T
