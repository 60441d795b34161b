"""A table of numbers, whether it came from text or from FITS."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NoReturn

from ccasep.base.arrays import Array
from ccasep.base.errors import InputError
from ccasep.files.column_names import abscissa_of, is_aside, is_bin_edge, normalised

_MOST_LISTED = 40  # columns in a message


@dataclass(frozen=True)
class NumberTable:
    """Columns are counted from 0 here, and from 1 in configs and messages."""

    where: str  # the file, with its extension if it has several
    names: list[str]  # empty text for a column that has none
    units: list[str]
    numeric: list[int]  # the columns that hold numbers
    read: Callable[[int], Array]  # (row,) and finite, or an InputError that names the row
    extension: str = ""  # its name in a FITS file

    def label(self, column: int) -> str:
        """For messages: its name, or else its number."""
        return self.names[column] or f"column {column + 1}"

    def named(self, abscissa: str) -> int | None:
        """The column whose name is that of a multipole or of a frequency, if there is one."""
        found = [column for column in self.numeric if abscissa_of(self.names[column]) == abscissa]
        centres = [column for column in found if not is_bin_edge(self.names[column])]
        if found and not centres:
            raise InputError(f"{self.where} has only the edges of its bins. Add a column of their centres.")
        return centres[0] if centres else None

    def candidates(self, abscissa: int | None) -> list[int]:
        """The columns that could hold the values: not the `abscissa`, errors, flags or a data frame's index."""
        own_kind = None if abscissa is None else abscissa_of(self.names[abscissa])
        like_it = [column for column in self.numeric if own_kind and abscissa_of(self.names[column]) == own_kind]
        others = [column for column in self.numeric if column != abscissa and column not in like_it]
        if abscissa and not self.names[0]:
            others = [column for column in others if column]
        return [column for column in others if not is_aside(self.names[column])]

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
