"""Columns with titles, from whichever kind of file."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from ..._errors import InputError
from ..._model import brief, unknown
from .titles import matches


@dataclass(frozen=True)
class Table:
    name: str
    titles: Sequence[str]
    whole: Callable[[int], np.ndarray]  # a column: floats, or objects that are floats or text
    labels: Sequence[Any]  # of all rows, as the user counts them
    row_word: str = "line"
    separator: str = ""
    notes: dict[str, str] = field(default_factory=dict)  # by kind; reading may add some
    keywords: dict[str, str] = field(default_factory=dict)  # only an FCS file has them
    aliases: Sequence[str] = ()
    of_histogram: Collection[int] = ()  # the columns with its heights and the ends of its bins
    bins: dict[int, np.ndarray] = field(default_factory=dict)  # by column, the ends in each row
    chosen: np.ndarray | None = None

    @property
    def rows(self) -> np.ndarray:
        return np.arange(len(self.labels)) if self.chosen is None else self.chosen

    def __len__(self) -> int:
        return len(self.labels if self.chosen is None else self.chosen)

    def take(self, rows: np.ndarray) -> Self:
        return replace(self, chosen=self.rows[rows])

    def cells(self, column: int) -> np.ndarray:
        return self.whole(column)[self.rows]

    def texts(self, column: int) -> list[str]:
        return [as_text(cell) for cell in self.cells(column).tolist()]

    def at(self, row: int, column: int | None = None) -> str:
        """A place, for a message."""
        line = f"{self.name}, {self.row_word} {self.labels[self.rows[row]]}"
        return line if column is None else f"{line}, {self.titles[column]}"

    def matches(self, name: str, any_unit: bool = False) -> list[int]:
        return matches(name, self.titles, self.aliases, any_unit=any_unit)

    def has(self, name: str, any_unit: bool = False) -> bool:
        return bool(self.matches(name, any_unit))

    def find(self, name: str, any_unit: bool = False) -> int:
        kind, found = "channel" if self.keywords else "column", self.matches(name, any_unit)
        if not found:
            known = dict.fromkeys(title[:60] for title in (*self.titles, *self.aliases) if title)
            raise InputError(f"{self.name}: {unknown(name, kind, known)}")
        if len(found) > 1:
            full = dict.fromkeys(
                brief(self.aliases[i]) for i in found if self.aliases and self.aliases[i]
            )
            names = f" ({' or '.join(full)})" if len(full) > 1 else ""
            raise InputError(
                f"{self.name}: {kind}s {found[0] + 1} and {found[1] + 1} are both called "
                f"{brief(name)}. Give the full name of one{names}, or rename the other."
            )
        return found[0]


def as_cell(value: Any) -> float | str:
    """What a workbook or DataFrame holds, as a float or as stripped text."""
    is_number = isinstance(value, int | float | np.integer | np.floating)
    if is_number and not isinstance(value, bool | np.timedelta64):
        # Through its text, a single-precision 2.33 stays 2.33.
        return float(str(value))
    return "" if value is None else str(value).strip()


def as_text(cell: float | str) -> str:
    if isinstance(cell, str):
        return cell
    return "" if cell != cell else repr(cell).removesuffix(".0")
