"""Text files as people, Windows and spreadsheets save them."""

import codecs
import gzip
import re
import unicodedata
import zlib
from dataclasses import dataclass

import numpy as np

from ccasep.base.arrays import Array
from ccasep.base.errors import InputError
from ccasep.files.compression import open_unzipped
from ccasep.files.store import PathLike

_MOST_BYTES = 50_000_000  # anything larger is a map, or some other file named by mistake
_QUOTED_CHARACTERS = 60  # of a faulty line, in a message
# UTF-32 comes first, since its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_END_OF_FILE_PADDING = "\x1a\0"  # DOS ends a file with Ctrl-Z

# Fortran writes D for E, and drops the letter before a three-digit exponent.
_NUMBER = re.compile(r"(?P<mantissa>[+-]?(?:\d+\.?\d*|\.\d+))(?:[eEdD](?P<exponent>[+-]?\d+)|(?P<bare>[+-]\d{3}))?")
_DECIMAL_COMMA = re.compile(r"[+-]?\d+(,\d+)?([eEdD][+-]?\d+)?")
_QUOTED_DECIMAL_COMMA = re.compile(r'"(\s*[+-]?\d+),(\d+(?:[eE][+-]?\d+)?\s*)"')
_SPREADSHEET_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?])")  # such as #DIV/0! and #NAME?
_REMARK = re.compile(r"(#|%|!|//).*")


def _encoding(raw: bytes) -> str:
    """By the byte-order mark. Without one, UTF-16 shows as a zero byte beside the first letter."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if raw.startswith(mark):
            return encoding
    if raw[:1] == b"\0":
        return "utf-16-be"
    if raw[1:2] == b"\0":
        return "utf-16-le"
    return "utf-8"


def read_text(path: PathLike) -> str:
    """A file's text, unzipped if need be, with Unix line ends.

    Bytes of an unknown code page become U+FFFD, which is harmless in a remark.
    """
    try:
        with open_unzipped(path) as handle:
            raw = handle.read(_MOST_BYTES + 1)
    except (EOFError, gzip.BadGzipFile, zlib.error):
        raise InputError(f"{path} is a truncated or damaged gzip file. Fetch it again.") from None
    if len(raw) > _MOST_BYTES:
        raise InputError(f"{path} is over {_MOST_BYTES // 10**6} MB, too large for a text table or config.")
    try:
        text = raw.decode(_encoding(raw))
    except UnicodeDecodeError:
        text = raw.decode("utf-8", errors="replace")
    text = re.sub("\r+\n?", "\n", text)
    # Files that were joined end to end have byte-order marks in the middle.
    text = text.replace("\N{ZERO WIDTH NO-BREAK SPACE}", "")
    return text.rstrip(_END_OF_FILE_PADDING)


def parse_number(text: str) -> float | None:
    """A number in decimal, scientific or Fortran notation; None for anything else, "nan" and "inf" included."""
    match = _NUMBER.fullmatch(text)
    if not match:
        return None
    exponent = match["exponent"] or match["bare"] or "0"
    return float(f"{match['mantissa']}e{exponent}")


def _cleaned(line: str) -> str:
    """A line without its remark, quotes, typographic characters and outer separators."""
    # A spreadsheet's error must stay as a cell that is no number, and not pass for a remark.
    line = _SPREADSHEET_ERROR.sub("error", line)
    line = _REMARK.sub("", line)
    line = line.replace("\N{MINUS SIGN}", "-").replace("\N{ZERO WIDTH SPACE}", "")
    line = _QUOTED_DECIMAL_COMMA.sub(r"\1.\2", line)
    line = re.sub("[\"']", "", line)
    return line.strip().rstrip(",;|\t ").lstrip("|")


def _commas_are_decimal(line: str) -> bool:
    """True of "1,5 2,5", whose cells are set apart by spaces, and false of "1,5" and "1, 5"."""
    words = line.split()
    return len(words) > 1 and all(_DECIMAL_COMMA.fullmatch(word) for word in words)


def _cells(line: str) -> list[str]:
    """A line split at semicolons or bars, or else at commas, or else at spaces. A blank line has no cells."""
    line = _cleaned(line)
    if re.search("[;|]", line):
        cells = re.split("[;|]", line)
    elif "," in line and not _commas_are_decimal(line):
        cells = line.split(",")
    else:
        cells = line.split()
    # A comma left inside a cell is a decimal one.
    return [cell.strip().replace(",", ".") for cell in cells]


@dataclass(frozen=True)
class _Row:
    """A line of a table that is neither blank nor a remark."""

    line_number: int  # from 1
    text: str
    cells: list[str]
    values: list[float | None]  # of the cells that are wanted; None where one is not a number


def _rows(path: PathLike, columns: int) -> list[_Row]:
    """The file's rows, with their first `columns` cells parsed."""
    # This form has plain digits and spaces for their full-width and unbreakable kinds.
    text = unicodedata.normalize("NFKC", read_text(path))
    rows = []
    for line_number, line in enumerate(text.split("\n"), start=1):
        if cells := _cells(line):
            values = [parse_number(cell) for cell in cells[:columns]]
            rows.append(_Row(line_number, line, cells, values))
    return rows


def _is_title(row: _Row, width: int) -> bool:
    """Of a row above the numbers. What has the table's `width` and some numbers is a damaged row, not a title."""
    return len(row.cells) != width or all(value is None for value in row.values)


def _is_whole(row: _Row, width: int, columns: int) -> bool:
    """Whether a row has a finite number in each wanted column, and no more cells than the table's `width`."""
    if len(row.values) != min(width, columns) or len(row.cells) > width:
        return False
    return all(value is not None and np.isfinite(value) for value in row.values)


def read_numbers(path: PathLike, columns: int) -> Array:
    """The first `columns` of a table, or as many as it has, as (column, row). Titles above it are skipped."""
    rows = _rows(path, columns)
    first = next((index for index, row in enumerate(rows) if None not in row.values), None)
    if first is None:
        raise InputError(f"{path} holds no table of numbers. It should have one row a line, numbers first.")
    width = len(rows[first].cells)
    while first > 0 and not _is_title(rows[first - 1], width):
        first -= 1
    # Tables that were joined end to end repeat their titles.
    titles = [row.cells for row in rows[:first]]
    body = [row for row in rows[first:] if row.cells not in titles]
    for row in body:
        if not _is_whole(row, width, columns):
            quoted = row.text.strip()[:_QUOTED_CHARACTERS]
            raise InputError(
                f"{path}, line {row.line_number}: '{quoted}' is not a row of {width} numbers. "
                "Correct it, or start it with # if it is a remark."
            )
    return np.array([row.values for row in body], float).T
