"""Input files that may be gzipped, whatever their names say."""

import gzip
import zlib
from io import BufferedReader

from ccasep.base.errors import InputError
from ccasep.files.store import PathLike

_GZIP_SIGNATURE = b"\x1f\x8b"
_FITS_SIGNATURE = b"SIMPLE"


def is_zipped(path: PathLike) -> bool:
    """Whether the file starts as every gzip file does."""
    with open(path, "rb") as handle:
        return handle.read(len(_GZIP_SIGNATURE)) == _GZIP_SIGNATURE


def open_unzipped(path: PathLike) -> gzip.GzipFile | BufferedReader:
    """A handle on the file's bytes, which are unzipped as they are read if need be."""
    if is_zipped(path):
        return gzip.open(path)
    return open(path, "rb")


def is_fits(path: PathLike) -> bool:
    """Whether the file, once unzipped, starts as every FITS file does."""
    try:
        with open_unzipped(path) as handle:
            return handle.read(len(_FITS_SIGNATURE)) == _FITS_SIGNATURE
    except (EOFError, gzip.BadGzipFile, zlib.error) as error:
        raise InputError(f"{path} is truncated or damaged ({error}). Fetch or write it again.") from None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Check it and its permissions.") from None
