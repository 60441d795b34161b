"""Local patterns in the channels, such as sources and the pixels of holes, and their fit by generalised least squares.

With T the patterns, C the channels' covariance and V the prior variances of the patterns' amplitudes, the fit is

    x = (T^T C^-1 T + V^-1)^-1 T^T C^-1 d.

Conjugate gradients solve it, in variables that would be independent if no two places of the sky were coupled.
"""

import logging
from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from ccasep.base.arrays import Array
from ccasep.base.matrices import transposed
from ccasep.channels.covariance import ChannelCovariance
from ccasep.sphere.harmonics import analyse, analyse_precisely, degrees_and_orders, synthesise
from ccasep.sphere.pixels import npix, pixel_area
from ccasep.sphere.points import alm_of_points, values_at

log = logging.getLogger(__name__)

_TOLERANCE = 0.015  # the rms error that is left in the amplitudes, in their own sigmas
_MAX_ITERATIONS = 300
# The search uses quick transforms, which are poor near HEALPix's poles. Each further pass corrects it by exact ones.
_MAX_PASSES = 6
_MAX_LAST_STEP = 0.1  # in the same sigmas: a last pass that still moves the amplitudes more has not converged


class Templates(ABC):
    """Patterns at some places of the sky. Each place has the same few terms, with an amplitude in I, or in Q and U.

    The fit's variables (place, term, stokes) are scaled and mixed so that each has an error of about one.
    """

    def __init__(self, variances: Array, information: Array, spin: int) -> None:
        """Set up the variables, from the amplitudes' prior `variances` (place, term), which may be zero.

        `information` (term, term) is the Fisher matrix of the amplitudes at one place, and `spin` is 0 or 2.
        """
        self.spin = spin
        self.shape = (*variances.shape, 2 if spin else 1)
        rms = np.sqrt(variances)
        eigenvalues, eigenvectors = np.linalg.eigh(rms[..., None] * information * rms[:, None])
        # (place, term, term): from the variables to the amplitudes over their prior rms, and to the amplitudes
        self.to_unit_prior = eigenvectors / np.sqrt(1 + eigenvalues.clip(0))[:, None]
        self.to_amplitudes = rms[..., None] * self.to_unit_prior

    @abstractmethod
    def add_signal(self, amplitudes: Array, alms: Array, *, exact: bool) -> None:
        """Add T x to the coefficients `alms` (channel, field, lm) in uK_CMB, for `amplitudes` (place, term, stokes).

        Unless `exact` is set, a quicker transform may be used, whose adjoint is `project`.
        """

    @abstractmethod
    def project(self, alms: Array) -> Array:
        """Return T^T a, (place, term, stokes): each pattern's product with the coefficients (channel, field, lm)."""


class PixelTemplates(Templates):
    """Free values in some HEALPix pixels of each channel. An amplitude is a value times the area, in uK_CMB sr."""

    def __init__(
        self, pixels: Array, variances: Array, windows: Array, information: Array, *, nside: int, spin: int
    ) -> None:
        """Set up a template for each channel in each of the RING `pixels` (place,) at `nside`.

        `variances` (place, channel) are the amplitudes' prior variances, in uK_CMB^2 sr^2. `windows` (channel, field,
        l) are the factors that each map's harmonic coefficients were multiplied by. `information` (channel, channel) is
        the Fisher matrix of the channels' amplitudes in one pixel.
        """
        super().__init__(variances, information, spin)
        self._pixels = pixels
        self._nside = nside
        self._lmax = windows.shape[-1] - 1
        self._degrees = degrees_and_orders(self._lmax)[0]
        self._windows = windows.astype(np.float32)
        self._channels = np.flatnonzero(variances.any(axis=0))

    def add_signal(self, amplitudes: Array, alms: Array, *, exact: bool) -> None:
        """Add maps with `amplitudes` (place, channel, stokes) to the coefficients `alms` (channel, field, lm).

        With `exact`, the transform has the iterations that the channels' own maps had.
        """
        transform = analyse_precisely if exact else analyse
        maps = np.zeros((self.shape[-1], npix(self._nside)), np.float32)
        for channel in self._channels:
            maps[:, self._pixels] = amplitudes[:, channel].T / pixel_area(self._nside)
            alms[channel] += transform(maps, self._lmax, spin=self.spin) * self._windows[channel][:, self._degrees]

    def project(self, alms: Array) -> Array:
        """Return the pixels' values (place, channel, stokes) of the windowed coefficients (channel, field, lm)."""
        values = np.zeros(self.shape)
        for channel in self._channels:
            windowed = alms[channel] * self._windows[channel][:, self._degrees]
            values[:, channel] = synthesise(windowed, self._nside, spin=self.spin)[:, self._pixels].T
        return values


