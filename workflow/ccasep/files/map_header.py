"""What the headers of any map file say, whichever pixels it has."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

from ccasep.base.arrays import Array
from ccasep.files.compression import is_zipped
from ccasep.files.fits_headers import Entry, reading
from ccasep.files.products import UNSEEN
from ccasep.sphere.grids import Grid

# These describe one extension, and do not carry over to the next.
_OWN_KEYWORDS = ("TTYPE", "TUNIT", "TNULL", "TSCAL", "TZERO", "EXTNAME", "CTYPE3")
_UNSET_VALUES = ("", "UNKNOWN", "N/A", "NONE")  # what tools write for a keyword that they do not know
_REMARK_KEYWORDS = ("", "COMMENT", "HISTORY")
_LARGEST_VALUE = 0.99 * abs(UNSEEN)  # from here up it is UNSEEN, however that was rounded, or an infinity
_MOST_SAMPLED_ZIP_BYTES = 20_000_000  # a compressed file cannot be read in strides
LEAST_SAMPLED_VALUES = 20_000


def with_inherited(header: fits.Header, earlier: dict[str, Any]) -> dict[str, Any]:
    """A header's keywords over those of `earlier` ones."""
    inherited = {key: value for key, value in earlier.items() if not key.startswith(_OWN_KEYWORDS)}
    own = {key.upper(): header[key] for key in header if key not in _REMARK_KEYWORDS}
    return inherited | own


@dataclass(frozen=True)
class MapHeader(ABC):
    """Of one extension, whose maps are its columns. Their values stay on disk until they are read."""

    path: str
    extension: int
    keywords: dict[str, Any]  # of its own header, over those of the primary one
    units: dict[str, str]  # by normalised column name, in the file's order

    @property
    @abstractmethod
    def grid(self) -> Grid:
        """The pixels in which `read` gives the maps."""

    @property
    @abstractmethod
    def sky_fraction(self) -> float:
        """The share of the sphere for which values are stored."""

    @property
    @abstractmethod
    def layout(self) -> str:
        """The pixels and their order, for the user to check."""

    @property
    def columns(self) -> list[str]:
        """The normalised names of the maps."""
        return list(self.units)

    @property
    def usual_convention(self) -> str:
        """The sign of U in files of this kind that state none."""
        return "COSMO"

    @property
    def entry(self) -> Entry:
        """The extension's number and name."""
        return Entry.of(self.extension, self.keywords)

    @property
    def place(self) -> str:
        """The file, with the extension unless that is the first, where maps usually are."""
        return f"{self.path}[{self.extension}]" if self.extension > 1 else self.path

    def unit(self, column: str) -> str:
        """A column's own, or else the file's BUNIT, as it is spelt; empty if neither is set."""
        for name in (self.units[column], str(self.keywords.get("BUNIT") or "")):
            if name.strip().upper() not in _UNSET_VALUES:
                return name.strip()
        return ""

    def keyword(self, *names: str) -> str | None:
        """The value, in upper case, of the first of these keywords that is set."""
        for name in names:
            value = str(self.keywords.get(name) or "").strip().upper()
            if value not in _UNSET_VALUES:
                return value
        return None

    def _blanked(self, values: Array) -> Array:
        """Flat and as float32, with NaN for UNSEEN, the header's BAD_DATA and infinities."""
        values = values.astype(np.float32).ravel()
        bad_data = np.float32(0 if self.keywords.get("BAD_DATA") == 0 else self.keyword("BAD_DATA") or UNSEEN)
        good = (np.abs(values) < _LARGEST_VALUE) & (values != bad_data)
        values[~good] = np.nan
        return values

    @abstractmethod
    def read(self, columns: Sequence[str]) -> Array:
        """(column, pixel), with NaN where the file has no value."""

    @abstractmethod
    def _strided(self, hdus: fits.HDUList, column: str) -> Array:
        """Some thousands of a column's values in the open file."""

    @property
    def slow_to_sample(self) -> bool:
        """Whether `sample` would have to unpack a large file."""
        return is_zipped(self.path) and Path(self.path).stat().st_size > _MOST_SAMPLED_ZIP_BYTES

    def sample(self, column: str) -> Array:
        """Some thousands of a column's values, from all over the file."""
        with reading(self.path), fits.open(self.path) as hdus:
            return self._blanked(self._strided(hdus, column))
