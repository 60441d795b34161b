"""A table of numbers, whether it came from text or from FITS."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NoReturn

import numpy as np

from ccasep.base.arrays import Array
from ccasep.base.errors import InputError
from ccasep.files.column_names import abscissa_of, is_aside, is_bin_edge, is_error_of, normalised

_MOST_LISTED = 40  # columns in a message


@dataclass(frozen=True)
class NumberTable:
    """Columns are counted from 0 here, and from 1 in configs and messages."""

    where: str  # the file, with its extension if it has several
    names: list[str]  # empty text for a column that has none
    units: list[str]
    numeric: list[int]  # the columns that hold numbers
    cells: Callable[[int], Array]  # a column (row,), which is not finite where a row has no number
    refuse_gap: Callable[[int, int], NoReturn]  # raises the InputError for a row and column without a number
    extension: str = ""  # its name in a FITS file

    def label(self, column: int) -> str:
        """For messages: its name, or else its number."""
        return self.names[column] or f"column {column + 1}"

    def read(self, column: int, needed: Array | bool = True) -> Array:
        """Return a column (row,). It must have a finite number in the `needed` rows, which by default are all."""
        values = self.cells(column)
        gaps = np.flatnonzero(needed & ~np.isfinite(values))
        if gaps.size:
            self.refuse_gap(int(gaps[0]), column)
        return values

    def _columns_of(self, abscissa: str | None) -> list[int]:
        """Return the columns whose names are those of a multipole, or of a frequency."""
        return [column for column in self.numeric if abscissa and abscissa_of(self.names[column]) == abscissa]

    def centres(self, column: int) -> Array:
        """Return the abscissa (row,) in a `column` from `named`: for an edge of bins, the mean of both edges."""
        edges = self._columns_of(abscissa_of(self.names[column]))
        if len(edges) == 2 and is_bin_edge(self.names[column]):
            return (self.read(edges[0]) + self.read(edges[1])) / 2
        return self.read(column)

    def named(self, abscissa: str) -> int | None:
        """Return the column of multipoles or frequencies, if named. It may be an edge: read it by `centres`."""
        found = self._columns_of(abscissa)
        centres = [column for column in found if not is_bin_edge(self.names[column], alone=len(found) == 1)]
        if found and not centres and len(found) != 2:
            raise InputError(f"{self.where} needs both edges of its bins, or their centres. Add a column of those.")
        return next(iter(centres or found), None)

    def candidates(self, abscissa: int | None) -> list[int]:
        """The columns that could hold the values: not the `abscissa`, errors, flags or a data frame's index."""
        own_kind = None if abscissa is None else abscissa_of(self.names[abscissa])
        like_it = self._columns_of(own_kind)
        others = [column for column in self.numeric if column != abscissa and column not in like_it]
        if abscissa and not self.names[0]:
            others = [column for column in others if column]
        errors = [own for own in others if any(is_error_of(self.names[own], self.names[other]) for other in others)]
        return [column for column in others if not is_aside(self.names[column]) and column not in errors]

    def find(self, given: str | int, key: str) -> int:
        """The column that the setting `key` gives, by its name or its number."""
        wanted = normalised(str(given))
        matches = [column for column in self.numeric if normalised(self.names[column]) == wanted]
        if not matches and wanted.isdecimal() and int(wanted) - 1 in self.numeric:
            matches = [int(wanted) - 1]
        if len(matches) != 1:
            self.ask(f"has no single column {given}", key, self.numeric)
        return matches[0]

    def ask(self, fault: str, key: str, choices: Sequence[int]) -> NoReturn:
        """Refuse the table, with the `choices` that the setting `key` has."""
        listed = [f"{column + 1} ({self.names[column]})".removesuffix(" ()") for column in choices[:_MOST_LISTED]]
        raise InputError(f"{self.where} {fault}. Set {key} to the name or number of one of {', '.join(listed)}.")
