"""Columns that set no value, but may tell a condition's cells apart: replicates, or other kinds."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cache

import numpy as np
from scipy.special import chdtri

from ..._errors import InputError
from .limits import MAX_SAMPLES, MIN_CELLS
from .numbers import gap_error, is_gap, spellings
from .table import Table
from .times import is_time_like
from .titles import words

_NUMBERED = r"( (name|id|no|nr|num|number|index|idx))?"
_DECLARED = re.compile(rf"(.* )?(bio|tech)?(rep|repl|replica|replicate|repeat)s?{_NUMBERED}")
# Titles of columns that tell apart cultures, or measurements, of one kind.
_REPLICATE = re.compile(
    rf"{_DECLARED.pattern}|(metadata )?(day|date|batch|lot|run|trial|exp|experiment|plate|well|tube"
    r"|flask|dish|slide|coverslip|culture|colony|clone|donor|mouse|sample|specimen|operator|file"
    rf"|filename|image|field|fov|site|position|pos|row|col|column){_NUMBERED}"
)
_REMARK = re.compile(
    rf"(comment|note|remark|description|event|cell|unnamed|name|id|no|number|index)s?{_NUMBERED}|"
)
_KIND = re.compile(
    r"\b(strain|genotype|construct|plasmid|line|medium|media|temperature|group|condition|treatment"
    r"|inducer|drug|dose|conc|concentration)\b"
)
_FEW_LABELS = 24
_RARE = 5  # cells, which are too few for a label
_PROBED_ROWS = 1000
_QUANTILES = 5
_FALSE_ALARM = 1e-4
_NEGLIGIBLE = 1e-3  # χ² for each cell, when two kinds differ by 7 % of a standard deviation


class Pools:
    """The cells that would be fitted together, and how their readings go with a column.

    `groups` holds the rows of each condition, and `rows` the row that each reading comes from.
    """

    def __init__(
        self, table: Table, groups: Sequence[np.ndarray], readings: np.ndarray, rows: np.ndarray
    ) -> None:
        self._table, self._readings, self._rows = table, readings, rows
        self._codes = cache(lambda column: _factorised(table.texts(column))[1])
        self._group = np.zeros(len(table), int)
        for index, own in enumerate(groups):
            self._group[own] = index

    def replicate_column(self, columns: Iterable[int]) -> int | None:
        """That by which readings differ most: the images of one well are not independent."""

        def rank(column: int) -> tuple[float, int]:
            statistic, freedom, _ = self._tests(column).sum(axis=(0, 1))
            return round(statistic / max(freedom, 1), 6), -self._codes(column).max()

        return max(filter(self._is_mixed, columns), key=rank, default=None)

    def divide(self, column: int) -> None:
        pairs = np.c_[self._group, self._codes(column)]
        self._group = np.unique(pairs, axis=0, return_inverse=True)[1]

    def check(self, columns: Iterable[int], remedy: str = "") -> dict[str, str]:
        """Refuse to pool cells whose readings depend on a label. Returns a note if they do not."""
        mixed = list(filter(self._is_mixed, columns))
        for column in mixed:
            if any(map(_is_significant, self._tests(column))):
                raise ignored(self._table, column, "readings", remedy)
        labels = " and in ".join(_examples(self._table, column) for column in mixed[:4])
        note = f"Cells that differ in {labels} read alike, and are fitted together."
        return {"pooled": note} if mixed else {}

    def _is_mixed(self, column: int) -> bool:
        pairs = self._group * len(self._table) + self._codes(column)
        return len(np.unique(pairs)) > len(np.unique(self._group))

    def _tests(self, column: int) -> np.ndarray:
        """[channel, group]: what `_pearson` gives."""
        group, labels = self._group[self._rows], self._codes(column)[self._rows]
        order = np.argsort(group, kind="stable")
        parts = np.split(order, np.flatnonzero(np.diff(group[order])) + 1)
        return np.array(
            [[_pearson(x[own], labels[own]) for own in parts] for x in self._readings.T]
        )


def may_be_replicates(table: Table, unused: Iterable[int], of_cells: bool) -> list[int]:
    named = (i for i in unused if _REPLICATE.fullmatch(words(table.titles[i])))
    return [i for i in named if not of_cells or _repeats(table, i)]


def replicate_labels(table: Table, column: int) -> np.ndarray:
    texts = table.texts(column)
    for text in filter(is_gap, dict.fromkeys(texts)):
        error = gap_error(text, "Name the replicate in every row")
        raise InputError(f"{table.at(texts.index(text), column)}: {error}")
    return np.array(texts, object)


def split(labels: np.ndarray, usable: np.ndarray, conditions: int) -> dict[str, np.ndarray]:
    """The positions of each replicate. Neighbours are joined where they are too small or many."""
    names, codes = _factorised(labels)
    counts, most = np.bincount(codes, usable), min(_FEW_LABELS, MAX_SAMPLES // conditions)
    least = max(MIN_CELLS, counts.sum() / most if len(names) > most else 0)
    parts: list[list[int]] = [[]]
    for code in range(len(names)):
        if min(counts[parts[-1]].sum(), counts[code:].sum()) >= least:
            parts.append([])
        parts[-1].append(code)
    ends = [dict.fromkeys([names[part[0]], names[part[-1]]]) for part in parts]
    found = (np.flatnonzero((part[0] <= codes) & (codes <= part[-1])) for part in parts)
    return dict(zip(map(" to ".join, ends), found, strict=True))


def may_be_kinds(table: Table, unused: Iterable[int], of_cells: bool) -> list[int]:
    """The columns that could name strains, doses or times, unlike those of other measurements."""
    titles = {i: words(table.titles[i]) for i in unused}
    others = [i for i, t in titles.items() if not (_REPLICATE.fullmatch(t) or _REMARK.fullmatch(t))]
    if of_cells:
        return [i for i in others if _is_label(table, i)]
    # Among declared replicates, an entry that no other file has describes it, as its OD does.
    if any(map(_DECLARED.fullmatch, titles.values())):
        unique = [i for i in others if len(set(table.texts(i))) == len(table)]
        return [i for i in others if i not in unique or is_known_kind(table.titles[i])]
    return others


def is_known_kind(title: str) -> bool:
    return bool(_KIND.search(words(title))) or is_time_like(title)


def ignored(table: Table, column: int, what: str, remedy: str = "") -> InputError:
    return InputError(
        f"{table.name}: the {what} differ with {_examples(table, column)}, which the fit would "
        f"ignore. {remedy or _remedy(table.titles[column])}"
    )


def _remedy(title: str) -> str:
    use = "name it with --time" if is_time_like(title) else "make it a parameter with --column"
    return (
        f"Choose one value with --where, or {use}. If it names replicates, give --column "
        f'"replicate={title}". If the cells are one population, remove the column.'
    )


def _is_significant(tests: np.ndarray) -> bool:
    """In any group, or in all together."""
    tests = np.vstack([tests, tests.sum(axis=0)])
    statistic, freedom, cells = tests[tests[:, 1] > 0].T
    limit = chdtri(freedom, _FALSE_ALARM / len(tests)) + _NEGLIGIBLE * cells
    return bool((statistic > limit).any())


def _pearson(values: np.ndarray, labels: np.ndarray) -> tuple[float, int, int]:
    """χ² of the readings' quantiles against the labels, its freedom, and the number of cells."""
    common = np.bincount(labels)[labels] >= _RARE
    if not common.any():
        return 0, 0, 0
    values, labels = values[common], labels[common]
    classes = np.searchsorted(np.quantile(values, np.arange(1, _QUANTILES) / _QUANTILES), values)
    rows, columns = (np.unique(x, return_inverse=True)[1] for x in (classes, labels))
    seen = np.zeros((rows.max() + 1, columns.max() + 1))
    np.add.at(seen, (rows, columns), 1)
    expected = np.outer(seen.sum(axis=1), seen.sum(axis=0)) / len(values)
    return ((seen - expected) ** 2 / expected).sum(), int(rows.max() * columns.max()), len(values)


