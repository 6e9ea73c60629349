"""The readings of the cells in tables: observed, gated, counted and checked."""

from collections.abc import Mapping, Sequence
from functools import cache
from itertools import chain

import numpy as np

from ..._errors import InputError
from ..._model import place
from . import fcs
from .channels import channel_columns
from .limits import MIN_CELLS, check_cells
from .numbers import Numbers
from .table import Table

_MOST_OFF_SCALE = 0.01  # the share of a sample that may be left out unasked


class CellReader:
    """Reads one table after another, and keeps what is to be said about them all."""

    def __init__(
        self,
        channels: Sequence[str],
        gate: Mapping[str, tuple[float, float]],
        compensation: str | bool | None,
    ) -> None:
        self.channels, self.gate = channels, gate
        self._compensation, self._voltages = fcs.Compensation(compensation), fcs.Voltages()
        self._count = self._missing = self._dark = self._off_scale = 0
        self.has_read_fcs = False
        self._notes: dict[str, str] = {}

    def begin_backgrounds(self) -> None:
        """The tables from here on are backgrounds, which are compensated as the samples were."""
        self._compensation.is_background = True

    def columns(self, table: Table) -> list[int]:
        """The columns that are observed, referred to or gated."""
        observed, gated = self._roles(table)
        return [*chain(*observed), *gated]

    def observed(self, table: Table) -> list[int]:
        return [columns[0] for columns in self._roles(table)[0]]

    def _roles(self, table: Table) -> tuple[list[tuple[int, ...]], list[int]]:
        observed = [channel_columns(table, channel) for channel in self.channels]
        if len(set(map(frozenset, observed))) < len(observed):
            raise InputError(f"{' and '.join(self.channels)} are one channel. Observe two.")
        gated = [table.find(name) for name in self.gate]
        for column in {columns[0] for columns in observed} & set(gated):
            raise InputError(
                f"{table.titles[column]} is observed, and a gate on it would cut the distribution "
                "that is fitted. Gate on another channel, such as the scatter."
            )
        return observed, gated

    def read(self, table: Table) -> np.ndarray:
        """For each row its readings, their references, their codes of censoring and what is gated.

        NaN is missing.
        """
        observed, gated = self._roles(table)
        self._count += len(table)
        check_cells(self._count)
        self._check_voltages(table, observed)
        raw = cache(lambda column: Numbers(table, column).readings())
        values, codes = {}, {}
        for column in self.columns(table):
            values[column], codes[column] = self._compensation.readings(table, column, raw)
        self._notes = table.notes | self._notes
        self.has_read_fcs |= bool(table.keywords)
        signals = [values[columns[0]] for columns in observed]
        references = [values[c[1]] if len(c) > 1 else np.ones(len(table)) for c in observed]
        bounds = [_code([codes[column] for column in columns]) for columns in observed]
        return np.column_stack([*signals, *references, *bounds, *(values[c] for c in gated)])

    def usable(self, values: np.ndarray) -> np.ndarray:
        """The rows that are complete and in the gate, and whose references are above zero."""
        references = values[:, len(self.channels) : 2 * len(self.channels)]
        return ~np.isnan(values).any(axis=1) & self._in_gate(values) & (references > 0).all(axis=1)

    def _in_gate(self, values: np.ndarray) -> np.ndarray:
        gated = values[:, 3 * len(self.channels) :]
        low, high = np.reshape(list(self.gate.values()), (-1, 2)).T
        return ((low <= gated) & (gated <= high)).all(axis=1)

    def gated(self, values: np.ndarray, name: str) -> np.ndarray:
        """The observed readings of those cells in `values` that are complete and in the gate."""
        complete = values[~np.isnan(values).any(axis=1)]
        self._missing += len(values) - len(complete)
        if len(complete) < MIN_CELLS:
            raise InputError(
                f"{name} has too few cells with readings: {len(complete)}, where {MIN_CELLS} are "
                "needed. Add cells, or leave it out."
            )
        observed, gated = np.hsplit(complete, [3 * len(self.channels)])
        inside = self._in_gate(complete)
        if inside.sum() < MIN_CELLS:
            ranges = zip(self.gate, gated.min(axis=0), gated.max(axis=0), strict=True)
            spans = " and ".join(f"{n} runs from {a:g} to {b:g}" for n, a, b in ranges)
            raise InputError(
                f"{name}: the gate leaves {inside.sum()} of {len(complete)} cells, where "
                f"{MIN_CELLS} are needed. Widen it: {spans}."
            )
        return self._ratios(self._on_scale(observed[inside], name), name)

    def _on_scale(self, observed: np.ndarray, name: str) -> np.ndarray:
        """The signals and references of the cells that can be compensated."""
        unknown = (np.hsplit(observed, 3)[2] == fcs.UNKNOWN).any(axis=1)
        if unknown.mean() > _MOST_OFF_SCALE:
            raise InputError(
                f"{name}: in {unknown.mean():.1%} of the cells, a dye that is needed to compensate "
                f"{' and '.join(self.channels)} is above its detector's range. Leave those cells "
                "out with a --gate on that dye, or measure again at a lower voltage."
            )
        self._off_scale += int(unknown.sum())
        signals, references, codes = np.hsplit(observed[~unknown], 3)
        with place(name):
            return np.column_stack([*map(fcs.censored, signals.T, codes.T), references])

    def _ratios(self, observed: np.ndarray, name: str) -> np.ndarray:
        signals, references = np.hsplit(observed, 2)
        lit = (references > 0).all(axis=1)
        self._dark += len(lit) - int(lit.sum())
        if lit.sum() < MIN_CELLS:
            raise InputError(
                f"{name}: the reference of the ratio is above zero in {lit.sum()} cells, where "
                f"{MIN_CELLS} are needed. Choose a reference that all cells have."
            )
        return signals[lit] / references[lit]

    def _check_voltages(self, table: Table, observed: list[tuple[int, ...]]) -> None:
        for channel, columns in zip(self.channels, observed, strict=True):
            for column in columns:
                name = channel if len(columns) == 1 else table.titles[column]
                self._voltages.check(table, column, name)

    @property
    def notes(self) -> dict[str, str]:
        notes = self._notes | self._compensation.notes
        if self._compensation.choice and not self.has_read_fcs:
            notes["compensation"] = "--compensation is for FCS files, and has no effect on tables."
        if self._missing:
            notes["missing"] = f"{_cells_are(self._missing)} left out for a missing reading."
        if self._dark:
            notes["reference"] = (
                f"{_cells_are(self._dark)} left out, as the reference of the ratio is zero or "
                "negative. A gate on the reference also leaves out the dim ones."
            )
        if self._off_scale:
            notes["off scale"] = (
                f"{_cells_are(self._off_scale)} left out, as a dye that is needed to compensate "
                "them is above its detector's range."
            )
        return notes


def _code(codes: list[np.ndarray]) -> np.ndarray:
    """Of a channel, or of a ratio, which has no common limit at which to pile up."""
    return codes[0] if len(codes) == 1 else fcs.UNKNOWN * (np.max(codes, axis=0) > 0)


def _cells_are(count: int) -> str:
    return "1 cell is" if count == 1 else f"{count:,} cells are"