class SourceTemplates(Templates):
    """Point sources seen through the channels' beams. The terms are a few SEDs, and their amplitudes are in Jy."""

    def __init__(
        self, vectors: Array, variances: Array, responses: Array, covariance: ChannelCovariance, *, spin: int
    ) -> None:
        """Set up a template for each SED of the sources at the unit `vectors` (place, 3).

        `variances` (place, term) are the amplitudes' prior variances in Jy^2. `responses` (term, channel, l) are each
        SED times the channel's transfer function, in uK_CMB sr per Jy.
        """
        super().__init__(variances, covariance.information(responses), spin)
        self._vectors = vectors
        self._lmax = responses.shape[-1] - 1
        self._degrees = degrees_and_orders(self._lmax)[0]
        self._responses = responses

    def add_signal(self, amplitudes: Array, alms: Array, *, exact: bool) -> None:
        """Add sources with `amplitudes` (place, term, stokes) in Jy to the coefficients `alms` (channel, field, lm).

        Their transform is always exact.
        """
        for fluxes, responses in zip(amplitudes.transpose(1, 2, 0), self._responses, strict=True):
            points = alm_of_points(fluxes, self._vectors, self._lmax, spin=self.spin)
            for alm, response in zip(alms, responses, strict=True):
                alm += response[self._degrees] * points

    def project(self, alms: Array) -> Array:
        """Return each SED's beam-weighted sum over the channels' `alms` at each source, as (place, term, stokes)."""
        values = []
        for responses in self._responses:
            total = np.zeros(alms.shape[1:], complex)
            for alm, response in zip(alms, responses, strict=True):
                total += response[self._degrees] * alm
            values.append(values_at(total, self._vectors, spin=self.spin))
        return np.transpose(values, (2, 0, 1))


def fitted_signal(
    alms: Array, templates: Sequence[Templates], covariance: ChannelCovariance, rng: np.random.Generator | None = None
) -> Array:
    """Fit all the `templates` to the channels together, and return their signal (channel, field, lm) in uK_CMB.

    `alms` (channel, field, lm) are the channels' coefficients in uK_CMB. With `rng`, the priors' means are drawn from
    the priors. If `alms` are the data less a simulation, the result is then a draw from the signal's posterior.
    """
    from scipy.sparse.linalg import LinearOperator, cg  # slow to import

    ends = np.cumsum([np.prod(group.shape) for group in templates])

    def parts(vector: Array) -> list[tuple[Templates, Array]]:
        """Pair each group of templates with its variables (place, term, stokes) in the flat `vector`."""
        return [
            (group, x.reshape(group.shape)) for group, x in zip(templates, np.split(vector, ends[:-1]), strict=True)
        ]

    def signal(vector: Array, exact: bool = False) -> Array:
        """Return the channels' coefficients (channel, field, lm) for the flat `vector` of variables."""
        total = np.zeros_like(alms)
        for group, variables in parts(vector):
            group.add_signal(group.to_amplitudes @ variables, total, exact=exact)
        return total

    def projected(coefficients: Array) -> Array:
        """Return T^T C^-1 a as a flat vector in the fit's variables, for the channels' `coefficients`."""
        weighted = covariance.solve(coefficients)
        return np.concatenate([transposed(g.to_amplitudes) @ g.project(weighted) for g in templates], axis=None)

    def from_prior(vector: Array, means: Sequence[Array | float]) -> Array:
        """Return the priors' pull on the flat `vector`, given each group's prior `means` in units of its prior rms."""
        pairs = zip(parts(vector), means, strict=True)
        return np.concatenate(
            [transposed(g.to_unit_prior) @ (m - g.to_unit_prior @ x) for (g, x), m in pairs], axis=None
        )

    zero_means = [0.0] * len(templates)
    means = [rng.standard_normal(group.shape) for group in templates] if rng else zero_means
    size = int(ends[-1])
    precision = LinearOperator((size, size), lambda x: projected(signal(x)) - from_prior(x, zero_means), dtype=float)
    solution = np.zeros(size)
    fitted = np.zeros_like(alms)
    for _ in range(_MAX_PASSES):
        target = projected(alms - fitted) + from_prior(solution, means)
        step, unconverged = cg(precision, target, rtol=0, atol=_TOLERANCE * np.sqrt(size), maxiter=_MAX_ITERATIONS)
        if not step.any():
            break
        solution += step
        fitted = signal(solution, exact=True)
    if unconverged or np.linalg.norm(step) > _MAX_LAST_STEP * np.sqrt(size):
        log.warning("the fit of the sources and holes did not converge, so some of their signal may be left")
    return fitted
