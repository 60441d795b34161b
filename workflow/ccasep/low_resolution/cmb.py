"""The separated CMB on the largest scales, d = R a + noise + foregrounds, with the covariance of each term."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from ccasep.base.arrays import Array
from ccasep.base.matrices import symmetrised
from ccasep.channels.channel import Channel, shared_pairs
from ccasep.channels.flaw_patterns import error_patterns
from ccasep.low_resolution.slepian import SlepianBasis
from ccasep.sphere.modes import Modes


def covariance_of(response: Array, variances: Array) -> Array:
    """Return the covariance R S R^T, (n, n) in double precision, of a linear response to independent modes.

    `response` is R (n, mode), and `variances` (mode,) is the diagonal of S, such as each mode's C_l.
    """
    square_root = response * np.sqrt(variances)
    return square_root @ square_root.T


@dataclass(frozen=True)
class LowResolutionCmb:
    """The separated CMB on the largest scales, d = R a + noise + foregrounds, for the true CMB's harmonic modes a.

    Vectors are amplitudes of the functions of a `SlepianBasis`, in uK_CMB. Covariances are in uK_CMB^2, and matrices
    are stored in single precision.
    """

    spin: int  # 0 for I, 2 for Q and U
    lmax: int  # the band limit of the Slepian functions
    inner_lmax: int  # the highest multipole of the true CMB that reaches the data
    basis: Array  # (function, mode up to lmax): the Slepian functions, in real harmonic modes
    window: Array  # (l,): the beam times any filter, which `response` includes
    response: Array  # (function, mode up to inner_lmax): R, the data's response to the true CMB's modes
    data: Array  # (function,): d
    splits: Array  # (split, function): d of each split; there may be none
    shares: Array  # (split,): the splits' weights in the data, which sum to one
    noise: Array  # (function, function): the noise covariance of d
    # The separation's error is the sum of these covariances, and of the outer products of these templates.
    foregrounds: Array  # (part, function, function): one part for each region of the moment fit, or one for the GLS
    templates: Array  # (template, function): patterns whose amplitudes have a unit Gaussian prior
    foreground_width: float  # the one-sigma error in the logarithm of the foregrounds' power
    # With moments, these tie each part to its region's fit (see `RegionResidual`): the channels' weights
    # (region, channel), and the weights (region, bin) that take a residual's binned power to a factor on its part.
    channel_weights: Array = field(default_factory=lambda: np.zeros((0, 0)))
    bin_weights: Array = field(default_factory=lambda: np.zeros((0, 0)))

    @property
    def modes(self) -> Modes:
        """The real harmonic modes of the true CMB to which the low-resolution map responds, up to `inner_lmax`.

        That is beyond the map's own band limit, since the mask couples multipoles.
        """
        return Modes(self.inner_lmax, self.spin)

    @property
    def _template_covariance(self) -> Array:
        """The covariance (function, function), in uK_CMB^2, of the error templates: the sum of their outer products.

        An error template is a pattern in the CMB map whose amplitude is unknown, with a unit Gaussian prior. The axes
        run over the map's Slepian functions.
        """
        return covariance_of(self.templates.T, np.ones(len(self.templates)))

    @property
    def known_covariance(self) -> Array:
        """The covariance of noise plus error templates, which no fit rescales: (function, function) in uK_CMB^2.

        An error template is a pattern in the CMB map whose amplitude is unknown, with a unit Gaussian prior. The axes
        run over the map's Slepian functions. The covariance omits the CMB and the residual foregrounds' Gaussian
        fields.
        """
        return self.noise + self._template_covariance

    @property
    def separation(self) -> Array:
        """The covariance of the separation's error, from residual foregrounds and error templates, in uK_CMB^2.

        It is (function, function), over the Slepian functions of the low-resolution CMB map, and omits the noise. An
        error template is a pattern in the CMB map whose amplitude is unknown, with a unit Gaussian prior.
        """
        return self.foregrounds.sum(axis=0, dtype=float) + self._template_covariance

    def signal(self, spectra: Array, multipoles: range | None = None) -> Array:
        """Return the covariance R S R^T that a CMB with these power spectra gives the low-resolution map.

        R is the map's response to the true CMB's harmonic modes, and S is diagonal with their C_l.

        Parameters
        ----------
        spectra : (field, l) array
            C_l of TT, or of EE and BB, in uK_CMB^2 sr, without a beam, up to `inner_lmax` at least.
        multipoles
            If given, only these contribute.

        Returns
        -------
        (function, function) array
            Between the amplitudes of the Slepian functions, in uK_CMB^2.
        """
        variances = self.modes.spread(spectra)
        used = variances > 0
        if multipoles is not None:
            used &= np.isin(self.modes.degrees, multipoles)
        return covariance_of(self.response[:, used], variances[used])


def combine(
    slepian: SlepianBasis,
    channels: Sequence[Channel],
    operator_of: Callable[[int], Array],
    *,
    splits: bool,
    subtracted: Sequence[Array] = (),
) -> tuple[Array, Array, Array]:
    """Apply a linear operator W to each channel x and sum over the channels, with the sum's noise covariance.

    Inner modes are real harmonic modes up to the channels' band limit, which is up to twice the CMB map's.

    Parameters
    ----------
    slepian
        Gives the common beam, and the "inner" harmonic modes on which the operators act.
    operator_of
        Takes a channel's index to its W (row, inner mode), which acts on its map at the common beam.
    splits
        Whether the channels' splits (maps of parts of the data, with independent noise) are combined too.
    subtracted : sequence of (inner mode,) arrays
        If given, what is first subtracted from each channel and its splits, in uK_CMB at the common beam.

    Returns
    -------
    sums : (1 + split, row) array
        The sum of W x, in uK_CMB: first for the maps, and then for each split.
    noise : (row, row) array
        The sum of W N W^T for the maps, with any noise that channels share, in uK_CMB^2.
    unmeasured : (template, row) array
        W times each pattern to which a channel's own noise matrix gives no weight, and then times each independent
        error of the corrections for the instrument's flaws, in uK_CMB. There may be none.
    """
    total = noise = np.zeros(())
    unmeasured = []
    from_flaws = []
    pairs = shared_pairs(channels)
    square_roots = {}  # of the noise of the channels that share some
    for index, channel in enumerate(channels):
        operator = operator_of(index)
        maps = [slepian.smoothed(channel, alm) for alm in (channel.alm, *(channel.splits if splits else ()))]
        vectors = np.array(maps) - (subtracted[index] if subtracted else 0)
        total = total + (vectors @ operator.T).astype(float)
        patterns, loadings = error_patterns(channel)
        if patterns:
            from_flaws.append(loadings.T @ ([slepian.smoothed(channel, alm) for alm in patterns] @ operator.T))
        operator = operator * slepian.filter_of(channel)
        noise = noise + channel.noise.covariance_through(operator, slepian.inner).astype(float)
        unmeasured.append(channel.noise.unmeasured_through(operator, slepian.inner))
        if any(index in (pair.first, pair.second) for pair in pairs):
            square_roots[index] = channel.noise.square_root_through(operator, slepian.inner)
    for pair in pairs:
        correlation = pair.correlation[slepian.inner.degrees].astype(np.float32)
        noise = noise + symmetrised(square_roots[pair.first] * correlation @ square_roots[pair.second].T)
    if from_flaws:
        unmeasured.append(np.sum(from_flaws, axis=0))
    return total, noise, np.concatenate(unmeasured)
