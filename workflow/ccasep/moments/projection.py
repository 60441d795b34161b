"""The channels' cross-spectra in one region of the sky, with the foregrounds' mean SEDs projected out.

As in the paper, the foregrounds' spectra are unknowns in every bin. Projecting their SEDs out leaves them wholly
free, and with them their correlation with everything else.
"""

from dataclasses import dataclass, replace

import numpy as np

from ccasep.base.arrays import Array
from ccasep.base.matrices import diagonals, sandwich, transposed
from ccasep.inputs.spectra.cross_spectra import CrossSpectra
from ccasep.moments.expansion import MomentExpansion
from ccasep.moments.mean_seds import MeanSeds, foreground_gls, measure_seds
from ccasep.moments.region import MomentResponses
from ccasep.moments.shapes import as_measured, moment_spectra

_UNUSABLE_NOISE_FACTOR = 1e8  # on the noise of a channel whose beam is too small to divide out in some bin


def _whitened(spectra: CrossSpectra) -> tuple[Array, Array]:
    """Whiten the cross-spectra, so that their noise is the unit matrix.

    Returns W D W^T, where D is the channels' measured C_l with noise, in uK_CMB^2 sr, and W, the inverse Cholesky
    factor of the noise. Both are (bin, channel, channel).
    """
    # Adding the same large noise to the data and to their expectation takes a channel out of a bin.
    added = _UNUSABLE_NOISE_FACTOR * spectra.noise * np.eye(len(spectra.bands)) * ~spectra.usable[..., None]
    whitening = np.linalg.inv(np.linalg.cholesky(spectra.noise + added))
    return sandwich(whitening, spectra.total + added), whitening