def _is_label(table: Table, column: int) -> bool:
    """Numbers that change from cell to cell are measured, if they are small or some are rare."""
    table = _as_written(table)
    if is_known_kind(table.titles[column]):
        return _repeats(table, column)
    head = table.take(np.arange(min(len(table), _PROBED_ROWS)))
    if len(set(head.texts(column))) > _PROBED_ROWS / _RARE or not _repeats(table, column):
        return False
    names, codes = _factorised(table.texts(column))
    counts = np.bincount(codes)
    if np.count_nonzero(np.diff(codes)) < (len(codes) - (counts**2).sum() / len(codes)) / 4:
        return True  # they come in blocks
    names = [name for name in names if not is_gap(name)]
    are_counts = all(
        re.fullmatch(r"\d+(\.0+)?", name) and float(name) <= 2 * len(names) for name in names
    )
    has_tails = all(map(spellings, names)) and counts.min() < _RARE
    return len(names) <= _FEW_LABELS and not (are_counts or has_tails)


def _repeats(table: Table, column: int) -> bool:
    table = _as_written(table)
    return _RARE * len(set(table.texts(column))) <= len(table)


def _as_written(table: Table) -> Table:
    """A histogram's bins, and not its cells."""
    return replace(table, chosen=np.unique(table.rows)) if table.of_histogram else table


def _factorised(texts: Iterable[str]) -> tuple[list[str], np.ndarray]:
    """The different texts in their order, and which of them each is."""
    names: dict[str, int] = {}
    codes = np.array([names.setdefault(text, len(names)) for text in texts], int)
    return list(names), codes


def _examples(table: Table, column: int) -> str:
    labels = list(dict.fromkeys(table.texts(column)))
    examples = ", ".join(label[:30] or "empty" for label in labels[:3])
    return f"{table.titles[column]} ({examples}{', ...' * (len(labels) > 3)})"
