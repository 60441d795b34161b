"""Models of a channel's noise: its level over the sky, its power spectrum, and how to draw realisations of it.

A noise "level" is the pixel covariance times the pixel's area, in uK_CMB^2 sr. For uniform white noise it equals N_l.
See docs/methods/noise.md.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from ccasep.base.arrays import Array
from ccasep.base.lazy import LazyArrays
from ccasep.base.seeds import stream
from ccasep.base.stokes import cholesky_matrices, covariance_cholesky, draw_unit, mean_variance, times_cholesky, unpack
from ccasep.noise.sharing import SharedNoise
from ccasep.noise.spectrum import NoiseSpectrum
from ccasep.sphere.harmonics import analyse, analyse_precisely, filtered, resize, with_relative_power
from ccasep.sphere.modes import Modes
from ccasep.sphere.pixels import nside_of, pixel_area, regrade

_UNIFORM_TOLERANCE = 1e-5  # a noise level that varies over the sky by a smaller fraction is uniform, but for rounding


@dataclass(frozen=True)
class NoiseModel(ABC):
    """The noise of one channel: an isotropic field, scaled by the local depth, and then filtered.

    The field has the power spectrum `spectrum`. It is multiplied by the square root of `level` where there are data,
    and its harmonic coefficients are then multiplied by `window`. Subclasses differ in how realisations are made.
    """

    # (packed, pixel) in uK_CMB^2 sr, with rows QQ, QU, UU or the one row II: the pixel covariance times the pixel's
    # area, so the same at any nside. In the gaps it has modest values, so that weights stay finite there.
    level: Array
    coverage: Array  # (pixel,): the fraction of each pixel that holds valid data
    spectrum: NoiseSpectrum  # the noise power spectrum, over that of white noise of this level
    window: Array  # (field, l): the filter on the finished map's amplitude, such as a smoothing or a band limit
    shared: SharedNoise | None = field(default=None, kw_only=True)  # None if no other channel has any of this noise

    @property
    def lmax(self) -> int:
        """The highest multipole of the noise realisations."""
        return self.window.shape[1] - 1

    @property
    def transfers(self) -> Array:
        """The noise's amplitude spectrum (field, l), sqrt(N_l / level), for T, or for E and B.

        It is one for unfiltered white noise, and holds where the level (variance times pixel area) varies slowly.
        """
        return np.sqrt(self.spectrum.relative_power) * self.window

    @property
    def transfer(self) -> Array:
        """The noise's amplitude spectrum (l,), sqrt(N_l / level), for I, or for Q or U, which are half E and half B.

        The level is the variance times the pixel's area, so this is one for unfiltered white noise.
        """
        return np.sqrt(np.mean(self.transfers**2, axis=0))

    @property
    def level_at_mean_hits(self) -> float:
        """The white-noise level (variance times pixel area) at the mean number of hits, in uK_CMB^2 sr.

        It is the harmonic mean, over the sky that has data, of the level of I or of the mean level of Q and U.
        """
        return float(1 / np.average(1 / mean_variance(self.level), weights=self.coverage.astype(float)))

    @abstractmethod
    def draw(self, seed: int, index: int, *, difference: int = 0) -> Array:
        """Return the harmonic coefficients of one realisation of the channel's noise.

        Parameters
        ----------
        seed, index
            The run's random seed, and the number of the realisation.
        difference
            0 gives the noise of the map. Each value from 1 up gives another independent draw with the same covariance,
            from which the differences between splits are simulated.

        Returns
        -------
        (field, coefficient) array
            T, or E and B, in uK_CMB, up to the model's `lmax`.
        """

    def accurate_to(self, lmax: int) -> Self:
        """Return a version of this model whose draws have the power of the data's noise at least up to `lmax`.

        By default that is the model itself.
        """
        return self

    def gaussian(self, channel: str, spin: int) -> "GaussianNoise":
        """Return a model with this level and spectrum whose realisations are Gaussian draws, of which there is no end.

        The name `channel` selects its random numbers, and `spin` is 0 for I, or 2 for Q and U.
        """
        common = (self.level, self.coverage, self.spectrum, self.window)
        return GaussianNoise(*common, spin, channel, nside_of(self.level), self.lmax, shared=self.shared)

    def unmeasured_through(self, operator: Array, modes: Modes) -> Array:
        """Apply a linear `operator` (n, mode) to the patterns that the map does not measure, giving (template, n).

        The operator acts on the real harmonic `modes`. A template is a pattern on the sky to which an inverse
        noise matrix gives no weight. This model has no such matrix, so the result is empty.
        """
        return np.zeros((0, len(operator)))

    def _onto_unit_pixels(self, operator: Array, modes: Modes) -> Iterator[Array]:
        """Yield each row of an `operator` (n, mode) as the map (stokes, pixel) of its weights on unit white noise."""
        cholesky = cholesky_matrices(self.level) * np.sqrt(self.coverage)
        transposed_cholesky = cholesky.swapaxes(0, 1).astype(np.float32)
        for row in operator:
            # s and t: Stokes out and in, p: pixel
            yield np.einsum("stp,tp->sp", transposed_cholesky, modes.synthesise(row, nside_of(cholesky)))

    def square_root_through(self, operator: Array, modes: Modes) -> Array:
        """Return the response (n, mode), in uK_CMB, of linear combinations of the channel to its unit noise field.

        That field is the isotropic one that the depth scales, with a power of one in each of the real harmonic `modes`.
        `operator` (n, mode) gives the combinations, in single precision. Two channels' responses, with their fields'
        correlation between them, give the noise covariance of the one's combinations with the other's.
        """
        operator = operator * modes.spread(self.window).astype(np.float32)
        responses = np.array([modes.analyse(unit) for unit in self._onto_unit_pixels(operator, modes)])
        return responses * np.sqrt(modes.spread(self.spectrum.relative_power)).astype(np.float32)

    def covariance_through(self, operator: Array, modes: Modes) -> Array:
        """Return the noise covariance W N W^T of linear combinations W of the channel's harmonic coefficients.

        It is computed exactly, with no random draws.

        Parameters
        ----------
        operator : (n, mode) array
            W, in single precision.
        modes
            The real harmonic modes on which W acts.

        Returns
        -------
        (n, n) array
            In uK_CMB^2, if W is dimensionless.
        """
        operator = operator * modes.spread(self.window).astype(np.float32)
        level = self.level * self.coverage
        if np.allclose(
            unpack(level).T, level[0, 0] * np.eye(modes.fields), rtol=0, atol=_UNIFORM_TOLERANCE * level[0, 0]
        ):
            operator *= np.sqrt(level[0, 0] * modes.spread(self.spectrum.relative_power)).astype(np.float32)
            return operator @ operator.T
        # A draw is A z for unit normal z, so N = A A^T. Each row of W goes through A^T, and then through A.
        cholesky = covariance_cholesky(self.level) * np.sqrt(self.coverage)
        times_noise = np.empty_like(operator)
        for unit, result in zip(self._onto_unit_pixels(operator, modes), times_noise, strict=True):
            result[:] = modes.analyse(
                times_cholesky(cholesky, with_relative_power(unit, self.spectrum.relative_power**2, spin=modes.spin))
            )
        covariance = times_noise @ operator.T
        return (covariance + covariance.T) / 2


def _noise_stream(seed: int, channel: str, index: int, difference: int) -> np.random.Generator:
    """Return the random generator of one channel's noise realisation `index`, or of its `difference` of splits.

    `difference` is 0 for the whole map's noise, and 1, 2... for the independent draws that set its data splits apart.
    """
    purpose = ("noise", "difference")[difference] if difference < 2 else f"difference {difference}"
    return stream(seed, purpose, channel, index)


@dataclass(frozen=True)
class GaussianNoise(NoiseModel):
    """A noise model whose realisations are Gaussian draws from its level and its power spectrum."""

    spin: int  # 0 for I, 2 for Q and U
    channel: str  # the channel's name, which selects its random numbers
    map_nside: int  # of the channel's own map
    map_lmax: int  # the band limit to which that map was transformed
    draw_nside: int | None = None  # of the pixels in which noise is drawn; by default the nside of `level`
    iterate: bool = False  # whether draws are transformed with the iterations that the map was

    def accurate_to(self, lmax: int) -> Self:
        """Return a version of this model whose draws have the power of the data's noise at least up to `lmax`.

        Below l = 2 nside, one transform without iterations, on any grid, gives noise its true power to 0.1%. Beyond it
        the power depends on the grid and on the iterations, so the draws then follow the channel's own map in both.
        """
        if lmax > 2 * self.map_nside:
            return replace(self, draw_nside=self.map_nside, iterate=True)
        if lmax > 2 * nside_of(self.level):
            return replace(self, draw_nside=2 * nside_of(self.level))
        return self

    def gaussian(self, channel: str, spin: int) -> "GaussianNoise":
        """Return this model, whose draws are Gaussian already, with the random numbers of the name `channel`."""
        return replace(self, channel=channel)

    @property
    def drawn_on_own_grid(self) -> bool:
        """Whether noise is drawn at the nside of the model's map of noise `level`, and not at another `draw_nside`."""
        return self.draw_nside in (None, nside_of(self.level))

    @cached_property
    def _square_root(self) -> Array:
        """The Cholesky factor (packed, pixel), in uK_CMB, of the white-noise covariance in each pixel of a draw.

        The packed axis is its lower triangle: three rows for Q and U, or one for I. It is zero in the gaps. The data
        have only a smooth continuation there, which reaches no valid pixel.
        """
        nside = self.draw_nside or nside_of(self.level)
        cholesky = covariance_cholesky(regrade(self.level, nside) / np.float32(pixel_area(nside)))
        return cholesky * np.sqrt(regrade(self.coverage, nside))

    def draw_unit(self, seed: int, index: int, *, difference: int = 0) -> Array:
        """Return the unit normal numbers (stokes, pixel) from which `draw` makes the realisation of these arguments.

        `index` numbers the noise realisation. `difference` is 0 for the whole map, and 1, 2... for the draws that set
        its data splits apart.
        """
        return draw_unit(self._square_root, _noise_stream(seed, self.channel, index, difference))

    def white_pixels(self, unit: Array) -> Array:
        """Scale unit normal numbers (stokes, pixel) to white noise of this model's depth: (stokes, pixel) in uK_CMB.

        Neither the noise power spectrum nor any smoothing or filter is applied.
        """
        return times_cholesky(self._square_root, unit)

    def coefficients(self, unit: Array, seed: int, index: int, *, difference: int = 0) -> Array:
        """Turn unit normal numbers (stokes, pixel) into the noise's harmonic coefficients (field, lm), in uK_CMB.

        The numbers are given the noise power spectrum, scaled to each pixel's covariance, transformed and filtered.
        The other arguments are those of `draw`, and select any noise that is shared with other channels.
        """
        if self.shared:
            isotropic = self.shared.field(unit, self.spectrum.relative_power, seed, index, difference)
        else:
            isotropic = with_relative_power(unit, self.spectrum.relative_power, spin=self.spin)
        pixels = times_cholesky(self._square_root, isotropic)
        if self.iterate:
            alm = analyse_precisely(pixels, self.map_lmax, spin=self.spin)
        else:
            alm = analyse(pixels, self.lmax, spin=self.spin)
        return filtered(alm, self.window)

    def draw(self, seed: int, index: int, *, difference: int = 0) -> Array:
        """Return the harmonic coefficients (field, coefficient), in uK_CMB, of Gaussian noise realisation `index`.

        Each `difference` from 1 up gives another independent draw, for simulating the differences between splits.
        """
        unit = self.draw_unit(seed, index, difference=difference)
        return self.coefficients(unit, seed, index, difference=difference)


