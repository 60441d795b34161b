"""Text files as people, Windows and spreadsheets save them."""

import codecs
import gzip
import re
import unicodedata
from pathlib import Path

import numpy as np

from ccasep.base.arrays import Array
from ccasep.base.errors import InputError
from ccasep.files.store import PathLike

_MOST_BYTES = 50_000_000
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# Fortran writes D for E, and drops the letter before a three-digit exponent.
_NUMBER = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+))(?:[eEdD]([+-]?\d+)|([+-]\d{3}))?")
_DECIMAL_COMMA = re.compile(r"[+-]?\d+(,\d+)?([eEdD][+-]?\d+)?")


def read_text(path: PathLike) -> str:
    """With Unix line ends. Bytes of an unknown code page become U+FFFD, which is harmless in a remark."""
    with Path(path).open("rb") as handle:
        zipped = handle.read(2) == b"\x1f\x8b"
    try:
        with gzip.open(path) if zipped else Path(path).open("rb") as handle:
            raw = handle.read(_MOST_BYTES + 1)
        if len(raw) > _MOST_BYTES:
            raise InputError(f"{path} is over {_MOST_BYTES // 10**6} MB, too large for a text table or config.")
        unmarked = "utf-16-be" if raw[:1] == b"\0" else "utf-16-le" if raw[1:2] == b"\0" else "utf-8"
        text = raw.decode(next((name for mark, name in _MARKS.items() if raw.startswith(mark)), unmarked))
    except (EOFError, gzip.BadGzipFile):
        raise InputError(f"{path} is a truncated or damaged gzip file. Fetch it again.") from None
    except UnicodeDecodeError:
        text = raw.decode("utf-8", "replace")
    return re.sub("\r+\n?", "\n", text).replace("\ufeff", "").rstrip("\x1a\0")


def parse_number(text: str) -> float | None:
    match = _NUMBER.fullmatch(text)
    return float(f"{match[1]}e{match[2] or match[3] or 0}") if match else None


def _cells(line: str) -> list[str]:
    line = (
        re.sub(r"(#|%|!|//).*", "", re.sub(r"#(N/A|[A-Z/0]+[!?])", "error", line))
        .replace("\u2212", "-")
        .replace("\u200b", "")
    )
    line = re.sub(r'"(\s*[+-]?\d+),(\d+(?:[eE][+-]?\d+)?\s*)"', r"\1.\2", line)
    line = re.sub("[\"']", "", line).strip().rstrip(",;|\t ").lstrip("|")
    if re.search("[;|]", line):
        cells = re.split("[;|]", line)
    elif "," in line and not (len(line.split()) > 1 and all(map(_DECIMAL_COMMA.fullmatch, line.split()))):
        cells = line.split(",")
    else:
        cells = line.split()
    # A comma left inside a cell is a decimal one.
    return [cell.strip().replace(",", ".") for cell in cells]


def read_numbers(path: PathLike, columns: int) -> Array:
    """The first `columns` of a table, or as many as it has, as (column, row). Titles above it are skipped."""
    lines = unicodedata.normalize("NFKC", read_text(path)).split("\n")
    table = [(number, cells) for number, line in enumerate(lines, 1) if (cells := _cells(line))]
    parsed = [[parse_number(cell) for cell in cells[:columns]] for _, cells in table]
    first = next((i for i, values in enumerate(parsed) if None not in values), None)
    if first is None:
        raise InputError(f"{path} holds no table of numbers. It should have one row a line, numbers first.")
    width, rows = len(table[first][1]), []
    # What has the table's shape and some numbers is a damaged row, not a title.
    while first and len(table[first - 1][1]) == width and set(parsed[first - 1]) != {None}:
        first -= 1
    titles = [cells for _, cells in table[:first]]
    for (number, cells), values in zip(table[first:], parsed[first:], strict=True):
        if cells in titles:
            continue
        if len(values) != min(width, columns) or len(cells) > width or not np.isfinite(np.array(values, float)).all():
            raise InputError(
                f"{path}, line {number}: '{lines[number - 1].strip()[:60]}' is not a row of {width} numbers. "
                "Correct it, or start it with # if it is a remark."
            )
        rows.append(values)
    return np.array(rows, float).T
