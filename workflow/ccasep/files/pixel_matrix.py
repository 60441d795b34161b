"""Square matrices over the pixels of a HEALPix map, with a block for each Stokes parameter."""

from dataclasses import dataclass
from math import isqrt
from pathlib import Path

import numpy as np
from astropy.io import fits

from ccasep.base.arrays import Array
from ccasep.base.errors import InputError
from ccasep.files.compression import is_fits
from ccasep.files.fits_headers import Entry, choose_extension, read_headers, reading

_NUMPY_SIGNATURE = b"\x93NUMPY"
_RECORD_MARK_BYTES = 4  # Fortran puts one on each side of the numbers


@dataclass(frozen=True)
class MatrixFile:
    """A FITS image, as WMAP's are; a .npy file; or bare little-endian numbers, as Planck's are."""

    path: str
    side: int
    keywords: dict[str, str]  # in upper case; only FITS has any
    extension: int | None = None  # of a FITS file
    raw_type: str | None = None  # of bare numbers
    raw_offset: int = 0

    def read(self) -> Array:
        """(side, side) in double precision."""
        with reading(self.path):
            if self.extension is not None:
                return np.array(fits.getdata(self.path, self.extension), float)
            if self.raw_type is None:
                return np.load(self.path).astype(float)
            numbers = np.fromfile(self.path, self.raw_type, self.side**2, offset=self.raw_offset)
            return numbers.reshape(self.side, self.side).astype(float, copy=False)


def _open_fits(path: str, extension: int | str | None) -> MatrixFile:
    """The square image in that `extension`, or else the only one."""
    keywords: dict[str, str] = {}
    images = {}
    for number, header in enumerate(read_headers(path)):
        stated = {key: str(header[key]).strip().upper() for key in ("ORDERING", "POLCCONV") if key in header}
        keywords = keywords | stated
        if header["NAXIS"] == 2 and "TFIELDS" not in header and header["NAXIS1"] == header["NAXIS2"]:
            images[Entry.of(number, header)] = MatrixFile(path, header["NAXIS1"], keywords, number)
    if not images:
        raise InputError(f"{path} holds no square image. For a variance in each pixel, use noise.file.")
    return images[choose_extension(path, list(images), extension, "noise.matrix.extension")]


def _open_raw(path: str, pixels: int) -> MatrixFile:
    """The file's length tells single precision from double, since twice a square is never a square."""
    length = Path(path).stat().st_size
    for raw_type, offset in (("<f8", 0), ("<f4", 0), ("<f8", _RECORD_MARK_BYTES), ("<f4", _RECORD_MARK_BYTES)):
        count, rest = divmod(max(length - 2 * offset, 0), np.dtype(raw_type).itemsize)
        side = isqrt(count)
        if side and side**2 == count and not rest and side % pixels == 0:
            return MatrixFile(path, side, {}, raw_type=raw_type, raw_offset=offset)
    raise InputError(
        f"{path} is not FITS or .npy, and its {length} bytes are not a square matrix for the map's {pixels} pixels. "
        "Give a whole matrix, unzipped and at the map's nside."
    )


def open_matrix(path: str, pixels: int, extension: int | str | None = None) -> MatrixFile:
    """Reads no values. The matrix is for a map of so many `pixels`."""
    with reading(path):
        if is_fits(path):
            return _open_fits(path, extension)
        with open(path, "rb") as handle:
            if handle.read(len(_NUMPY_SIGNATURE)) != _NUMPY_SIGNATURE:
                return _open_raw(path, pixels)
        shape = np.load(path, mmap_mode="r").shape
    if len(shape) != 2 or shape[0] != shape[1]:
        raise InputError(f"{path} holds an array of shape {shape}. Give a square matrix.")
    return MatrixFile(path, shape[0], {})