@dataclass(frozen=True)
class SimulatedNoise(NoiseModel):
    """A noise model whose realisations are the user's own noise maps, on which its level and spectrum were measured."""

    simulations: LazyArrays  # each map's harmonic coefficients in uK_CMB, which were made as the data's were

    def draw(self, seed: int, index: int, *, difference: int = 0) -> Array:
        """Return the harmonic coefficients (field, coefficient), in uK_CMB, of the user's noise map number `index`.

        The maps that follow it, cyclically, serve for each `difference` between splits. `seed` is not used.
        """
        return resize(self.simulations.read((index + difference) % self.simulations.count), self.lmax)


@dataclass(frozen=True)
class MatrixNoise(NoiseModel):
    """A noise model with the user's own covariance between pixels, which `level` and `spectrum` only approximate."""

    modes: Modes  # the real harmonic modes of the channel's prepared coefficients
    channel: str  # the channel's name, which selects its random numbers
    read_square_root: Callable[[], Array]  # gives L (column, mode), where L^T L is the covariance of those modes
    unmeasured: Array  # (template, mode) in uK_CMB: patterns that the map may lack or have wrong. Draws omit them.

    @cached_property
    def _square_root(self) -> Array:
        """The matrix square root L (column, mode), in uK_CMB, of the noise covariance L^T L, read on first use.

        The modes are the channel's real harmonic coefficients. A draw is one unit normal number per column, times L.
        """
        return self.read_square_root()

    def draw(self, seed: int, index: int, *, difference: int = 0) -> Array:
        """Return the harmonic coefficients (field, coefficient), in uK_CMB, of a draw from the full noise matrix.

        `index` numbers the realisation. Each `difference` from 1 up gives another, for the differences between splits.
        """
        unit = _noise_stream(seed, self.channel, index, difference).standard_normal(
            len(self._square_root), dtype=np.float32
        )
        return resize(self.modes.to_alm(unit @ self._square_root), self.lmax)

    def unmeasured_through(self, operator: Array, modes: Modes) -> Array:
        """Apply a linear `operator` (n, mode) to the patterns that the user's noise matrix gives no weight.

        The operator acts on the real harmonic `modes`. The result is (template, n), with a row for each pattern, in
        uK_CMB if it is dimensionless.
        """
        return self.unmeasured[:, self.modes.degrees <= modes.lmax].astype(float) @ operator.T

    def covariance_through(self, operator: Array, modes: Modes) -> Array:
        """Return W N W^T, (n, n) in uK_CMB^2, for the user's full noise matrix N.

        `operator` is W (n, mode), which acts on the real harmonic `modes`.
        """
        square_root = operator @ self.read_square_root()[:, self.modes.degrees <= modes.lmax].T
        return square_root @ square_root.T
