"""What the fit needs from a method, and the flat-patch method."""

from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np

from ccasep.base.arrays import Array
from ccasep.cca.flat import FlatPatches
from ccasep.cca.flat_design import FlatDesign
from ccasep.cca.least_squares import LeastSquares
from ccasep.cca.likelihood import SphericalProblem
from ccasep.cca.search import Minimum, minimise
from ccasep.cca.settings import PatchSettings
from ccasep.cca.spherical import SphericalDesign
from ccasep.channels.channel import Channel
from ccasep.emission.mixing import SkyModel


class Problem(Protocol):
    """Some patches, ready to fit. `values` is (patch, parameter) for the patches in `rows`."""

    signal: Array  # (patch, statistic, channel, channel): moments less noise
    noise: Array  # (patch, statistic, channel)
    abscissa: tuple[str, Array]  # what tells the statistics apart, and its values

    def search(self) -> Minimum: ...

    def gradient_covariance(self, values: Array) -> Array: ...

    def marginal(self, values: Array, rows: Array) -> Array: ...

    def fitted(self, values: Array, rows: Array) -> Array: ...

    def chi2_reduced(self, values: Array) -> Array: ...


class FlatProblem(LeastSquares):
    def __init__(self, design: FlatDesign, model: SkyModel, estimator: PatchSettings, centres: Array) -> None:
        self._patches = patches = FlatPatches(design, centres)
        self._all = np.arange(len(centres))
        self.noise = patches.noise
        self.signal = patches.moments - self.noise[..., None] * np.eye(len(design.channels))
        self.abscissa = ("shift" if design.in_pixels else "ell", design.abscissa)
        self._spare = np.maximum(design.usable.sum(1) - len(model.components), 0)
        self._powers = np.ones(len(self._spare), bool)  # the statistics in which noise adds power
        noise, counts, usable = self.noise, patches.counts, design.usable * (self._spare > 0)[:, None]
        if design.in_pixels:  # every shift counts alike, in units of the noise at no shift
            self._powers[1:] = False
            noise, counts = noise[:, :1], counts[:, :1] + 0 * counts
        super().__init__(
            self.signal,
            usable / np.sqrt(np.where(noise > 0, noise, np.inf)),
            counts,
            model=model,
            bands=[channel.band for channel in design.channels],
            stabiliser=estimator.stabiliser,
        )

    def search(self) -> Minimum:
        return minimise(self, np.tile(self.model.start, (len(self._all), 1)), self.model)

    def gradient_covariance(self, values: Array) -> Array:
        return self._patches.scatter(*self.gradient_factors(values, self._all))

    def chi2_reduced(self, values: Array) -> Array:
        counts = self.counts * self._powers
        excess = (counts * self.unexplained(values, self._all)).sum(1)
        return 1 + excess / np.maximum((counts * self._spare).sum(1), 1e-30)


class PatchEstimator:
    """Builds the problem for any patches of one estimator, `chunk` at a time."""

    def __init__(self, channels: Sequence[Channel], model: SkyModel, estimator: PatchSettings) -> None:
        self.model = model
        self.problem: Callable[[Array], Problem]
        if estimator.method == "spherical":
            sphere = SphericalDesign(channels, estimator)
            cmb_power = sphere.cmb_power() if estimator.independent_cmb else None
            self.problem = lambda centres: SphericalProblem(sphere, model, centres, cmb_power)
            self.sky_fraction, self.chunk = sphere.sky_fraction, max(1, 40_320 // len(channels) ** 2)
        else:
            flat = FlatDesign(channels, estimator)
            self.problem = lambda centres: FlatProblem(flat, model, estimator, centres)
            self.sky_fraction, self.chunk = (
                flat.sky_fraction,
                max(1, 2_400_000 // (flat.grid.side**2 * len(channels))),
            )
