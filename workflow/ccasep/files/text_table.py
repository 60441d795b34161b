"""Tables of numbers in text, as people, Windows and spreadsheets save them."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NoReturn

import numpy as np

from ccasep.base.arrays import Array
from ccasep.base.errors import InputError
from ccasep.files.column_names import abscissa_of, field_of
from ccasep.files.number_table import NumberTable
from ccasep.files.store import PathLike
from ccasep.files.text import parse_number, read_text

_QUOTED_CHARACTERS = 60  # of a faulty line, in a message
_DECIMAL_COMMA = re.compile(r"[+-]?\d+(,\d+)?([eEdD][+-]?\d+)?")
_QUOTED_DECIMAL_COMMA = re.compile(r'"(\s*[+-]?\d+),(\d+(?:[eE][+-]?\d+)?\s*)"')
_SPREADSHEET_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?])")  # such as #DIV/0! and #NAME?
_NO_VALUE = re.compile(r"[+-]?(nan|inf|infinity)|n/?a|null", re.IGNORECASE)
_REMARK = re.compile(r"(#|%|!|//).*")
_REMARK_MARKS = "#%!/ "
_UNIT = re.compile(r"\s*[\[(]([^\])]*)[\])]$")  # that ends a column's name
_WORD_WITH_UNIT = re.compile(r"\S+(?:\s+[\[(][^\])]*[\])])?")


@dataclass(frozen=True)
class _Row:
    """A line that is not blank."""

    line_number: int  # from 1
    text: str
    cells: list[str]
    delimited: bool  # whether an empty cell would show, as it does not between spaces
    remark: bool = False

    @property
    def filled(self) -> int:
        """The number of cells, up to the last that is not empty."""
        return max((place + 1 for place, cell in enumerate(self.cells) if cell), default=0)

    def cell(self, column: int) -> str:
        """Empty beyond the end of the row."""
        return self.cells[column] if column < len(self.cells) else ""


def _cleaned(line: str) -> str:
    """A line without its remark, quotes and typographic characters."""
    line = _REMARK.sub("", line)
    line = line.replace("\N{MINUS SIGN}", "-").replace("\N{ZERO WIDTH SPACE}", "")
    line = _QUOTED_DECIMAL_COMMA.sub(r"\1.\2", line)
    return re.sub("[\"']", "", line)


def _commas_are_decimal(line: str) -> bool:
    """True of "1,5 2,5", whose cells are set apart by spaces, and false of "1,5" and "1, 5"."""
    words = line.split()
    return len(words) > 1 and all(_DECIMAL_COMMA.fullmatch(word) for word in words)


def _tidied(cells: Sequence[str]) -> list[str]:
    """A comma that is left inside a cell is a decimal one."""
    return [cell.strip().replace(",", ".") for cell in cells]


def _split(line: str) -> tuple[list[str], bool]:
    """A line's cells, split at semicolons or bars, or else at commas, or else at spaces; and `_Row.delimited`."""
    line = _cleaned(line).strip()
    if line.endswith("|"):  # a frame, and not an empty first cell
        line = line.removeprefix("|")
    inner = line.rstrip(",;| \t")
    if len(inner.split()) > 1 and not re.search("[;|]", inner) and ("," not in inner or _commas_are_decimal(inner)):
        return _tidied(_WORD_WITH_UNIT.findall(inner)), False
    if re.search("[;|]", line):
        return _tidied(re.split("[;|]", line)), True
    return _tidied(line.split(",")), "," in line


def _rows(path: PathLike) -> list[_Row]:
    """All that are not blank, whole lines of remarks among them."""
    # This form has plain digits and spaces for their full-width and unbreakable kinds.
    text = unicodedata.normalize("NFKC", read_text(path))
    rows = []
    for line_number, line in enumerate(text.split("\n"), start=1):
        # A spreadsheet's error must stay as a cell without a value, and not pass for a remark.
        plain = _SPREADSHEET_ERROR.sub("nan", line)
        unquoted = plain.lstrip(' \t"')  # a spreadsheet puts quotes round a remark that has a comma
        remark = bool(_REMARK.match(unquoted))
        cells, delimited = _split(unquoted.lstrip(_REMARK_MARKS) if remark else plain)
        row = _Row(line_number, line, cells, delimited, remark)
        if row.filled:
            rows.append(row)
    return rows


def _is_numeric(cell: str) -> bool:
    """Whether it holds a number, or stands for a missing one."""
    return parse_number(cell) is not None or bool(_NO_VALUE.fullmatch(cell))


def _starts_with_numbers(row: _Row) -> bool:
    """Whether it is surely part of the table's body."""
    first_two = [cell for cell in row.cells[:2] if cell]
    return not row.remark and bool(first_two) and all(map(_is_numeric, first_two))


def _is_title(row: _Row, width: int) -> bool:
    """Of a row above the numbers. What is mostly numbers, or has some and the table's `width`, is a damaged row."""
    numbers = sum(map(_is_numeric, row.cells))
    if not numbers or any(map(abscissa_of, row.cells[:2])):
        return True
    mostly_numbers = numbers > len(row.cells) / 2
    return row.filled != width and not mostly_numbers


