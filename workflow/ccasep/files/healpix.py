"""HEALPix tables as other tools write them. Headers are read without touching the data."""

import warnings
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from math import isqrt
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

from ccasep.base.arrays import Array
from ccasep.base.errors import InputError
from ccasep.base.settings import MAX_NSIDE
from ccasep.files.compression import is_zipped, open_unzipped
from ccasep.files.fits_headers import read_headers
from ccasep.files.products import UNSEEN
from ccasep.sphere.pixels import base, npix

_FITS_SIGNATURE = b"SIMPLE"
_INDEX_COLUMNS = ("PIXEL", "PIX", "IPIX", "PIXELS", "INDEX")
_UNSET_VALUES = ("", "UNKNOWN", "N/A", "NONE")  # what tools write for a keyword that they do not know
_REMARK_KEYWORDS = ("", "COMMENT", "HISTORY")
_LARGEST_VALUE = 0.99 * abs(UNSEEN)  # from here up it is UNSEEN, however that was rounded, or an infinity

_MOST_SAMPLED_ZIP_BYTES = 20_000_000  # a compressed file cannot be read in strides
_LEAST_SAMPLED_ROWS = 400  # a row may hold a thousand pixels, all from one part of the sky
_LEAST_SAMPLED_VALUES = 20_000


def normalised(name: str) -> str:
    """A column's name in one spelling: "q-polarization" is Q_POLARISATION."""
    return name.strip().upper().replace("-", "_").replace(" ", "_").replace("ZATION", "SATION")


def is_fits(path: str) -> bool:
    """Whether the file, once unzipped, starts as every FITS file does."""
    with reading(path), open_unzipped(path) as handle:
        return handle.read(len(_FITS_SIGNATURE)) == _FITS_SIGNATURE


