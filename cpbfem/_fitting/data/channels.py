"""What an observed name stands for: one column, or the ratio of two."""

from collections.abc import Sequence

from ..._errors import InputError
from ..._model import brief
from .table import Table
from .titles import matches


def meanings(name: str, *spellings: Sequence[str]) -> list[tuple[str, ...]]:
    """The name itself if a column has it, or else its splits into the names of two columns."""
    if matches(name, *spellings):
        return [(name,)]
    return [pair for pair in _splits(name) if all(matches(side, *spellings) for side in pair)]


def channel_columns(table: Table, name: str) -> tuple[int, ...]:
    """The observed column, followed by its reference if `name` is a ratio."""
    options = meanings(name, table.titles, table.aliases)
    if len(options) > 1:
        ways = " or ".join(" over ".join(map(brief, pair)) for pair in options[:2])
        raise InputError(f"{table.name}: {brief(name)} could be {ways}. Rename one of them.")
    # If one side of a ratio is known, the message is about the other.
    halves = (pair for pair in _splits(name) if any(map(table.has, pair)))
    columns = tuple(map(table.find, options[0] if options else next(halves, (name,))))
    if len(set(columns)) < len(columns):
        raise InputError(f"{brief(name)} divides a channel by itself. Choose another reference.")
    return columns


def _splits(name: str) -> list[tuple[str, ...]]:
    pairs = ((name[:i].strip(), name[i + 1 :].strip()) for i, c in enumerate(name) if c == "/")
    return [pair for pair in pairs if all(pair)]
