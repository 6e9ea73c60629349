"""Notes, by kind, on data that can be read but may not be what the user means."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from .table import Table

_FEW_LABELS = 24


def listed(table: Table, paths: Sequence[Path], has_parameters: bool) -> dict[str, str]:
    """On the files of a sheet."""
    notes = {}
    if len(paths) > 1 and not has_parameters:
        notes["no parameter"] = (
            f"No column of {table.name} names a parameter, so all files are fitted with the same "
            "values. If they differ, name a column after a parameter or use --column."
        )
    if len({path.resolve() for path in paths}) < len(paths):
        notes["twice"] = f"{table.name} lists a file twice. Check that this is meant."
    return notes


def pooled(table: Table, groups: list[np.ndarray], used: set[int]) -> dict[str, str]:
    """Whether a sample has cells of several kinds, to judge by a column of labels."""
    most, mixed = min(_FEW_LABELS, len(table) // 10), []
    for column in sorted(set(range(len(table.titles))) - used):
        if len(set(table.take(np.arange(min(len(table), 1000))).texts(column))) <= most:
            texts = np.array(table.texts(column), object)
            labels = list(dict.fromkeys(texts))
            if len(labels) <= most and any(len(set(texts[rows])) > 1 for rows in groups):
                examples = ", ".join(label[:30] or "empty" for label in labels[:3])
                title = table.titles[column] or f"column {column + 1}"
                mixed.append(f"{title} ({examples}{', ...' * (len(labels) > 3)})")
    note = (
        f"Cells that differ in {' and in '.join(mixed[:4])} are pooled in one sample. Choose one "
        "kind with --where, or make the column a parameter with --column."
    )
    return {"pooled": note} if mixed else {}
