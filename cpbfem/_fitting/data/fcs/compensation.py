"""Undoing the spillover between dyes, once, and alike in all the files of a fit.

Raw readings pile up at a detector's limit, and a fit counts a pile as at least so far out.
Compensation moves each cell by another amount, so the pile has to be made anew.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ...._errors import InputError
from ...._model import brief
from ..table import Table
from .events import ceiling
from .keywords import Keywords, is_compensated
from .spillover import faulty, inverse, spillover

type Weights = dict[str, float]  # of the channels whose weighted sum is a compensated channel

_ROUND_OFF = 1e-12
AT_MOST, AT_LEAST, UNKNOWN = -1, 1, 2  # codes of what a value says about the true one; 0 is exact

_PILE = 5  # the fewest cells
_FELT = 0.05  # of the median reading: the least spillover of a source that is off its scale
_STRAYS = 5e-3  # the share of cells that may stay at face value, lest one of them cut all others


class Compensation:
    def __init__(self, choice: Any) -> None:
        self.choice = _choice(choice)
        self.is_background = False
        self.notes: dict[str, str] = {}
        self._of_samples: dict[str, list[Weights]] = {}  # by channel, all that differ
        self._with_matrix: dict[str, str] = {}  # by channel, a file that was compensated here
        self._without: dict[str, str] = {}  # and one that records no spillover into it

    def readings(
        self, table: Table, column: int, raw: Callable[[int], np.ndarray]
    ) -> tuple[np.ndarray, np.ndarray]:
        """A column without its spillover, and the codes of the readings that are only bounds."""
        weights = {} if self.choice is False else self._weights(table, column)
        if not weights:
            return raw(column), np.zeros(len(table))
        terms = {table.titles.index(name): weight for name, weight in weights.items()}
        values = np.sum([weight * raw(source) for source, weight in terms.items()], axis=0)
        return values, bounds(table.keywords, column, terms, raw, values)

    def _weights(self, table: Table, column: int) -> Weights:
        """Empty if the column is to stay as it is."""
        title, found = table.titles[column], spillover(table, column)
        if not table.keywords or is_compensated(title):
            return {}
        if found and not self._is_wanted(table, found.keyword, found.is_applied):
            return {}
        if weights := self._borrowed(table, title):
            return weights
        if found:
            row = inverse(table, found.keyword, found.shares)[:, found.names.index(title)]
            weights = {n: w for n, w in zip(found.names, row, strict=True) if abs(w) > _ROUND_OFF}
            _check_sources(table, title, found.names, weights)
        self._remember(table, title, weights)
        return weights

    def _is_wanted(self, table: Table, keyword: str, is_applied: bool | None) -> bool:
        if is_applied is None and self.choice is None:
            raise InputError(
                f"{table.name} records spillover between its dyes, in {keyword}, and does not show "
                "whether it has been compensated. Give --compensation on if its readings are raw, "
                "and --compensation off if the instrument or another program has compensated them."
            )
        if is_applied and self.choice:
            self.notes["compensation"] = (
                f"{table.name} seems to have been compensated by its instrument, and "
                "--compensation on compensates it again. Leave that out unless you know better."
            )
        return self.choice or not is_applied

    def _borrowed(self, table: Table, title: str) -> Weights:
        """A background is added to the samples' readings, so it needs their matrix, not its own."""
        known = self._of_samples.get(title, []) if self.is_background else []
        return known[0] if len(known) == 1 and set(known[0]) <= set(table.titles) else {}

    def _remember(self, table: Table, title: str, weights: Weights) -> None:
        known = self._of_samples.setdefault(title, [])
        if weights and weights not in known and not self.is_background:
            known.append(weights)
        (self._with_matrix if weights else self._without).setdefault(title, table.name)
        if self.choice is None and title in self._with_matrix and title in self._without:
            raise InputError(
                f"{self._with_matrix[title]} records spillover into {title}, but "
                f"{self._without[title]} does not. Export both with the same matrix. If the "
                "second is compensated already, or lacks the other dyes, give --compensation on. "
                "To compensate neither, give --compensation off."
            )


def _check_sources(table: Table, title: str, names: list[str], weights: Weights) -> None:
    for name in weights:
        if name not in table.titles or is_compensated(name):
            raise faulty(table, f"{name} spills into {title}, but is not among its raw channels")
        if names.count(name) > 1 or table.titles.count(name) > 1:
            raise faulty(table, f"two channels of its matrix are called {name}")


def _choice(given: Any) -> bool | None:
    if given is None or isinstance(given, bool | np.bool_):
        return None if given is None else bool(given)
    if isinstance(given, str) and (word := given.strip().lower()) in ("on", "off"):
        return word == "on"
    raise InputError(f"compensation is {brief(given)}. Give 'on' or 'off', or leave it out.")


def bounds(
    keywords: Mapping[str, str],
    column: int,
    weights: Mapping[int, float],
    raw: Callable[[int], np.ndarray],
    values: np.ndarray,
) -> np.ndarray:
    """The code of each of the `values`, which are the `raw` columns summed with the `weights`."""

    def is_over(source: int) -> np.ndarray:
        return _piled(raw(source), ceiling(Keywords(keywords), source + 1))

    codes = AT_LEAST * is_over(column) + AT_MOST * _piled(-raw(column), np.inf)
    usual = np.median(np.nan_to_num(abs(values)))
    for source in weights.keys() - {column}:
        codes[is_over(source) & (abs(weights[source] * raw(source)) > _FELT * usual)] = UNKNOWN
    return codes


def _piled(values: np.ndarray, limit: float) -> np.ndarray:
    """Which values are in a pile at the top: at the stated limit, or far fuller than the next."""
    levels, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    if not len(levels) or counts[-1] < _PILE:
        return np.zeros(len(values), bool)
    stands_out = len(levels) > 3 and counts[-1] > 3 * counts[-4:-1].mean()
    return (values == levels[-1]) & (stands_out or levels[-1] >= limit)


def censored(values: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """Clipped to the range within which all are exact, so that the bounds pile up at its ends."""
    strays = int(_STRAYS * len(values))
    tops, bottoms = np.sort(values[codes == AT_LEAST]), np.sort(values[codes == AT_MOST])[::-1]
    low, high = max(bottoms[strays:], default=-np.inf), min(tops[strays:], default=np.inf)
    clipped, is_exact = values.clip(low, high), codes == 0
    if (clipped != values)[is_exact].sum() > is_exact.sum() / 2:
        raise InputError(
            f"{1 - is_exact.mean():.1%} of the cells are at a limit of the observed detector, with "
            "so much spillover that their own signal could be almost any. Narrow the range of "
            "the other dyes with a --gate, or measure again at another voltage."
        )
    return clipped
