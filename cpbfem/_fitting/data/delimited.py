"""Tables in text files, with whichever separator."""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from ..._errors import InputError
from .layout import COMMENT, TITLE_BLOCK, Row, Wanted, as_titles, build, count_names, header_index
from .limits import MAX_TITLE_LINES
from .row_names import are_quoted, are_row_names
from .table import Table

# Where several fit as well, the first is taken.
_SEPARATORS = ("\t", ";", "|", ",", "  ", " ")
# Spaces do not separate within quotes, or a title from its unit.
_GAPS = {gap: re.compile(rf'("[^"]*")|{gap}+(?![ (\[])') for gap in ("  ", " ")}
_PROBED_LINES = 20


def read_delimited(name: str, text: str, wanted: Wanted) -> Table:
    lines = text.split("\n")
    kept = ["" if COMMENT.match(line) else line for line in lines]
    start, separator = _header(name, lines, kept, wanted)
    if not kept[start]:
        kept[start] = _uncommented(lines[start])
    rows, notes = dict(_rows(name, kept[start:], start + 1, separator)), {}
    header, *body = rows.values()
    written = [kept[number - 1] for number in rows][1:]
    if _has_row_names(header, written, body, separator):
        rows[min(rows)] = ("", *header)
        if not are_quoted(written):
            notes["row names"] = (
                f"{name} has one title fewer than columns, so its first column is taken for the "
                "names of the rows, as R writes them. If it is not, add the missing title."
            )
    above = tuple(_fields(kept[start - 1], separator)) if start else ()
    return build(name, rows, wanted, above, separator=separator, notes=notes)


def _has_row_names(header: Row, lines: list[str], rows: Sequence[Row], separator: str) -> bool:
    return (
        all(len(row) == len(header) + 1 for row in rows)
        and any(row[-1].strip() for row in rows)
        and are_row_names(lines, [row[0] for row in rows], separator)
    )


def _header(name: str, lines: list[str], kept: list[str], wanted: Wanted) -> tuple[int, str]:
    """The header's index and separator. If none has the wanted columns, the likeliest."""
    filled = [i for i, line in enumerate(kept[: 2 * MAX_TITLE_LINES]) if line.strip()]
    if not filled:
        raise InputError(f"{name}: there are only comments. Add a header and rows below it.")

    def split(index: int, line: str) -> tuple[int, str, list[str]]:
        below = [kept[i] for i in filled if i > index][:_PROBED_LINES]
        options = {s: as_titles(_fields(line, s)) for s in _SEPARATORS}
        best = max(options, key=lambda s: (bool(wanted(options[s])), _fit(options[s], below, s)))
        return index, best, options[best]

    splits: list[tuple[int, str, list[str]]] = []
    for i in filled[:MAX_TITLE_LINES]:
        splits.append(split(i, kept[i]))
        if len(splits) >= TITLE_BLOCK and wanted(splits[-TITLE_BLOCK][2]):
            break
    found = header_index([titles for _, _, titles in splits], wanted)
    if found is not None:
        return splits[found][:2]
    # NumPy writes the header as a comment.
    comments = [split(i, _uncommented(lines[i])) for i in range(filled[0]) if lines[i].strip()]
    if comments and wanted(comments[-1][2]):
        return comments[-1][:2]
    return max(splits, key=lambda s: (s[1] != " ", count_names(s[2])))[:2]


def _uncommented(line: str) -> str:
    return line.lstrip("# ")


def _fit(header: list[str], below: list[str], separator: str) -> tuple[int, bool]:
    """How many lines the separator splits like the header, and whether it leaves them whole."""
    rows = [_fields(line, separator) for line in below]
    if _has_row_names(header, below, rows, separator):
        header = ["", *header]
    widths = [len(row) for row in rows]
    if len(header) == 1:
        return 0, max(widths, default=1) == 1
    return sum(1 + (width == len(header)) for width in widths if width > 1), False


def _fields(line: str, separator: str) -> list[str]:
    return next(_reader([line[: csv.field_size_limit()]], separator), [])


def _reader(lines: Iterable[str], separator: str) -> Any:
    if gap := _GAPS.get(separator):
        lines = (gap.sub(lambda match: match[1] or "\t", line.strip()) for line in lines)
    delimiter = "\t" if gap else separator
    return csv.reader((line + "\n" for line in lines), delimiter=delimiter, skipinitialspace=True)


def _rows(name: str, lines: list[str], first: int, separator: str) -> Iterator[tuple[int, Row]]:
    """The rows that are not empty, with their line numbers."""
    reader, number, width = _reader(lines, separator), first, 0
    unclosed = 'a quote (") is not closed. Close it or remove it.'
    try:
        for row in reader:
            width, following = width or len(row), first + reader.line_num
            if following > number + 1 and _swallows_rows(row, separator, width):
                raise InputError(unclosed)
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


def _swallows_rows(row: list[str], separator: str, width: int) -> bool:
    """Whether a cell of several lines holds what looks like a row."""
    mark = "\t" if separator in _GAPS else separator
    later = (line for cell in row for line in cell.split("\n")[1:])
    return any(line.count(mark) >= width - 1 for line in later)