@dataclass(frozen=True)
class ProjectedSpectra:
    """One region's cross-spectra between combinations of the channels that null the foregrounds' mean SEDs.

    The combinations are called directions, and have independent noise of unit power. There are as many as channels less
    foregrounds. The first ones, the reached directions, span the responses to the CMB and the moments. The others
    should hold only noise.
    """

    source: CrossSpectra  # the channels' C_l before the projection, in uK_CMB^2 sr
    seds: MeanSeds
    projection: Array  # (bin, direction, channel): each direction's weights, in (uK_CMB^2 sr)^-1/2
    data: Array  # (bin, direction, direction): the projected spectra with noise, divided by `seds.kept`
    cmb: Array  # (bin, reached direction): the response to the CMB, in (uK_CMB^2 sr)^-1/2
    moments: MomentResponses  # in the reached directions
    directions: Array  # (bin,): how many directions hold data, since a channel may be unusable in a bin
    # (bin, reached direction, 0 or 1): the response to unresolved point sources, times their expected rms
    point_sources: Array

    @classmethod
    def of(
        cls,
        spectra: CrossSpectra,
        expansion: MomentExpansion,
        *,
        extended: bool = False,
        point_sources: Array | None = None,
    ) -> "ProjectedSpectra":
        """Measure the foregrounds' mean SEDs in one region's `spectra`, whiten the noise, and project those SEDs out.

        Projecting out keeps only the combinations of the channels that null those SEDs.

        Parameters
        ----------
        spectra, expansion
            The channels' C_l in uK_CMB^2 sr, and the model's SEDs in the same channels.
        extended : bool
            Whether to add the moments that curve the SEDs, and to give all the shapes of `moments.shapes`. Release 1.1
            had the model's derivatives alone, times the foregrounds' bandpowers with noise.
        point_sources : (channel,) array, optional
            The square root of the C_l that unresolved point sources are expected to have, in (uK_CMB^2 sr)^1/2.
        """
        data, whitening = _whitened(spectra)
        seds = measure_seds(expansion, data, whitening, spectra.modes)
        mixing = whitening @ seds.mixing
        gls, foreground_spectra = foreground_gls(seds.mixing, data, whitening)
        powers = diagonals(foreground_spectra)  # (bin, foreground), with noise
        moment_seds = seds.moments
        component_indices = expansion.component_indices
        if extended:
            powers = moment_spectra(powers, np.square(gls).sum(axis=-1), spectra.modes, spectra.ell)
            moment_seds = np.hstack([moment_seds, expansion.curvature_moments(seds.pivots.offsets)])
            component_indices = component_indices + expansion.curved_foregrounds
            moment_seds = as_measured(moment_seds, component_indices, seds, expansion)
        moments = whitening @ moment_seds * np.sqrt(powers[:, None, component_indices])
        unresolved = np.zeros((len(seds.mixing), 0)) if point_sources is None else point_sources[:, None]
        sources = np.concatenate([mixing[..., :1], moments, whitening @ unresolved], axis=-1)
        foregrounds = powers.shape[1]
        basis = np.linalg.qr(np.concatenate([mixing[..., 1:], sources], axis=-1), mode="complete")[0]
        rotation = transposed(basis)[:, foregrounds:]
        reached = rotation[:, : sources.shape[-1]] @ sources
        cmb, of_moments, of_point_sources = np.split(reached, [1, 1 + len(component_indices)], axis=-1)
        return cls(
            source=spectra,
            seds=seds,
            projection=rotation @ whitening,
            data=sandwich(rotation, data) / seds.kept[:, None, None],
            cmb=cmb[..., 0],
            moments=MomentResponses(of_moments, np.array(component_indices), spectra.ell),
            directions=spectra.usable.sum(axis=1) - foregrounds,
            point_sources=of_point_sources,
        )

    @property
    def reached(self) -> int:
        """The number of leading directions (combinations of channels) that respond to the CMB or to the moments.

        A moment is the emission that one SED parameter's variation over the sky adds to its foreground. The other
        directions hold only noise.
        """
        return self.cmb.shape[1]

    @property
    def modes(self) -> Array:
        """The number of harmonic modes (bin,) that each multipole bin has left once the mean SEDs are measured.

        The foregrounds' mean SEDs are regressed from the same data, which uses up a fraction of the modes.
        """
        return self.source.modes * self.seds.kept

    @property
    def cmb_window(self) -> Array:
        """The matrix (bin, bin) that takes the CMB's true bandpowers to those that the projected `data` show.

        It is nearly the unit matrix: measuring the foregrounds' mean SEDs from these data, to project them out, moves a
        little power between multipole bins.
        """
        return self.seds.cmb_window / self.seds.kept[:, None]

    def foreground_bandpowers(self) -> tuple[Array, Array]:
        """Return the foregrounds' BB bandpowers by GLS, less their noise bias, and their one-sigma errors.

        Both are C_l (bin, foreground), in uK_RJ^2 sr at each foreground's reference frequency.
        """
        data, whitening = _whitened(self.source)
        gls, with_noise = foreground_gls(self.seds.mixing, data, whitening)
        total = diagonals(with_noise)
        return total - np.square(gls).sum(axis=-1), total * np.sqrt(2 / self.source.modes)[:, None]

    def without_cmb_in(self, bins: int) -> "ProjectedSpectra":
        """Return these spectra with the CMB projected out of the lowest `bins` bins, which then measure only moments.

        A moment is the emission that one SED parameter's variation over the sky adds to its foreground. In those
        multipole bins, the combination of the channels along the CMB's response is replaced by its expected noise. A
        pixel likelihood can then measure the CMB there without counting it twice.
        """
        blinded = np.arange(len(self.data)) < bins
        count, reached = self.data.shape[-1], self.reached
        unit = np.pad(self.cmb, ((0, 0), (0, count - reached))) / np.linalg.norm(self.cmb, axis=1, keepdims=True)
        along = blinded[:, None, None] * unit[..., None] * unit[:, None]
        across = np.eye(count) - along
        return replace(
            self,
            projection=across @ self.projection,
            data=sandwich(across, self.data) + along,
            cmb=self.cmb * ~blinded[:, None],
            moments=replace(self.moments, responses=across[:, :reached, :reached] @ self.moments.responses),
            directions=self.directions - blinded,
            point_sources=across[:, :reached, :reached] @ self.point_sources,
        )
