"""The spillover matrix of a file, in whichever keyword, and whether the readings still have it."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...._errors import InputError
from ..table import Table
from .keywords import as_number, detector, is_compensated, is_fluorescence

_KEYWORDS = "$SPILLOVER", "SPILLOVER", "$SPILL", "SPILL", "$COMP", "COMP"
_DFC = re.compile(r"\$DFC([1-9]\d?)TO([1-9]\d?)")
_SIGNAL = re.compile(r"-[AH]$")  # a pulse's area or height
_WORST_CONDITION = 1e6


class Spillover(NamedTuple):
    keyword: str
    names: list[str]  # of its channels, as the file's titles have them if it has these channels
    shares: np.ndarray  # [i, j] is the share of channel i's dye that channel j sees
    is_applied: bool | None  # None if the file does not show it


def faulty(table: Table, cause: str) -> InputError:
    return InputError(
        f"{table.name} cannot be compensated: {cause}. Export it again with all its channels and "
        "a sound matrix. If it is compensated already, or the cells have only one dye, give "
        "--compensation off."
    )


def spillover(table: Table, column: int) -> Spillover | None:
    """The matrix by which other channels spill into this one, if any do."""
    title = table.titles[column]
    if not table.keywords or is_compensated(title) or not is_fluorescence(title):
        return None
    rank = -1
    for rank, found in enumerate(_recorded(table, title)):
        if not np.array_equal(found.shares, np.eye(len(found.names))):
            if rank and found.is_applied is False and "copy" not in table.keywords:
                found = found._replace(is_applied=None)  # a newer keyword says that there is none
            return _into(table, title, found)
    if rank < 0 and "supplement" in table.keywords:
        raise faulty(table, "it lacks the supplemental keywords that it announces")
    return None


def inverse(table: Table, keyword: str, matrix: np.ndarray) -> np.ndarray:
    if not np.linalg.cond(matrix) < _WORST_CONDITION:
        raise faulty(table, f"its matrix {keyword} is singular, and cannot tell the dyes apart")
    return np.linalg.inv(matrix)


def _into(table: Table, title: str, found: Spillover) -> Spillover | None:
    names = found.names
    if title not in names and (signal := _SIGNAL.search(title)):
        # A matrix is often given for the areas alone, and the heights have the same spillover.
        renamed = [_SIGNAL.sub(signal[0], name) for name in names]
        names = renamed if title in renamed else names
    receives = (found.shares != np.eye(len(names))).any(axis=0)
    if title in names:
        return found._replace(names=names) if receives[names.index(title)] else None
    unknown = (name for name in np.array(names)[receives] if name not in table.titles)
    if not found.is_applied and (name := next(unknown, None)) is not None:
        raise faulty(table, f"its matrix {found.keyword} names a channel {name} that it lacks")
    return None


def _recorded(table: Table, title: str) -> Iterator[Spillover]:
    """From the newest keyword to the oldest."""
    for keyword in _KEYWORDS:
        if keyword in table.keywords and (found := _of_list(table, keyword)):
            yield found
    if found := _of_pairs(table, title):
        yield found


def _is_applied(table: Table, usually: bool | None) -> bool | None:
    """What the keyword `usually` means, unless the file is known to differ or may do so."""
    keywords = table.keywords
    if "copy" in keywords:
        return keywords["copy"] == "compensated"
    # Exports to FCS 2.0 are compensated by some programs, and flowCore keeps the matrix that it
    # has applied.
    may_be_processed = (
        float(keywords["version"]) < 3
        or keywords.get("$ORIGINALITY", "").lower() == "datamodified"
        or any(key.startswith("FLOWCORE_") for key in keywords)
        or any(
            is_compensated(stain) and not is_compensated(title)
            for title, stain in zip(table.titles, table.aliases, strict=True)
        )
    )
    return None if may_be_processed and not usually else usually


def _of_list(table: Table, keyword: str) -> Spillover | None:
    """From the number of channels, their names or numbers if any, and the rows."""
    first, *entries = (entry.strip() for entry in table.keywords[keyword].strip(", ").split(","))
    count = as_number(first)
    if not first or count == len(entries):  # MACSQuant names the channels even without a matrix
        return None
    size = int(count or 0)
    names, values = entries[: -size * size], [as_number(e) for e in entries[-size * size :]]
    if size < 1 or len(values) != size * size or None in values or len(names) not in (0, size):
        raise faulty(table, f"its keyword {keyword} is no square matrix of numbers")
    matrix = np.array(values, float).reshape(size, size)
    if not matrix.any():
        return None
    names = [_title(table, name) for name in names] or _unnamed(table, size)
    if not keyword.endswith("COMP"):
        return Spillover(keyword, names, _shares(table, keyword, matrix), _is_applied(table, False))
    if not matrix.diagonal().any():
        # The form of FCS 3.0: minus the percentage of j that the instrument has taken from i.
        is_applied = _is_applied(table, True if matrix.sum() < 0 else None)
        return Spillover(keyword, names, np.eye(size) + abs(matrix.T) / 100, is_applied)
    shares = _shares(table, keyword, matrix)
    if shares.sum() < shares.trace():  # it subtracts, and so is the spillover's inverse
        shares = inverse(table, keyword, shares)
    return Spillover(keyword, names, shares, _is_applied(table, None))


def _shares(table: Table, keyword: str, matrix: np.ndarray) -> np.ndarray:
    """As fractions. The diagonal tells these from percentages."""
    for whole in 1, 100:
        if np.allclose(matrix.diagonal(), whole, rtol=0.5):
            return matrix / whole
    raise faulty(table, f"the diagonal of its matrix {keyword} is neither 1 nor 100 %")


def _of_pairs(table: Table, title: str) -> Spillover | None:
    """From $DFCiTOj, the percentage of i that is to be taken from j."""
    matches = filter(None, map(_DFC.fullmatch, table.keywords))
    given = {(int(m[1]), int(m[2])): as_number(table.keywords[m[0]]) for m in matches}
    if not given:
        return None
    if None in given.values():
        raise faulty(table, "one of its keywords $DFCiTOj is no number")
    numbers = sorted({number for pair in given for number in pair})
    shares = np.array([[given.get((i, j), 0) for j in numbers] for i in numbers], float)
    shares /= 1 if (shares.diagonal() == 1).all() else 100
    np.fill_diagonal(shares, 1)
    return Spillover("$DFCiTOj", _numbered(table, numbers, title), shares, _is_applied(table, None))


def _numbered(table: Table, numbers: list[int], title: str) -> list[str]:
    """The standard counts all parameters. Beckman counts its detectors FLn, and lists them all."""
    titles = dict(enumerate(table.titles, 1))
    signals = {detector(name): name for name in table.titles}
    has_detectors = any(re.fullmatch(r"FL\d+", own) for own, _ in signals)
    are_dyes = all(n in titles and is_fluorescence(titles[n]) for n in numbers)
    if are_dyes and not (has_detectors and numbers[0] == 1):
        return [titles[n] for n in numbers]
    if has_detectors:
        _, signal = detector(title)
        return [signals.get((f"FL{n}", signal), f"FL{n}{signal}") for n in numbers]
    names = _unnamed(table, numbers[-1])
    return [names[n - 1] for n in numbers]


def _title(table: Table, name: str) -> str:
    """Of the channel with this name or number. A compensated one is in no matrix."""
    if len(columns := table.matches(name)) == 1:
        return name if is_compensated(table.titles[columns[0]]) else table.titles[columns[0]]
    is_number = name.isdecimal() and len(name) < 5 and 1 <= int(name) <= len(table.titles)
    return table.titles[int(name) - 1] if is_number else name


def _unnamed(table: Table, size: int) -> list[str]:
    """A matrix without names is of all channels, or of the fluorescent ones."""
    for names in table.titles, list(filter(is_fluorescence, table.titles)):
        if len(names) == size:
            return list(names)
    return [f"FL{n}" for n in range(1, size + 1)]
