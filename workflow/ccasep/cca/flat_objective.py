"""The paper's two forms of CCA, harmonic and pixel, as least squares on the second moments of flat patches."""

from functools import cached_property

import numpy as np

from ccasep.base.arrays import Array
from ccasep.cca.flat import FlatPatches
from ccasep.cca.flat_design import FlatDesign
from ccasep.cca.least_squares import LeastSquares
from ccasep.cca.objective import LEAST_FREEDOM, inverse_rms, less_noise
from ccasep.cca.search import Minimum, minimise
from ccasep.emission.mixing import SkyModel


class FlatObjective(LeastSquares):
    """The least-squares `PatchObjective` of flat patches: eq. 26 for multipole bins, and eq. 14 for shifts.

    Unlike eq. 14 as printed, each channel is divided by its noise rms, so that the result does not depend on its unit.
    The equations are those of Ricciardi et al. (2010), and a shift is a spatial lag between two channels' maps.
    """

    def __init__(self, design: FlatDesign, model: SkyModel, centres: Array, stabiliser: float) -> None:
        """Cut out the patches at `centres`, and measure the second moments between channels and their noise bias.

        `centres` is (patch, 2): longitude and latitude in degrees. `stabiliser` is lambda of eq. 26, the dimensionless
        weight of the penalty on the sources' (components') power spectra.
        """
        statistics = design.statistics
        self._patches = FlatPatches(design, centres)
        self._all_rows = np.arange(len(centres))
        self.abscissa = statistics.abscissa
        self.noise = self._patches.noise
        self.signal = less_noise(self._patches.moments - self._patches.shared_noise, self.noise)
        # With no more channels than components, any mixing matrix fits, so such a statistic is left out.
        self._spare_channels = np.maximum(statistics.usable.sum(axis=1) - len(model.components), 0)
        usable = statistics.usable & (self._spare_channels > 0)[:, None]

        noise = self.noise
        counts = self._patches.counts
        self._is_power = np.ones(len(usable), bool)  # whether a statistic is a variance, as chi-squared needs
        if design.in_pixels:
            # Every shift counts alike, in units of the noise at no shift.
            noise = noise[:, :1]
            counts = np.repeat(counts[:, :1], len(usable), axis=1)
            self._is_power[1:] = False
        bands = [channel.band for channel in design.channels]
        whitening = inverse_rms(noise, usable)
        super().__init__(self.signal, whitening, counts, model=model, bands=bands, stabiliser=stabiliser)

    @cached_property
    def minimum(self) -> Minimum:
        """The best-fit spectral parameters of each patch, with the Hessian there and the reason for any failure."""
        return minimise(self, len(self._all_rows), self.model)

    def gradient_covariance(self) -> Array:
        """Return the covariance (patch, parameter, parameter) that noise gives the objective's gradient at the minimum.

        The gradient is by the SED parameters. Its covariance sets their errors, and is propagated from each patch's
        data and noise map. The paper's error covariance (eq. 20) leaves out the products of signal and noise, which
        dominate, so that serves only to weight the fit.
        """
        left, right = self.gradient_factors(self.minimum.values)
        return self._patches.scatter(left, right)

    def chi2_reduced(self, values: Array) -> Array:
        """Return each patch's reduced chi-squared (patch,) at the spectral parameters `values` (patch, parameter).

        It is the noise-whitened power outside the span of the mixing matrix, per mode and per channel beyond the number
        of components. Noise alone gives about one. Pixel CCA uses only the covariances at zero spatial shift for it.
        """
        counts = self.counts * self._is_power
        excess = (counts * self.unexplained(values)).sum(axis=1)
        freedom = (counts * self._spare_channels).sum(axis=1)
        return 1 + excess / np.maximum(freedom, LEAST_FREEDOM)
