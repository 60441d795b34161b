"""HEALPix tables as other tools write them. Headers are read without touching the data."""

import gzip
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
from ccasep.files.products import UNSEEN
from ccasep.sphere.pixels import base, npix

_BLOCK = 2880
_INDEX_COLUMNS = ("PIXEL", "PIX", "IPIX", "PIXELS", "INDEX")
_SAMPLE_BYTES = 20_000_000  # of a compressed file, which cannot be read in strides


def normalised(name: str) -> str:
    return name.strip().upper().replace("-", "_").replace(" ", "_").replace("ZATION", "SATION")


def _is_zipped(path: str) -> bool:
    with open(path, "rb") as handle:
        return handle.read(2) == b"\x1f\x8b"


def is_fits(path: str) -> bool:
    with reading(path), gzip.open(path) if _is_zipped(path) else open(path, "rb") as handle:
        return handle.read(6) == b"SIMPLE"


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


def _data_bytes(header: fits.Header) -> int:
    axes = [header[f"NAXIS{i + 1}"] for i in range(header["NAXIS"])]
    return abs(header["BITPIX"]) // 8 * int(np.prod(axes)) + header.get("PCOUNT", 0) if axes else 0


def _stored_bytes(path: str, needed: int) -> int:
    """The file's length once unzipped, or `needed` if its gzip trailer is that of a whole FITS file."""
    if not _is_zipped(path):
        return Path(path).stat().st_size
    with open(path, "rb") as handle:
        handle.seek(-4, 2)
        size = int.from_bytes(handle.read(4), "little")
    if needed >= 2**32 or (size >= needed and size % _BLOCK == 0):
        return needed
    with gzip.open(path) as unzipped:
        return unzipped.seek(needed)


def _headers(path: str) -> Iterator[fits.Header]:
    """Each header in turn, stopping with an error at one whose data are cut short."""
    with gzip.open(path) if _is_zipped(path) else open(path, "rb") as handle:
        while handle.peek(8)[:1].isalpha():
            header = fits.Header.fromfile(handle)
            end = handle.tell() + _data_bytes(header)
            if not str(header.get("NSIDE", 0)).strip().isdigit() or int(header.get("NSIDE", 0)) <= MAX_NSIDE:
                _check_length(path, end)
            yield header
            handle.seek(-(-end // _BLOCK) * _BLOCK)


def _check_length(path: str, needed: int) -> None:
    if (stored := _stored_bytes(path, needed)) < needed:
        raise InputError(f"{path} is truncated: it has {stored} bytes of {needed}. Fetch or write it again.")


@dataclass(frozen=True)
class Table:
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
        return [name for name in self.units if name != self.index_column]

    def keyword(self, *names: str) -> str | None:
        """The first of these that is set, in upper case."""
        values = (str(self.keywords.get(name) or "").strip().upper() for name in names)
        return next((value for value in values if value not in ("", "UNKNOWN", "N/A", "NONE")), None)

    def _blanked(self, values: Array) -> Array:
        """As float32, with NaN for UNSEEN, the header's BAD_DATA and infinities."""
        values = values.astype(np.float32).ravel()
        bad = np.float32(self.keyword("BAD_DATA") or UNSEEN)
        values[~(np.abs(values) < -UNSEEN * 0.99) | (values == bad)] = np.nan
        return values

    def read(self, columns: Sequence[str]) -> Array:
        """(column, pixel) in RING order, with NaN where the file has no value."""
        maps = np.full((len(columns), npix(self.nside)), np.nan, np.float32)
        with reading(self.path), fits.open(self.path) as hdus:
            data, order = hdus[self.extension].data, list(self.units)
            if self.index_column:
                pixels = data.field(order.index(self.index_column)).ravel().astype(np.int64)
                if pixels.min() < 0 or pixels.max() >= maps.shape[1] or np.bincount(pixels).max() > 1:
                    raise InputError(f"{self.path} lists a pixel twice, or one that nside {self.nside} lacks.")
            else:
                pixels = np.arange(maps.shape[1])
            pixels = base(self.nside).nest2ring(pixels) if self.nested else pixels
            for row, name in zip(maps, columns, strict=True):
                row[pixels] = self._blanked(data.field(order.index(name)))
        return maps

    def sample(self, column: str) -> Array | None:
        """Some thousands of a column's values, from all over the file; None if that would be slow."""
        if _is_zipped(self.path) and Path(self.path).stat().st_size > _SAMPLE_BYTES:
            return None
        with reading(self.path), fits.open(self.path) as hdus:
            values = hdus[self.extension].data.field(list(self.units).index(column))
            return self._blanked(values[:: max(1, min(len(values) // 400, values.size // 20_000))])


def _table(path: str, extension: int, keywords: dict[str, Any], ordering: str | None) -> Table:
    count = range(1, keywords["TFIELDS"] + 1)
    units = {normalised(str(keywords.get(f"TTYPE{i}", i))): str(keywords.get(f"TUNIT{i}") or "") for i in count}
    length = keywords["NAXIS2"] * fits.Column(format=keywords["TFORM1"]).format.repeat
    index_column = next((name for name in units if name in _INDEX_COLUMNS), None)
    stated = str(keywords.get("NSIDE", "")).strip()
    if not stated and (index_column or length != npix(isqrt(length // 12)) or not length):
        raise InputError(f"{path} is not a HEALPix map: it has no NSIDE, and its table is not 12 nside^2 long.")
    nside = int(float(stated)) if stated else isqrt(length // 12)
    if not 1 <= nside <= MAX_NSIDE or nside & (nside - 1):
        raise InputError(f"{path} has nside {nside}. Resample it to a power of two, of at most {MAX_NSIDE}.")
    if not length or (not index_column and length != npix(nside)):
        raise InputError(
            f"{path} has {length} pixels where nside {nside} needs {npix(nside)}. "
            "A partial sky needs a PIXEL column; otherwise correct NSIDE."
        )
    scheme = (ordering or str(keywords.get("ORDERING", ""))).strip().upper()
    if not scheme.startswith(("RING", "NEST")):
        raise InputError(f"{path} does not say whether it is RING or NESTED. Set `ordering` beside its name.")
    return Table(path, extension, keywords, units, nside, scheme.startswith("NEST"), index_column, length)


def open_table(path: str, ordering: str | None = None, *, number: int = 0) -> Table | None:
    """The file's first binary table, or a later one; None if there is no later one."""
    if not is_fits(path):
        raise InputError(f"{path} is not a FITS file. Give a HEALPix map.")
    with reading(path):
        keywords: dict[str, Any] = {}
        for extension, header in enumerate(_headers(path)):
            keywords = {key: value for key, value in keywords.items() if not key.startswith(("TTYPE", "TUNIT"))}
            keywords |= {key.upper(): header[key] for key in header if key not in ("", "COMMENT", "HISTORY")}
            if str(header.get("XTENSION", "")).strip().upper() == "BINTABLE":
                if not number:
                    return _table(path, extension, keywords, ordering)
                number -= 1
    return None


def open_map(path: str, ordering: str | None = None) -> Table:
    table = open_table(path, ordering)
    if table is None:
        raise InputError(f"{path} is not a HEALPix map: it holds no binary table.")
    return table
