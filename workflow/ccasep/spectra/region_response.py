"""The BB that maps, and the parts of a CMB, give through the masks of the sky's regions."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from ccasep.base.arrays import Array
from ccasep.base.matrices import diagonals
from ccasep.base.seeds import stream
from ccasep.spectra.common_beam import roll_off
from ccasep.spectra.coupling import coupling_blocks, mask_spectrum
from ccasep.spectra.e_modes import EModeFilter
from ccasep.spectra.limits import NOISE_DRAWS
from ccasep.spectra.mode_bins import ModeBins
from ccasep.sphere.harmonics import analyse, analyse_precisely, draw_alm, filtered, spectra_between, synthesise
from ccasep.sphere.masks import fill_gaps
from ccasep.sphere.pixels import nside_of


def binned_bb(maps: Array | Sequence[Array], weights: Array, bins: ModeBins) -> Array:
    """Return the binned pseudo-BB between every two maps in each region, over the mean square of the region's mask.

    Parameters
    ----------
    maps : (n, stokes, pixel) array
        Q and U in uK_CMB.
    weights : (region, pixel) array
        The mask of each region of the sky.
    bins : ModeBins
        The bins, which also divide out the beam.

    Returns
    -------
    (region, bin, n, n) array
        C_l in uK_CMB^2 sr. The coupling between multipoles is not undone.
    """
    spectra = []
    for region in weights:
        b_modes = np.array([analyse(region * stokes, bins.lmax, spin=2)[1] for stokes in maps])
        spectra.append(bins(spectra_between(b_modes, b_modes)) / np.mean(region**2))
    return np.array(spectra)


@dataclass(frozen=True)
class CmbResponse:
    """The BB that a CMB leaves in each region and bin, once the estimate of its E modes is subtracted."""

    weights: Array  # (region, pixel): each region's mask
    bins: ModeBins
    e_filter: EModeFilter
    lmax: int  # the maps' band limit
    seed: int
    covered: Array | None  # (pixel,): where the channels had data, if simulated skies are to have their gaps too

    def _through_gaps(self, alm: Array) -> Array:
        """Return the map (stokes, pixel) that the channels would give of a CMB with coefficients `alm` (field, lm).

        Their maps were continued through the gaps before their band limit was applied, which rings inside the edges.
        """
        nside = nside_of(self.weights)
        if self.covered is not None:
            window = roll_off(self.lmax, self.bins.lmax)
            whole = synthesise(filtered(alm, 1 / window), nside, spin=2)
            alm = filtered(analyse_precisely(fill_gaps(whole, self.covered), self.lmax, spin=2), window)
        return synthesise(alm, nside, spin=2)

    @cached_property
    def _windows(self) -> Array:
        """The windows (region, bin, l) from the C_l of B, beam included, to each sky region's binned BB.

        They have the masks' coupling alone, without the subtraction of the E modes.
        """
        lmax = self.lmax
        couplings = [coupling_blocks(mask_spectrum(region, lmax), lmax, 2)["BB", "BB"] for region in self.weights]
        return (
            np.array([self.bins(coupling) for coupling in couplings]) / np.mean(self.weights**2, axis=1)[:, None, None]
        )

    def _simulated(self, spectra: Array, purpose: str, observe: Callable[[Array], Array]) -> Array:
        """Simulate CMB skies, and return their binned BB before and after their E modes are subtracted.

        `spectra` (field, l) are the C_l of E and B with the beam included, and `purpose` names the random stream.
        `observe` takes their coefficients to maps. The result is
        (2, draw, sky region, bin), before and then after, as C_l in uK_CMB^2 sr with the beam removed.
        """
        powers = []
        for index in range(NOISE_DRAWS):
            sky = observe(draw_alm(spectra, stream(self.seed, purpose, index)))
            powers.append(diagonals(binned_bb(np.array([sky, sky - self.e_filter(sky)]), self.weights, self.bins)))
        return np.moveaxis(np.array(powers), -1, 0)

    def to_e_modes(self, spectrum: Array) -> Array:
        """Return the simulated BB (draw, region, bin) that E modes still leak after their estimate is subtracted.

        The leak is through each sky region's mask. `spectrum` (l,) is the E modes' C_l with the beam included. The
        result has the same unit, with the beam removed.
        """
        return self._simulated(np.outer([1, 0], spectrum), "E modes", self._through_gaps)[1]

    def to_b_modes(self, spectrum: Array) -> Array:
        """Return the BB (region, bin) that is measured in each sky region for B modes of the given C_l.

        `spectrum` (l,) includes the beam. The result has the same unit, with the beam removed. The masks' part is
        exact, and simulations give the little that is mistaken for E and subtracted.
        """
        before, after = self._simulated(
            np.outer([0, 1], spectrum), "B modes", partial(synthesise, nside=nside_of(self.weights), spin=2)
        ).mean(axis=1)
        return self._windows @ spectrum * after / np.where(before > 0, before, 1)