def _at_tabs(row: _Row) -> _Row:
    """The row, with its cells split at each tab."""
    line = _SPREADSHEET_ERROR.sub("nan", row.text)
    cells = _cleaned(line.lstrip(_REMARK_MARKS) if row.remark else line).split("\t")
    return replace(row, cells=_tidied(cells), delimited=True)


def _has_cells_at_tabs(body: Sequence[_Row]) -> bool:
    """Whether each tab ends a cell, as a spreadsheet's do, and is not just there to line the numbers up."""
    rows = list(map(_at_tabs, body))
    same_cells = all(
        [cell for cell in new.cells if cell] == old.cells for old, new in zip(body, rows, strict=True) if new.cells[1:]
    )
    widths = {len(row.cells) for row in rows}
    return same_cells and len(widths) == 1 and widths != {1}


def _titles_and_body(path: PathLike) -> tuple[list[_Row], list[_Row]]:
    """The rows above the numbers, with the remarks there, and the rows of numbers."""
    rows = _rows(path)
    plain = [row for row in rows if not row.remark]
    first = next((place for place, row in enumerate(plain) if _starts_with_numbers(row)), None)
    if first is None:
        raise InputError(f"{path} holds no table of numbers. It should have one row a line, numbers first.")
    width = plain[first].filled
    while first > 0 and not _is_title(plain[first - 1], width):
        first -= 1
    titles = [row for row in rows if row.line_number < plain[first].line_number]
    # Tables that were joined end to end repeat their titles.
    repeated = [row.cells for row in titles if not row.remark]
    body = [row for row in plain[first:] if row.cells not in repeated]
    if _has_cells_at_tabs(body):
        return [_at_tabs(row) if "\t" in row.text else row for row in titles], list(map(_at_tabs, body))
    return titles, body


def _refuse(path: PathLike, row: _Row, fault: str) -> NoReturn:
    """Name the line, and quote it."""
    quoted = row.text.strip()[:_QUOTED_CHARACTERS]
    raise InputError(
        f"{path}, line {row.line_number}: '{quoted}' {fault}. Correct it, or start it with # if it is a remark."
    )


def _usual_row(body: Sequence[_Row]) -> _Row:
    """The first with the commonest number of cells. Between spaces a lost cell is likelier than a stray one."""
    counts = Counter(len(row.cells) for row in body)
    return max(body, key=lambda row: (counts[len(row.cells)], 0 if row.delimited else len(row.cells)))


def _numeric_columns(path: PathLike, body: Sequence[_Row]) -> list[int]:
    """Those with any number. A row is refused if it leaves in doubt which column each of its numbers is in."""
    usual = _usual_row(body)
    width = len(usual.cells)
    numeric = [column for column in range(width) if any(_is_numeric(row.cell(column)) for row in body)]
    if not numeric:
        _refuse(path, usual, "has no numbers")
    for row in body:
        too_long = any(map(_is_numeric, row.cells[width:]))
        too_short = len(row.cells) <= numeric[-1] and not row.delimited
        if too_long or too_short:
            _refuse(path, row, f"has {row.filled} cells, where line {usual.line_number} has {usual.filled}")
    return numeric


def _names(titles: Sequence[_Row], width: int) -> list[str]:
    """Those of the columns, or empty text. A remark or a title in prose may have as many words, and is passed over."""
    fitting = [row for row in titles if row.filled >= width and (row.delimited or row.filled == width)]
    with_abscissa = [row for row in fitting if any(map(abscissa_of, row.cells[: 1 if row.remark else width]))]
    of_fields = [row for row in fitting if all(map(field_of, row.cells[:width]))]
    in_cells = [row for row in fitting if row.delimited and not row.remark and row.filled == width]
    # A row of units may follow the names, and remarks come before them.
    plain = [row for row in with_abscissa if not row.remark]
    chosen = plain[:1] or with_abscissa[-1:] or of_fields[-1:] or in_cells[-1:]
    return chosen[0].cells[:width] if chosen else [""] * width


def _cells(body: Sequence[_Row], column: int) -> Array:
    """Return a column (row,), with NaN where a row has no number."""
    return np.array([parse_number(row.cell(column)) for row in body], dtype=float)


def _refuse_gap(path: PathLike, body: Sequence[_Row], row: int, column: int) -> NoReturn:
    """Refuse the table for a cell without a number, quoting its line."""
    filled = body[row].cell(column)
    _refuse(path, body[row], f"has no number in column {column + 1}" if filled else f"has column {column + 1} empty")


def read_text_table(path: PathLike) -> NumberTable:
    """With the names of its columns, if a title row or a remark above the numbers gives them."""
    titles, body = _titles_and_body(path)
    numeric = _numeric_columns(path, body)
    headings = _names(titles, max(numeric[-1] + 1, _usual_row(body).filled))
    names = [_UNIT.sub("", heading) or heading for heading in headings]
    units = [match[1] if (match := _UNIT.search(heading)) else "" for heading in headings]
    return NumberTable(str(path), names, units, numeric, partial(_cells, body), partial(_refuse_gap, path, body))
