"""The headers of a FITS file, and a check that its data are all there, without reading those data."""

import os
from collections.abc import Iterator
from math import prod

from astropy.io import fits

from ccasep.base.errors import InputError
from ccasep.base.settings import MAX_NSIDE
from ccasep.files.compression import is_zipped, open_unzipped

_BLOCK_BYTES = 2880  # FITS pads every header, and its data, to a multiple of this
_TRAILER_BYTES = 4  # a gzip file ends with its unzipped length, modulo what this many bytes can count
_TRAILER_MODULUS = 256**_TRAILER_BYTES


def _data_bytes(header: fits.Header) -> int:
    """The length of the data that follow a header, with any heap but without the padding."""
    axes = [header[f"NAXIS{axis}"] for axis in range(1, header["NAXIS"] + 1)]
    if not axes:
        return 0
    bytes_per_value = abs(header["BITPIX"]) // 8
    return bytes_per_value * prod(axes) + header.get("PCOUNT", 0)


def _stored_bytes(path: str, needed: int) -> int:
    """The file's length once unzipped, or `needed` if its gzip trailer is that of a whole FITS file."""
    if not is_zipped(path):
        return os.path.getsize(path)
    if needed >= _TRAILER_MODULUS:
        return needed  # the trailer cannot tell, and unzipping gigabytes would be slow
    with open(path, "rb") as handle:
        handle.seek(-_TRAILER_BYTES, os.SEEK_END)
        stated = int.from_bytes(handle.read(_TRAILER_BYTES), "little")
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
            handle.seek(end + padding)
