"""From raw bandpowers to the CMB's, with their biases and their errors: noise, separation and cosmic variance."""

from dataclasses import dataclass

import numpy as np

from ccasep.base.arrays import Array
from ccasep.base.covariance import sample_covariance
from ccasep.cosmology.theory import Theory
from ccasep.spectra.bandpowers import Bandpowers
from ccasep.spectra.decoupling import Decoupling
from ccasep.spectra.names import auto_names
from ccasep.uncertainty.control_variate import controlled
from ccasep.uncertainty.samples import CmbSamples, NoiseSamples
from ccasep.uncertainty.separation_terms import SeparationTerm

_FEWEST_TO_CONTROL = 10  # realisations; fewer would not fix the regression on the control variate
_FIDUCIAL_ROUNDS = 4  # rounds of fitting the scalar amplitude and r, and updating the variances that weight the fit


@dataclass(frozen=True)
class NoiseTerm:
    """The bias and covariance that noise gives the bandpowers by itself, without its product with the CMB."""

    bias: Array  # (spectrum, bin): D_l in uK_CMB^2
    covariance: Array  # (spectrum * bin, spectrum * bin) in uK_CMB^4, with the Monte Carlo error of the bias


def noise_bias_samples(samples: NoiseSamples, decoupling: Decoupling) -> Array:
    """Return bandpowers (realisation, spectrum, bin), D_l in uK_CMB^2, whose mean over realisations is the noise bias.

    If the simulated pseudo-spectra `samples` have a control variate (a companion spectrum of known mean), and there are
    at least ten realisations, their regression on it is subtracted. That keeps their mean and lessens their scatter, so
    they do not give the noise covariance.
    """
    noise = decoupling(samples.noise)
    if samples.control is None or len(noise) < _FEWEST_TO_CONTROL:
        return noise
    # The variate is relative to its mean, so it takes the real noise's shape in l before it is binned.
    mean_spectrum = samples.noise[:, : len(auto_names(decoupling.spin))].mean(axis=(0, 1))
    return controlled(noise, decoupling(samples.control * mean_spectrum))


def auto_spectrum_noise(samples: NoiseSamples, decoupling: Decoupling) -> NoiseTerm:
    """Return the noise bias and noise covariance of a map's auto-spectrum bandpowers, from simulated pseudo-spectra.

    The covariance is the realisations' sample covariance, plus the Monte Carlo error of the bias.
    """
    biases = noise_bias_samples(samples, decoupling)
    error_of_bias = sample_covariance(biases) / len(biases)
    return NoiseTerm(biases.mean(axis=0), sample_covariance(decoupling(samples.noise)) + error_of_bias)


def cross_spectrum_noise(samples: NoiseSamples, decoupling: Decoupling) -> NoiseTerm:
    """Return the noise term of the bandpowers between splits: a bias of zero, and their simulated covariance.

    The bias is (spectrum, bin), and the covariance (spectrum * bin, spectrum * bin) in uK_CMB^4.
    """
    if samples.half_difference is None:
        raise ValueError("cross-spectra need realisations of the splits")
    # Files of release 1.0.0 lack `crossed`. They have two equal splits, whose noises are n + d and n - d.
    crossed = samples.noise - samples.half_difference if samples.crossed is None else samples.crossed
    products = decoupling(crossed)
    return NoiseTerm(np.zeros_like(products[0]), sample_covariance(products))


def _best_scale(values: Array, template: Array, variances: Array) -> float:
    """Return the multiple of `template` that fits `values` by weighted least squares, or zero if that is negative.

    `values`, `template` and the values' `variances` are all (bin,).
    """
    weighted = template / variances
    return max(0.0, float(weighted @ values / (weighted @ template)))


