"""Finding point sources with a matched filter over all the channels, which rejects the Galaxy and the CMB."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ccasep.base.arrays import Array
from ccasep.channels.covariance import ChannelCovariance
from ccasep.sphere.harmonics import filtered, synthesise
from ccasep.sphere.masks import blur
from ccasep.sphere.pixels import base, nside_of, pixel_area, pixels_at
from ccasep.sphere.points import values_at

_FALSE_SOURCES = 0.01  # the number that noise alone should give on the whole sky
_MOST_RAISED = 2  # the limit of detection in confused sky: any more, and a very bright source would hide itself
_NOISE_WIDTHS = 8  # the filtered map's local rms is averaged over this many of its resolution elements, as a FWHM
_CLIP = 3  # in local sigmas: brighter pixels count as only this much in the local rms
_CLIP_ROUNDS = 3
_SIDELOBE_WIDTHS = 2  # a source's sidelobes are taken to be as high as itself within this many resolution elements
_SIDELOBE_EXPONENT = 1.5  # and to fall beyond that as this power of the distance, as those of a sharp band limit do
_REFINEMENTS = 3  # of a peak's position, each on a grid half as wide as the last


def _local_rms(power: Array, valid: Array, fwhm_arcmin: float, stokes: int) -> Array:
    """Return a filtered map's local rms (pixel,) in one Stokes parameter, with its sources clipped away.

    `power` (pixel,) is the sum of the squares of its `stokes` parameters, and `valid` (pixel,) is true where it has
    data. The rms is averaged over a Gaussian of `fwhm_arcmin`, and is in the unit of the map.
    """
    coverage = np.maximum(blur(valid, fwhm_arcmin), 0.1)
    typical = np.median(power[valid]) / stokes
    variance = np.full(len(power), np.inf)
    for _ in range(_CLIP_ROUNDS + 1):
        clipped = np.minimum(power, _CLIP**2 * variance) * valid
        # Smoothing rings below zero beside a bright source.
        variance = np.maximum(blur(clipped, fwhm_arcmin) / coverage / stokes, typical / 2)
    return np.sqrt(variance)


@dataclass(frozen=True)
class FilteredSky:
    """The flux density that a source of the typical SED would have at each point: a matched filter's output."""

    alm: Array  # (field, lm) in Jy
    spin: int
    flux: Array  # (pixel,): the magnitude of I, or of Q + iU, in Jy
    rms: Array  # (pixel,): the local error of I, Q or U in Jy, from noise, the CMB and the Galaxy
    searched: Array  # (pixel,): true where sources are looked for
    resolution: float  # in radians: pi over the rms multipole, weighted by the filter's information

    @classmethod
    def of(
        cls, alms: Array, response: Array, covariance: ChannelCovariance, searched: Array, spin: int
    ) -> "FilteredSky":
        """Filter the channels' coefficients `alms` (channel, field, lm), in uK_CMB, for point sources.

        `response` (channel, l) is a source's SED times each channel's transfer function, in uK_CMB sr per Jy.
        `searched` (pixel,) is a boolean HEALPix map of where to look, in the frame of `alms`.
        """
        information = covariance.information(response[None]).item()
        alm = sum(map(filtered, covariance.solve(alms), response / information), np.zeros_like(alms[0]))
        ell = np.arange(response.shape[1])
        resolution = np.pi / np.sqrt(covariance.information(ell * response[None]).item() / information)
        power = np.square(synthesise(alm, nside_of(searched), spin=spin)).sum(axis=0)
        rms = _local_rms(power, searched, _NOISE_WIDTHS * 60 * np.degrees(resolution), len(alm))
        return cls(alm, spin, np.sqrt(power), rms, searched, resolution)

    @cached_property
    def limits(self) -> Array:
        """The least flux density (pixel,), in Jy, that counts as a detection.

        Gaussian noise reaches it somewhere in one sky of a hundred. Where the rms is above the typical one, it is
        raised further, since the excess is usually Galactic and far from Gaussian.
        """
        sigmas = np.sqrt(2 * np.log(4 * np.pi / self.resolution**2 / _FALSE_SOURCES))
        return sigmas * self.rms * np.sqrt(self.rms / np.median(self.rms[self.searched])).clip(1, _MOST_RAISED)

    def at(self, vectors: Array) -> tuple[Array, Array]:
        """Return the flux densities (source, stokes) in Jy at unit `vectors` (source, 3), and errors (source,)."""
        return values_at(self.alm, vectors, spin=self.spin).T, self.rms[pixels_at(vectors, nside_of(self.rms))]

    def _refined(self, vectors: Array) -> Array:
        """Move unit `vectors` (source, 3) from pixels' centres to the nearest maxima of the flux density."""
        across = np.cross(vectors, np.eye(3)[np.abs(vectors).argmin(axis=1)])
        across /= np.linalg.norm(across, axis=1, keepdims=True)
        # (source, trial, 3): to the nine points of a square grid of unit spacing
        steps = (np.indices((3, 3)).reshape(2, -1).T - 1) @ np.stack([across, np.cross(vectors, across)], axis=1)
        spacing = np.sqrt(pixel_area(nside_of(self.flux))) / 3
        for _ in range(_REFINEMENTS):
            trials = vectors[:, None] + spacing * steps
            trials /= np.linalg.norm(trials, axis=-1, keepdims=True)
            power = np.square(values_at(self.alm, trials.reshape(-1, 3), spin=self.spin)).sum(axis=0)
            vectors = trials[np.arange(len(trials)), power.reshape(-1, steps.shape[1]).argmax(axis=1)]
            spacing /= 2
        return vectors

    def peaks(self) -> Array:
        """Return unit vectors (source, 3) to the significant peaks, the brightest first.

        Peaks that could be sidelobes of a brighter one are left for a later search, after that one is removed.
        """
        grid = base(nside_of(self.flux))
        pixels = np.flatnonzero(self.searched & (self.flux > self.limits))
        if not pixels.size:
            return np.zeros((0, 3))
        neighbours = grid.neighbors(pixels)  # a few pixels have only seven, and -1 for the eighth
        pixels = pixels[self.flux[pixels] >= (self.flux[neighbours] * (neighbours >= 0)).max(axis=1)]
        pixels = pixels[np.argsort(-self.flux[pixels])]
        vectors, fluxes = grid.pix2vec(pixels), self.flux[pixels]
        is_source = np.ones(len(pixels), bool)
        for index in range(1, len(pixels)):
            distances = np.linalg.norm(vectors[:index] - vectors[index], axis=1) / (_SIDELOBE_WIDTHS * self.resolution)
            is_source[index] = fluxes[index] > np.max(fluxes[:index] / distances**_SIDELOBE_EXPONENT)
        return self._refined(vectors[is_source]) if is_source.any() else np.zeros((0, 3))
