"""What the instrument's settings say about the observed channels: voltages and spillover."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from ..table import Table
from .keywords import as_number

type Shares = dict[tuple[int, int], float]  # by the columns of the source and the target

_NOTED_SPILLOVER = 0.01
_SPILLOVER = ("$SPILLOVER", "SPILLOVER", "$SPILL", "SPILL")
_DFC = re.compile(r"\$DFC(\d{1,4})TO(\d{1,4})")
_NOT_FLUORESCENCE = re.compile(r"(fsc|ssc|fs\b|ss\b|time)", re.I)


def voltage(table: Table, column: int) -> float | None:
    return as_number(table.keywords.get(f"$P{column + 1}V", ""))


def spillover(table: Table, columns: Sequence[int]) -> dict[str, str]:
    """Notes by kind, if other channels spill into the observed ones."""
    key = next((key for key in (*_SPILLOVER, "$COMP") if key in table.keywords), "")
    shares = _matrix(table, key) if key else _pairs(table)
    if shares is None:
        note = (
            f"{table.name} has a spillover matrix that cannot be matched to its channels. "
            "Compensation is not applied: export compensated data if the cells have several dyes."
        )
        return {"spillover": note}
    # In the older keywords, writers disagree about the direction.
    found = [
        (abs(share), source, target)
        for (source, target), share in shares.items()
        if source != target and (target in columns or (key not in _SPILLOVER and source in columns))
    ]
    share, source, target = max(found, default=(0.0, 0, 0))
    if share <= _NOTED_SPILLOVER:
        return {}
    return {"spillover": _note(table, key in _SPILLOVER, share, source, target)}


def _note(table: Table, is_directed: bool, share: float, source: int, target: int) -> str:
    one, other = table.titles[source], table.titles[target]
    if is_directed:
        return (
            f"By the spillover matrix of {table.name}, {100 * share:.3g} % of {one} appears in "
            f"{other}. Compensation is not applied: export compensated data if the cells are "
            f"bright in {one}."
        )
    return (
        f"{table.name} records a spillover of {100 * share:.3g} % between {one} and {other}. "
        "Compensation is not applied: export compensated data, unless the instrument has "
        "compensated them already."
    )


def _matrix(table: Table, key: str) -> Shares | None:
    """From the number of channels, their names or numbers if any, and the rows."""
    first, *entries = (entry.strip() for entry in table.keywords[key].strip(", ").split(","))
    count = int(as_number(first) or 0)
    if not count and not entries:
        return {}
    names, values = entries[: -count * count], [as_number(e) for e in entries[-count * count :]]
    if count < 1 or len(values) != count * count or None in values:
        return None
    matrix = np.array(values, float).reshape(count, count)
    if key == "$COMP" and not np.allclose(abs(matrix.diagonal()), 1, atol=0.5):
        matrix /= 100
    spills = np.argwhere((abs(matrix) > _NOTED_SPILLOVER) & ~np.eye(count, dtype=bool))
    columns = [_column(table, name) for name in names] or _unnamed(table, count)
    if len(columns) != count or set(columns) == {None}:
        return None if len(spills) else {}
    pairs = (((columns[i], columns[j]), matrix[i, j]) for i, j in spills)
    return {(a, b): share for (a, b), share in pairs if a is not None and b is not None}


def _pairs(table: Table) -> Shares:
    """From $DFCiTOj, in per cent. Some instruments count only their fluorescence channels."""
    given = _percentages(table.keywords)
    numbers, dyes = {n for pair in given for n in pair}, _fluorescence(table)
    counts_dyes = not numbers <= set(dyes) and numbers <= set(range(len(dyes)))
    columns = dict(enumerate(dyes if counts_dyes else range(len(table.titles))))
    known = (pair for pair in given if set(pair) <= set(columns))
    return {(columns[i], columns[j]): given[i, j] / 100 for i, j in known}


def _percentages(keywords: Mapping[str, str]) -> Shares:
    matches = filter(None, map(_DFC.fullmatch, keywords))
    return {(int(m[1]) - 1, int(m[2]) - 1): as_number(keywords[m[0]]) or 0 for m in matches}


def _column(table: Table, name: str) -> int | None:
    if table.has(name):
        return table.matches(name)[0]
    number = as_number(name)
    return int(number) - 1 if number and 1 <= number <= len(table.titles) else None


def _unnamed(table: Table, count: int) -> list[int | None]:
    return [*(range(count) if count == len(table.titles) else _fluorescence(table))]


def _fluorescence(table: Table) -> list[int]:
    return [i for i, title in enumerate(table.titles) if not _NOT_FLUORESCENCE.match(title)]