@dataclass(frozen=True)
class ErrorBudget:
    """The simulations and models that give the CMB's bandpowers their biases and their covariance.

    Bandpowers are (spectrum, bin), as D_l in uK_CMB^2. Covariances are (spectrum * bin, spectrum * bin), in uK_CMB^4.
    """

    decoupling: Decoupling
    scalar: Array  # what the windows predict for the scalar spectra
    tensor: Array  # what they predict for the tensor spectra with r = 1
    noise: NoiseTerm | None  # None for maps without noise
    cmb: CmbSamples  # the simulated CMBs, as bandpowers
    separation: SeparationTerm
    instrument: Array | float = 0.0  # the covariance from the errors of the corrections for the instrument's flaws

    @classmethod
    def from_pseudo_spectra(
        cls,
        decoupling: Decoupling,
        theory: Theory,
        noise: NoiseTerm | None,
        cmb: CmbSamples,
        separation: SeparationTerm,
    ) -> "ErrorBudget":
        """Build the budget, turning the `theory` and the `cmb` samples' pseudo-spectra into bandpowers.

        The budget holds what gives the CMB's D_l their biases and covariance. `cmb` are simulated CMBs, `noise` is None
        for noiseless maps, and `separation` models the residual foregrounds.
        """
        scalar, tensor = theory.parts(decoupling.spin, decoupling.lmax)
        return cls(
            decoupling=decoupling,
            scalar=decoupling.expected(scalar),
            tensor=decoupling.expected(tensor),
            noise=noise,
            cmb=cmb.mapped(decoupling),
            separation=separation,
        )

    @property
    def _is_bb(self) -> Array:
        """A mask (spectrum, 1) that is true in the row of BB."""
        return np.array([[name == "BB"] for name in self.decoupling.names])

    def biases(self, raw: Array) -> dict[str, Array]:
        """Return the noise, foreground and leakage biases of the CMB map's `raw` bandpowers, by name.

        Leakage is the BB from E modes that the pixels alias. `raw` and each bias are (spectrum, bin), as D_l in
        uK_CMB^2. The CMB's bandpowers are `raw` less all three.
        """
        noise = self.noise.bias if self.noise else np.zeros_like(self.scalar)
        return {
            "noise_bias": noise,
            "foreground_bias": self.separation.bias(raw - noise),
            # The BB that simulated CMBs show beyond the windows' prediction: E modes that the pixels alias.
            "leakage_bias": (self.cmb.scalar.mean(axis=0) - self.scalar) * self._is_bb,
        }

    def _noise_covariance(self, amplitude: float, r: float) -> Array:
        """Return the bandpowers' covariance from the noise, and from its chance correlation with the CMB.

        The CMB has `amplitude` times the scalar spectra plus `r` times the tensor ones. The result is (spectrum * bin,
        spectrum * bin), in uK_CMB^4.
        """
        if self.noise is None:
            return np.zeros((self.scalar.size, self.scalar.size))
        return self.noise.covariance + sample_covariance(self.cmb.signal_x_noise(amplitude, r))

    def _cosmic_covariance(self, amplitude: float, r: float) -> Array:
        """Return the cosmic variance on the masked sky, plus the Monte Carlo error of BB's leakage bias.

        That bias is the BB from E modes that the pixels alias. The CMB has `amplitude` times the scalar spectra plus
        `r` times the tensor ones. The result is (spectrum * bin, spectrum * bin), in uK_CMB^4.
        """
        error_of_leakage = sample_covariance(self.cmb.scalar * self._is_bb) / len(self.cmb.scalar)
        return sample_covariance(self.cmb.signal(amplitude, r)) + error_of_leakage

    def covariances(self, amplitude: float, r: float) -> dict[str, Array]:
        """Return the noise, separation and cosmic parts of the bandpowers' covariance, by name.

        The separation part is the error of the residual foregrounds, and of the corrections for the instrument. The CMB
        has `amplitude` times the scalar spectra plus `r` times the tensor ones. Each part is
        (spectrum * bin, spectrum * bin), in uK_CMB^4.
        """
        return {
            "noise": self._noise_covariance(amplitude, r),
            "separation": self.separation.covariance(amplitude, r) + self.instrument,
            "cosmic": self._cosmic_covariance(amplitude, r),
        }

    def fiducial(self, values: Array) -> tuple[float, float]:
        """Fit the fiducial sky at which the errors are evaluated, and return its scalar amplitude and its r.

        `values` (spectrum, bin) are the debiased bandpowers, D_l in uK_CMB^2. The amplitude, a factor on the theory's
        scalar spectra, is fitted to EE or TT, and r to BB. Neither goes below zero. The fit is repeated, since its
        weights depend on both.
        """
        names = self.decoupling.names
        scalar_row = names.index("EE" if "EE" in names else "TT")
        amplitude = 1.0
        r = 0.0
        for _ in range(_FIDUCIAL_ROUNDS):
            variances = np.diag(sum(self.covariances(amplitude, r).values())).reshape(values.shape)
            without_tensors = values - r * self.tensor
            amplitude = _best_scale(without_tensors[scalar_row], self.scalar[scalar_row], variances[scalar_row])
            if "BB" in names:
                row = names.index("BB")
                without_scalars = values - amplitude * self.scalar
                r = _best_scale(without_scalars[row], self.tensor[row], variances[row])
        return amplitude, r

    def bandpowers(self, pseudo: Array) -> Bandpowers:
        """Return the CMB's debiased bandpowers, D_l in uK_CMB^2, with their windows, biases and covariances.

        `pseudo` (spectrum, l) are the pseudo-C_l of the masked CMB map in uK_CMB^2 sr, or those between its splits.
        """
        raw = self.decoupling(pseudo)
        biases = self.biases(raw)
        values = raw - sum(biases.values())
        amplitude, r = self.fiducial(values)
        return Bandpowers(
            spin=self.decoupling.spin,
            edges=self.decoupling.edges,
            values=values,
            windows=self.decoupling.windows,
            biases=biases | {"noise_bias": self.separation.noise_bias(biases["noise_bias"])},
            covariances=self.covariances(amplitude, r),
            amplitude=amplitude,
            r=r,
            realisations=len(self.cmb.scalar),
            amplification=self.decoupling.amplification,
        )
