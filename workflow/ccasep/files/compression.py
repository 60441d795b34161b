"""Input files that may be gzipped, whatever their names say."""

import gzip
from io import BufferedReader

from ccasep.files.store import PathLike

_GZIP_SIGNATURE = b"\x1f\x8b"


def is_zipped(path: PathLike) -> bool:
    """Whether the file starts as every gzip file does."""
    with open(path, "rb") as handle:
        return handle.read(len(_GZIP_SIGNATURE)) == _GZIP_SIGNATURE


def open_unzipped(path: PathLike) -> gzip.GzipFile | BufferedReader:
    """A handle on the file's bytes, which are unzipped as they are read if need be."""
    if is_zipped(path):
        return gzip.open(path)
    return open(path, "rb")
