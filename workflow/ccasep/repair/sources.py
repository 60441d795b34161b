"""The point sources of a run: their SEDs, what was measured of each, and the power of those too faint to find."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from ccasep.base.arrays import Array
from ccasep.base.stokes import rotate_stokes
from ccasep.emission.bandpass import Band, point_source_weights
from ccasep.repair.search import FilteredSky
from ccasep.sphere.frames import angle_to_galactic, rotation
from ccasep.sphere.pixels import nside_of, pixel_area

REFERENCE_GHZ = 100.0  # at which flux densities are quoted
_SPECTRAL_INDEX = -0.4  # of a typical radio source's flux density, at millimetre wavelengths
INDEX_SCATTER = 0.5  # the prior rms of a source's index about that
_COUNTS_SLOPE = 2.2  # dN/dS goes as S to minus this power, below the limit of detection as above it
_MEASURED_SIGMA = 4  # a listed source's own flux sets its prior if it is this significant; otherwise the mean one does
_PRIOR_OVER_FLUX = 3  # the prior rms of such a source's amplitude, over its measured flux: wide enough not to matter
_LEAST_UNRESOLVED = 0.3  # the fraction of the faint sources' power that no catalogue is taken to remove


def source_seds(bands: Sequence[Band]) -> Array:
    """Return a typical source's SED, and its derivative by the spectral index: (2, channel) in uK_CMB sr per Jy.

    The janskys are those at 100 GHz.
    """
    seds = []
    for band in bands:
        log_ratio = np.log(band.frequencies_ghz / REFERENCE_GHZ)
        nodes = point_source_weights(band) * np.exp(_SPECTRAL_INDEX * log_ratio)
        seds.append([nodes.sum(), nodes @ log_ratio])
    return np.transpose(seds)


@dataclass(frozen=True)
class Sources:
    """Point sources, as the matched filter measured them. Flux densities are at 100 GHz, for the typical SED."""

    vectors: Array  # (source, 3): unit vectors, in the frame of the filtered maps, as Q and U are
    flux_jy: Array  # (source, stokes): I, or Q and U
    error_jy: Array  # (source,): of each Stokes parameter
    detected: Array  # (source,): whether the search of the maps found it
    listed: Array  # (source,): whether the user's catalogue has it

    @classmethod
    def measured(cls, sky: FilteredSky, vectors: Array, *, detected: bool, listed: Array | bool) -> "Sources":
        """Read the flux densities of sources at the unit `vectors` (source, 3) off the filtered `sky`.

        `detected` says whether the search found them, and `listed` whether the catalogue has them: all, or each.
        """
        count = len(vectors)
        return cls(vectors, *sky.at(vectors), np.full(count, detected), np.broadcast_to(listed, count))

    @classmethod
    def none(cls, spin: int) -> "Sources":
        """Return an empty list of sources, in intensity (`spin` 0) or in polarization (`spin` 2)."""
        return cls(np.zeros((0, 3)), np.zeros((0, 2 if spin else 1)), np.zeros(0), np.zeros(0, bool), np.zeros(0, bool))

    def __len__(self) -> int:
        """Return the number of sources."""
        return len(self.vectors)

    def __add__(self, other: "Sources") -> "Sources":
        """Return these sources followed by the `other` ones."""
        return Sources(*(np.concatenate([getattr(self, f.name), getattr(other, f.name)]) for f in fields(self)))

    @property
    def magnitude_jy(self) -> Array:
        """Each source's |I|, or its polarized flux density sqrt(Q^2 + U^2): (source,) in Jy, with no debiasing."""
        return np.linalg.norm(self.flux_jy, axis=1)

    @property
    def is_measured(self) -> Array:
        """Whether each source's flux density is significant on its own, as a boolean array (source,)."""
        return self.detected | (self.magnitude_jy > _MEASURED_SIGMA * self.error_jy)

    @property
    def _excess_jy2(self) -> Array:
        """Each source's squared flux density less its noise bias, (source,) in Jy^2, summed over Q and U."""
        return self.magnitude_jy**2 - self.flux_jy.shape[1] * self.error_jy**2

    def prior_variances(self) -> Array:
        """Return the prior variances (source, 2), in Jy^2, of the amplitudes of each source's SED and its derivative.

        Listed sources that are too faint to measure share the mean power of all such. A prior from each one's own flux
        would remove the noise wherever that happened to be high.
        """
        faint = ~self.is_measured
        mean = np.average(self._excess_jy2[faint], weights=self.error_jy[faint] ** -4.0) if faint.any() else 0
        squares = np.where(faint, max(mean, 0) / self.flux_jy.shape[1], self.magnitude_jy**2)
        return np.column_stack([np.where(faint, 1, _PRIOR_OVER_FLUX**2) * squares, INDEX_SCATTER**2 * squares])

    def unresolved_power(self, sky: FilteredSky) -> float:
        """Return the C_l, in Jy^2 / sr at 100 GHz, expected of the sources that were too faint to find in `sky`.

        It is that of T, or of each of E and B. The counts of the sources that were found are extrapolated below the
        limit of detection, and the power of any fainter ones that the catalogue lists is taken off.
        """
        limits = sky.limits[sky.searched]
        area = pixel_area(nside_of(sky.searched))
        # N(> S) = n S^(1 - slope) per steradian, where the limit S differs from place to place.
        n = self.detected.sum() / np.sum(area * limits ** (1 - _COUNTS_SLOPE))
        below_limit = n * (_COUNTS_SLOPE - 1) / (3 - _COUNTS_SLOPE) * np.median(limits) ** (3 - _COUNTS_SLOPE)
        listed = self._excess_jy2[~self.detected].clip(max=np.median(limits) ** 2).sum() / (area * len(limits))
        return (
            float(np.clip(below_limit - listed, _LEAST_UNRESOLVED * below_limit, below_limit)) / self.flux_jy.shape[1]
        )

    def table(self, frame: str) -> dict[str, Array]:
        """Return the columns (source,) of point_sources.csv, the brightest first, for sources in coordinates `frame`.

        Positions and Stokes parameters become Galactic, with the COSMO sign of U.
        """
        vectors = self.vectors @ rotation(frame).T
        stokes = rotate_stokes(self.flux_jy.T, angle_to_galactic(vectors, frame))
        names = ("Q_jy", "U_jy") if len(stokes) == 2 else ("I_jy",)
        columns = {
            "lon_deg": np.degrees(np.arctan2(vectors[:, 1], vectors[:, 0])) % 360,
            "lat_deg": np.degrees(np.arcsin(vectors[:, 2].clip(-1, 1))),
            **dict(zip(names, stokes, strict=True)),
            "err_jy": self.error_jy,
            "significance": self.magnitude_jy / self.error_jy,
            "detected": self.detected,
            "in_catalogue": self.listed,
        }
        order = np.argsort(-self.magnitude_jy, kind="stable")
        return {name: values[order] for name, values in columns.items()}
