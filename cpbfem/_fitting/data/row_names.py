"""R writes a name before each row, and no title above those names."""

from collections.abc import Sequence
from itertools import pairwise

from .limits import MIN_CELLS
from .numbers import spellings


def are_row_names(lines: Sequence[str], names: Sequence[str], separator: str) -> bool:
    """Whether lines with one field more than the header begin with such names."""
    if not names or len(set(names)) < len(names):
        return False
    if are_quoted(lines):
        return True
    # Otherwise the extra field could come from a decimal comma, or from a space within a cell.
    if separator == "," or len(names) < MIN_CELLS:
        return False
    if all(name.isdecimal() and len(name) < 10 for name in names):
        return all(int(one) < int(other) for one, other in pairwise(names))
    return separator == "\t" and not any(map(spellings, names))


def are_quoted(lines: Sequence[str]) -> bool:
    return all(line.startswith('"') for line in lines)
