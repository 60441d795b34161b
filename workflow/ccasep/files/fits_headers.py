"""The headers of a FITS file, and a check that its data are all there, without reading those data."""

import os
import warnings
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from math import prod
from typing import Any, NamedTuple

import numpy as np
from astropy.io import fits

from ccasep.base.arrays import Array
from ccasep.base.errors import InputError
from ccasep.base.settings import MAX_NSIDE
from ccasep.files.column_names import normalised
from ccasep.files.compression import is_zipped, open_unzipped

# astropy and the header's own numbers fail in all these ways on a damaged file.
_FAULTS = (OSError, EOFError, ValueError, TypeError, LookupError, ArithmeticError, AttributeError, AssertionError)
_BLOCK_BYTES = 2880  # FITS pads every header, and its data, to a multiple of this
_MOST_NUMBERED = 999  # axes or columns: their keywords have room for three digits
_TRAILER_BYTES = 4  # a gzip file ends with its unzipped length, modulo what this many bytes can count
_TRAILER_MODULUS = 256**_TRAILER_BYTES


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
    except (*_FAULTS, zlib.error, fits.VerifyError) as error:
        raise InputError(f"{path} is truncated or damaged ({error}). Fetch or write it again.") from None


def _data_bytes(header: fits.Header) -> int:
    """The length of the data that follow a header, with any heap but without the padding."""
    if not all(0 <= header.get(key, 0) <= _MOST_NUMBERED for key in ("NAXIS", "TFIELDS")):
        raise ValueError("it claims too many axes or columns")
    axes = [header[f"NAXIS{axis}"] for axis in range(1, header["NAXIS"] + 1)]
    if not axes:
        return 0
    heap = header.get("PCOUNT", 0)
    if not all(isinstance(length, int) and length >= 0 for length in [*axes, heap]):
        raise ValueError("the length of an axis is not a count")
    bytes_per_value = abs(header["BITPIX"]) // 8
    return bytes_per_value * prod(axes) + heap


def _trailer(path: str) -> int:
    """The unzipped length that a gzip file states."""
    with open(path, "rb") as handle:
        handle.seek(-_TRAILER_BYTES, os.SEEK_END)
        return int.from_bytes(handle.read(_TRAILER_BYTES), "little")


def _stored_bytes(path: str, needed: int) -> int:
    """The file's length once unzipped, or `needed` if its gzip trailer is that of a whole FITS file."""
    if not is_zipped(path):
        return os.path.getsize(path)
    if needed >= _TRAILER_MODULUS:
        return needed  # the trailer cannot tell, and unzipping gigabytes would be slow
    stated = _trailer(path)
    if stated >= needed and stated % _BLOCK_BYTES == 0:
        return needed
    with open_unzipped(path) as unzipped:
        return unzipped.seek(needed)


def _check_length(path: str, needed: int) -> None:
    """Refuse a file that has fewer than `needed` bytes once unzipped."""
    stored = _stored_bytes(path, needed)
    if stored < needed:
        raise InputError(f"{path} is truncated: it has {stored} bytes of {needed}. Fetch or write it again.")


def _nside_is_too_large(header: fits.Header) -> bool:
    """Such a map is refused for its nside, which says more than that it is cut short."""
    nside = str(header.get("NSIDE", 0)).strip()
    return nside.isdigit() and int(nside) > MAX_NSIDE


def read_headers(path: str) -> Iterator[fits.Header]:
    """Each header in turn, stopping with an error at one whose data are cut short."""
    with open_unzipped(path) as handle:
        # A header starts with a keyword. Anything else is the end of the file, or padding.
        while handle.peek(1)[:1].isalpha():
            header = fits.Header.fromfile(handle)
            end = handle.tell() + _data_bytes(header)
            if not _nside_is_too_large(header):
                _check_length(path, end)
            yield header
            padding = -end % _BLOCK_BYTES
            if is_zipped(path) and (end + padding) % _TRAILER_MODULUS == _trailer(path):
                return  # nothing follows, and seeking to the end would unzip it all
            handle.seek(end + padding)


class Entry(NamedTuple):
    """An extension of a FITS file."""

    number: int  # the primary header is 0
    name: str

    @classmethod
    def of(cls, number: int, header: Mapping[str, Any]) -> "Entry":
        """Its name is its own EXTNAME, or empty."""
        return cls(number, normalised(str(header.get("EXTNAME") or "")))

    def __str__(self) -> str:
        """As a message lists it."""
        return f"{self.number} ({self.name})" if self.name else str(self.number)


def choose_extension(
    path: str, entries: Sequence[Entry], given: int | str | None, key: str, likely: Sequence[Entry] | None = None
) -> Entry:
    """The one that the setting `key` has `given`, by its name or its number; or else the only one that is `likely`."""
    found = list(entries if likely is None else likely)
    if given is not None:
        wanted = normalised(str(given))
        found = [entry for entry in entries if entry.name == wanted]
        found = found or [entry for entry in entries if str(entry.number) == wanted]
    if len(found) != 1:
        fault = "has no one extension that is clearly meant" if given is None else f"has no single extension {given}"
        raise InputError(f"{path} {fault}. Set {key} to the name or number of one of {', '.join(map(str, entries))}.")
    return found[0]


def without_nulls(values: Array, keywords: Mapping[str, Any], column: int) -> Array:
    """A table's `column`, counted from 1, with NaN where it holds its TNULL."""
    null = keywords.get(f"TNULL{column}")
    if isinstance(null, bool) or not isinstance(null, int | float):
        return values
    # TNULL is a stored value, and astropy has scaled those.
    scaled = null * keywords.get(f"TSCAL{column}", 1) + keywords.get(f"TZERO{column}", 0)
    return np.where(values == scaled, np.nan, values)
