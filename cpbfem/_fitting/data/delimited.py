"""Tables in text files.

The separator is the one that gives a header with the wanted columns, and rows that suit it.
Sniffers do not know those columns, and split a column of decimal commas in two.
"""

import csv
import re
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any

from ..._errors import InputError
from .limits import MAX_TITLE_LINES
from .table import Table
from .table_layout import COMMENT, Row, Wanted, build, header_index

# Where several suit as well, the first is taken.
_SEPARATORS = ("\t", ";", "|", ",", "  ", " ")
# Spaces do not separate within quotes, or a title from its unit.
_GAPS = {gap: re.compile(rf'("[^"]*")|{gap}+(?![ (\[])') for gap in ("  ", " ")}
_PROBED_ROWS = 20


def read_delimited(name: str, text: str, wanted: Wanted) -> Table:
    lines = _uncommented(text.split("\n"))
    head = dict(islice(filter(lambda pair: pair[1].strip(), enumerate(lines)), MAX_TITLE_LINES))
    if not head:
        raise InputError(f"{name}: there are only comments. Add a header and rows below it.")
    splits = {s: _split(list(head.values()), s) for s in _SEPARATORS}
    separator = max(splits, key=lambda s: _suitability(splits[s], wanted))
    start, _ = header_index(splits[separator], wanted)
    rows = dict(_rows(name, lines, list(head)[start], separator))
    # With the title that R leaves out.
    rows[min(rows)] = max(rows[min(rows)], splits[separator][start], key=len)
    above = splits[separator][start - 1] if start else ()
    return build(name, rows, wanted, above, separator=separator)


def _uncommented(lines: list[str]) -> list[str]:
    """With comments blanked, except for NumPy's header: a comment above a first row of numbers."""
    kept = ["" if COMMENT.match(line) else line for line in lines]
    first = next((i for i, line in enumerate(kept) if line.strip()), 0)
    if first and re.match(r"\s*[-+.]?\d[-+.\de]*([\s,;|]|$)", kept[first]):
        kept[first - 1] = lines[first - 1].lstrip("# ")
    return kept


def _split(lines: list[str], separator: str) -> list[Row]:
    """Each line by itself, as a title may have a stray quote."""
    rows = [next(_reader([line[: csv.field_size_limit()]], separator)) for line in lines]
    # R quotes a name before each row, and writes no title above those.
    is_short = {len(row) for row in rows[1:]} == {len(rows[0]) + 1}
    if is_short and all(line.startswith('"') for line in lines):
        names = {row[0] for row in rows[1:] if row[-1].strip()}
        rows[0] = ["", *rows[0]] if len(names) == len(rows) - 1 else rows[0]
    return rows


def _suitability(rows: list[Row], wanted: Wanted) -> tuple[bool, int]:
    start, has_columns = header_index(rows, wanted)
    header, *below = rows[start : start + _PROBED_ROWS]
    # A row counts if it is split at all, and once more if it is as wide as the header.
    agreement = sum(1 + (len(row) == len(header)) for row in (header, *below) if len(row) > 1)
    return has_columns, agreement if len(header) > 1 else 0


def _reader(lines: Iterable[str], separator: str) -> Any:
    if gap := _GAPS.get(separator):
        lines = (gap.sub(lambda match: match[1] or "\t", line.strip()) for line in lines)
    delimiter = "\t" if gap else separator
    return csv.reader((line + "\n" for line in lines), delimiter=delimiter, skipinitialspace=True)


def _rows(name: str, lines: list[str], start: int, separator: str) -> Iterator[tuple[int, Row]]:
    """The rows that are not empty, with their line numbers."""
    reader, number, width = _reader(lines[start:], separator), start + 1, 0
    unclosed = 'a quote (") is not closed. Close it or remove it.'
    try:
        for row in reader:
            width, following = width or len(row), start + 1 + reader.line_num
            later = "".join(row).split("\n")[1:] if following > number + 1 else ()
            if any(line.count(reader.dialect.delimiter) >= width - 1 for line in later):
                raise InputError(unclosed)  # it has swallowed a row
            if "".join(row).strip():
                if len(row) < width and separator in _GAPS:
                    raise InputError(
                        "a field is missing, and spaces do not show which. Write NA in its place."
                    )
                yield number, tuple(row)  # which the garbage collector passes over
            number = following
    except (csv.Error, InputError) as error:
        cause = unclosed if isinstance(error, csv.Error) else error
        raise InputError(f"{name}, line {number}: {cause}") from None