@contextmanager
def reading(path: str) -> Iterator[None]:
    """Turns the many ways in which a damaged file fails into one message."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except PermissionError:
        raise InputError(f"{path} cannot be read. Check its permissions.") from None
    except (OSError, EOFError, ValueError, TypeError, IndexError, KeyError, zlib.error, fits.VerifyError) as error:
        raise InputError(f"{path} is truncated or damaged ({error}). Fetch or write it again.") from None


@dataclass(frozen=True)
class Table:
    """What the headers say of one binary table of HEALPix maps. Its values stay on disk until they are read."""

    path: str
    extension: int
    keywords: dict[str, Any]  # of the table's header, over those of the primary one
    units: dict[str, str]  # by normalised column name, in the file's order
    nside: int
    nested: bool
    index_column: str | None  # of a partial sky
    length: int  # pixels stored

    @property
    def columns(self) -> list[str]:
        """The normalised names of the columns that hold maps."""
        return [name for name in self.units if name != self.index_column]

    def keyword(self, *names: str) -> str | None:
        """The value, in upper case, of the first of these keywords that is set."""
        for name in names:
            value = str(self.keywords.get(name) or "").strip().upper()
            if value not in _UNSET_VALUES:
                return value
        return None

    def _stored(self, hdus: fits.HDUList, column: str) -> Array:
        """A column as it lies in the open file: (row,), or (row, value) if a row holds many pixels."""
        position = list(self.units).index(column)
        return hdus[self.extension].data.field(position)

    def _blanked(self, values: Array) -> Array:
        """Flat and as float32, with NaN for UNSEEN, the header's BAD_DATA and infinities."""
        values = values.astype(np.float32).ravel()
        bad_data = np.float32(self.keyword("BAD_DATA") or UNSEEN)
        good = (np.abs(values) < _LARGEST_VALUE) & (values != bad_data)
        values[~good] = np.nan
        return values

    def _ring_pixels(self, hdus: fits.HDUList) -> Array:
        """The RING index of each value that a column stores."""
        if self.index_column:
            pixels = self._stored(hdus, self.index_column).ravel().astype(np.int64)
            if pixels.min() < 0 or pixels.max() >= npix(self.nside) or np.bincount(pixels).max() > 1:
                raise InputError(f"{self.path} lists a pixel twice, or one that nside {self.nside} lacks.")
        else:
            pixels = np.arange(npix(self.nside))
        if self.nested:
            return base(self.nside).nest2ring(pixels)
        return pixels

    def read(self, columns: Sequence[str]) -> Array:
        """(column, pixel) in RING order, with NaN where the file has no value."""
        maps = np.full((len(columns), npix(self.nside)), np.nan, np.float32)
        with reading(self.path), fits.open(self.path) as hdus:
            pixels = self._ring_pixels(hdus)
            for row, name in zip(maps, columns, strict=True):
                row[pixels] = self._blanked(self._stored(hdus, name))
        return maps

    def sample(self, column: str) -> Array | None:
        """Some thousands of a column's values, from all over the file; None if that would be slow."""
        if is_zipped(self.path) and Path(self.path).stat().st_size > _MOST_SAMPLED_ZIP_BYTES:
            return None
        with reading(self.path), fits.open(self.path) as hdus:
            values = self._stored(hdus, column)
            stride = min(len(values) // _LEAST_SAMPLED_ROWS, values.size // _LEAST_SAMPLED_VALUES)
            return self._blanked(values[:: max(1, stride)])


def _column_units(keywords: dict[str, Any]) -> dict[str, str]:
    """Each column's unit, or "", by its normalised name. A column without a name goes by its number."""
    units = {}
    for number in range(1, keywords["TFIELDS"] + 1):
        name = normalised(str(keywords.get(f"TTYPE{number}", number)))
        units[name] = str(keywords.get(f"TUNIT{number}") or "")
    return units


def _checked_nside(path: str, keywords: dict[str, Any], length: int, *, partial: bool) -> int:
    """The header's NSIDE, or failing that the one of a whole sky of `length` pixels. The two must agree."""
    stated = str(keywords.get("NSIDE", "")).strip()
    if stated:
        nside = int(float(stated))
    else:
        nside = isqrt(length // 12)
        if partial or length == 0 or length != npix(nside):
            raise InputError(f"{path} is not a HEALPix map: it has no NSIDE, and its table is not 12 nside^2 long.")
    if not 1 <= nside <= MAX_NSIDE or nside.bit_count() != 1:
        raise InputError(f"{path} has nside {nside}. Resample it to a power of two, of at most {MAX_NSIDE}.")
    if length == 0 or (not partial and length != npix(nside)):
        raise InputError(
            f"{path} has {length} pixels where nside {nside} needs {npix(nside)}. "
            "A partial sky needs a PIXEL column; otherwise correct NSIDE."
        )
    return nside


def _is_nested(path: str, keywords: dict[str, Any], ordering: str | None) -> bool:
    """By the user's `ordering`, or failing that the header's. A wrong guess would scramble the map, so none is made."""
    scheme = (ordering or str(keywords.get("ORDERING", ""))).strip().upper()
    if not scheme.startswith(("RING", "NEST")):
        raise InputError(f"{path} does not say whether it is RING or NESTED. Set `ordering` beside its name.")
    return scheme.startswith("NEST")


def _describe(path: str, extension: int, keywords: dict[str, Any], ordering: str | None) -> Table:
    """The table that these keywords describe, if they are those of a HEALPix map."""
    units = _column_units(keywords)
    pixels_per_row = fits.Column(format=keywords["TFORM1"]).format.repeat
    length = keywords["NAXIS2"] * pixels_per_row
    index_column = next((name for name in units if name in _INDEX_COLUMNS), None)
    nside = _checked_nside(path, keywords, length, partial=index_column is not None)
    nested = _is_nested(path, keywords, ordering)
    return Table(path, extension, keywords, units, nside, nested, index_column, length)


def _with_inherited(header: fits.Header, earlier: dict[str, Any]) -> dict[str, Any]:
    """A header's keywords over those of `earlier` ones, whose names and units of columns do not carry over."""
    inherited = {key: value for key, value in earlier.items() if not key.startswith(("TTYPE", "TUNIT"))}
    own = {key.upper(): header[key] for key in header if key not in _REMARK_KEYWORDS}
    return inherited | own


def open_table(path: str, ordering: str | None = None, *, number: int = 0) -> Table | None:
    """The file's binary table of this `number`, counted from 0; None if it has too few.

    `ordering`, "ring" or "nested", overrides the header.
    """
    if not is_fits(path):
        raise InputError(f"{path} is not a FITS file. Give a HEALPix map.")
    with reading(path):
        keywords: dict[str, Any] = {}
        tables_passed = 0
        for extension, header in enumerate(read_headers(path)):
            keywords = _with_inherited(header, keywords)
            if str(header.get("XTENSION", "")).strip().upper() != "BINTABLE":
                continue
            if tables_passed == number:
                return _describe(path, extension, keywords, ordering)
            tables_passed += 1
    return None


def open_map(path: str, ordering: str | None = None) -> Table:
    """The file's first binary table, which it must have."""
    table = open_table(path, ordering)
    if table is None:
        raise InputError(f"{path} is not a HEALPix map: it holds no binary table.")
    return table
