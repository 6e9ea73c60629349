"""Notes, by kind, on data that can be read but may not be what the user means."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Sequence

import numpy as np

from .limits import MIN_CELLS
from .numbers import is_missing
from .sources import Entry
from .table import Table
from .times import is_time_like
from .titles import without_before, words

_FEW_LABELS = 24
_RARE = 5  # cells, which are too few for a label
# Titles of a sheet's columns that tell replicates apart, or describe them.
_HARMLESS = re.compile(
    r"((bio|tech)(logical|nical)? ?)?"
    r"(rep|replica|replicate|repeat|well|plate|position|row|col|column|tube|sample|specimen"
    r"|colony|comment|note|remark|description|operator|event|cell|unnamed|name|id|no|number"
    r"|index)s?( (name|id|no|nr|number|count))?|"
)
# Titles of labels, even where these are small numbers in no order.
_LABEL = re.compile(
    r"\b(rep|replica|replicate|repeat|batch|day|plate|well|strain|clone|group|condition|treatment"
    r"|sample|experiment|cluster|type|dose|conc|concentration)\b"
)


def listed(table: Table, entries: Sequence[Entry], differ: bool) -> dict[str, str]:
    """On the files of a sheet. They `differ` if a column gives their values or times."""
    notes = {}
    if len(entries) > 1 and not differ:
        notes["no parameter"] = (
            f"No column of {table.name} names a parameter, so all files are fitted with the same "
            "values. If they differ, name a column after a parameter or use --column."
        )
    if len({(entry.path.resolve(), entry.data_set or 1) for entry in entries}) < len(entries):
        notes["twice"] = f"{table.name} lists a file twice. Check that this is meant."
    return notes


def time_columns(table: Table, columns: Iterable[int]) -> list[int]:
    """Those that seem to hold times, and more than one."""
    found = {i: set(table.texts(i)) for i in columns if is_time_like(table.titles[i])}
    return [i for i, texts in found.items() if len(texts) > 1 and any(map(_has_digit, texts))]


def timeless(table: Table, times: Sequence[int]) -> dict[str, str]:
    note = (
        f"The rows of {table.name} differ in {_examples(table, times)}, which is ignored, so all "
        "are fitted as steady samples. For a time course, name the column with --time. Or choose "
        "one time with --where."
    )
    return {"time": note} if times else {}


def courses_within(table: Table, observed: Collection[int]) -> dict[str, str]:
    """Whether a file in a sheet holds several times, and not a cytometer's clock."""
    columns = [] if table.keywords else [i for i in range(len(table.titles)) if i not in observed]
    times = [i for i in time_columns(table, columns) if _most_cells(table, i) >= MIN_CELLS]
    note = (
        f"The cells of {table.name} differ in {_examples(table, times)}, but are fitted as one "
        "sample. Give each time its own file, or join the files in one table and use --time."
    )
    return {"times within": note} if times else {}


def unassigned(table: Table, unused: Iterable[int], parameters: Collection[str]) -> dict[str, str]:
    """Whether a column seems to give values before a change, as `predose` would."""
    names = [words(name) for name in parameters]

    def is_suspect(title: str) -> bool:
        text = words(title)
        has_name = any(name in (text if len(name) > 2 else text.split()) for name in names)
        return bool(has_name or without_before(title))

    titles = [table.titles[i] for i in unused if is_suspect(table.titles[i])]
    note = (
        f"The column {', '.join(titles[:1])} names no parameter, and is ignored. If it gives one "
        'until time zero, assign it as in --column "dose before=TITLE".'
    )
    return {"unassigned": note} if titles else {}


def replicates(table: Table, groups: list[np.ndarray], unused: Iterable[int]) -> dict[str, str]:
    """Whether files with the same values differ in a column that may matter."""
    doubtful = (i for i in unused if not _HARMLESS.fullmatch(words(table.titles[i])))
    mixed = [i for i in doubtful if _mixed(np.array(table.texts(i), object), groups)]
    note = (
        f"Files that differ in {_examples(table, mixed)} are fitted as replicates. Choose one kind "
        "with --where, make the column a parameter with --column, or the time with --time."
    )
    return {"replicates": note} if mixed else {}


def pooled(table: Table, groups: list[np.ndarray], unused: Iterable[int]) -> dict[str, str]:
    """Whether a sample has cells of several kinds, to judge by a column of labels."""
    most, mixed = min(_FEW_LABELS, len(table) // 10), []
    for column in unused:
        if len(set(table.take(np.arange(min(len(table), 1000))).texts(column))) <= most:
            texts = np.array(table.texts(column), object)
            is_label = len(set(texts)) <= most and (
                _LABEL.search(words(table.titles[column])) or not _are_counts(texts, groups)
            )
            if is_label and _mixed(texts, groups):
                mixed.append(column)
    note = (
        f"Cells that differ in {_examples(table, mixed)} are pooled in one sample. Choose one "
        "kind with --where, or make the column a parameter with --column."
    )
    return {"pooled": note} if mixed else {}


def _mixed(texts: np.ndarray, groups: list[np.ndarray]) -> bool:
    return any(len(set(texts[rows])) > 1 for rows in groups)


def _are_counts(texts: np.ndarray, groups: list[np.ndarray]) -> bool:
    """Whether these are small whole numbers that vary from cell to cell, and not in blocks."""
    cells = {text: count for text, count in Counter(texts).items() if not is_missing(text)}
    if not cells or not all(re.fullmatch(r"[0-9]{1,4}(\.0+)?", text) for text in cells):
        return False
    changes = by_chance = 0.0
    for own in (texts[rows] for rows in groups):
        changes += np.count_nonzero(own[1:] != own[:-1])
        by_chance += len(own) - sum(count**2 for count in Counter(own).values()) / len(own)
    dense = max(map(float, cells)) <= 2 * len(cells)
    return changes > by_chance / 4 and (dense or min(cells.values()) < _RARE)


def _most_cells(table: Table, column: int) -> int:
    return max(Counter(table.texts(column)).values())


def _has_digit(text: str) -> bool:
    return any(map(str.isdigit, text))


def _examples(table: Table, columns: Sequence[int]) -> str:
    parts = []
    for column in columns[:4]:
        labels = list(dict.fromkeys(table.texts(column)))
        examples = ", ".join(label[:30] or "empty" for label in labels[:3])
        title = table.titles[column] or f"column {column + 1}"
        parts.append(f"{title} ({examples}{', ...' * (len(labels) > 3)})")
    return " and in ".join(parts)
