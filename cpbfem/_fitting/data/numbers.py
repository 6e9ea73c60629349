"""Numbers as tables spell them: with decimal commas, thousands separators and gaps."""

import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import cached_property
from itertools import islice

import numpy as np

from ..._errors import InputError
from ..._model import brief, tidy
from .table import Table, as_text

ERROR = re.compile(r"#N/A|#NV|#[A-Z/0_]+[!?]|Err:\d+")  # as a spreadsheet shows it
UNCOMPUTED = "=formula"  # stands for one that has no stored value
_GAPS = {"", "na", "n/a", "n.a.", "nan", "<na>", "null"}
_NUMBER = re.compile(r"([-+]?[.,]?\d(?:[\d.,'’]| (?=\d{3}))*)(.*)", re.DOTALL)
_EXPONENT = re.compile(r"[eE][-+]?\d")
_FORMS = {
    mark: re.compile(rf"[-+]?(\d*|[1-9]\d{{0,2}}([{other} '’]\d{{3}})+)([{mark}]\d*)?")
    for mark, other in (".,", ",.")
}
_TO_POINT = {".": str.maketrans("", "", ", '’"), ",": str.maketrans(",", ".", ". '’")}
_SAMPLED_ROWS = 1000


def is_gap(text: str) -> bool:
    """Whether the entry says nothing."""
    return tidy(text).lower() in _GAPS or text == UNCOMPUTED or bool(ERROR.fullmatch(text))


def is_missing(text: str) -> bool:
    """Whether the entry is left open on purpose. An error is not."""
    return tidy(text).lower() in _GAPS | {"none", "-"}


def gap_error(text: str, remedy: str = "Fill it in") -> InputError:
    if text == UNCOMPUTED:
        return InputError(
            "the formula has no stored value. Open the workbook in a spreadsheet program, let it "
            "calculate, and save it."
        )
    cause = f"{brief(text)} is no value" if text else "the cell is empty"
    return InputError(f"{cause}. {remedy}.")


def spellings(text: str) -> dict[str, str]:
    """A number and what follows it, rewritten for each decimal mark that it can have."""
    match = _NUMBER.fullmatch(tidy(text))
    if not match:
        return {}
    digits, rest = match.groups()
    marks = [mark for mark, form in _FORMS.items() if form.fullmatch(digits)]
    if _EXPONENT.match(rest):
        marks = [mark for mark in marks if mark in digits] or marks
    return {mark: digits.translate(_TO_POINT[mark]) + rest for mark in marks}


def _evidence(cells: Iterable[float | str]) -> Iterator[str]:
    """The decimal marks of those cells that can have only one."""
    for cell in cells:
        if isinstance(cell, str) and len(marks := spellings(cell)) == 1:
            yield from marks


class Numbers:
    """One column of a table, read as numbers."""

    def __init__(self, table: Table, column: int) -> None:
        self.table, self.column = table, column

    def plain(self, cell: float | str) -> str:
        """The cell with a decimal point and without thousands separators."""
        if not isinstance(cell, str):
            return as_text(cell)
        options = spellings(cell)
        if len(set(options.values())) < 2:
            return next(iter(options.values()), cell)
        if len(self._marks) == 1:
            return options[min(self._marks)]
        # Tables with semicolons come from the countries that write a thousand as 1.000.
        if "." in cell and self.table.separator != ";" and "," not in self._marks:
            return options["."]
        raise InputError(
            f"{brief(cell)} could be {options['.']} or {options[',']}. Save the table without "
            "thousands separators, and with decimal points and commas between the columns."
        )

    @cached_property
    def _marks(self) -> set[str]:
        """The decimal marks that the column shows, or else the table's other numbers."""
        if own := set(_evidence(set(self.table.whole(self.column)))):
            return own
        heads = [self.table.whole(i)[:_SAMPLED_ROWS] for i in range(len(self.table.titles))]
        return {mark for head in heads if _is_numeric(head) for mark in _evidence(head)}

    def readings(self) -> np.ndarray:
        """Finite floats, with NaN where a cell is missing."""
        cells = self.table.cells(self.column)
        values = cells if cells.dtype == float else self._floats(cells.tolist())
        for row in np.flatnonzero(np.isinf(values))[:1]:
            raise InputError(
                f"{self.table.at(row, self.column)}: the reading is infinite. Correct it, or "
                "leave it empty."
            )
        return values

    def _floats(self, cells: list) -> np.ndarray:
        # Most columns have one mark throughout, and need no closer look at each cell.
        with suppress(TypeError, ValueError):
            text = "\n".join(cells)
            if {sign for sign in ".,_" if sign in text} <= set(islice(_evidence(cells), 1)):
                points = ["nan" if c.lower() in _GAPS else c.replace(",", ".") for c in cells]
                return np.array(points, float)
        return np.array(parsed(self.table, self.column, reading), float)


def parsed[T](table: Table, column: int, parse: Callable[[str], T]) -> list[T]:
    """A column, of which each different cell is parsed once."""
    texts, numbers, values = table.texts(column), Numbers(table, column), {}
    for text, cell in dict(zip(texts, table.cells(column).tolist(), strict=True)).items():
        try:
            values[text] = parse(numbers.plain(cell))
        except InputError as error:
            raise InputError(f"{table.at(texts.index(text), column)}: {error}") from None
    return [values[text] for text in texts]


def reading(text: str) -> float:
    with suppress(ValueError):
        if "_" not in text:  # float() would take the label 1_2 for 12
            return float(text)
    if text == UNCOMPUTED:
        raise gap_error(text)
    if is_gap(text) or is_missing(text):
        return np.nan
    raise InputError(f"{brief(text)} is not a number. Correct it, or leave it empty.")


def _is_numeric(cells: np.ndarray) -> bool:
    texts = (cell for cell in cells if isinstance(cell, str) and not is_missing(cell))
    numbers = (_NUMBER.fullmatch(tidy(text)) for text in texts)
    return all(match and (not match[2] or _EXPONENT.match(match[2])) for match in numbers)
