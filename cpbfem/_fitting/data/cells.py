"""The readings of the cells in tables: observed, gated, counted and checked."""

from collections.abc import Mapping, Sequence
from itertools import chain

import numpy as np

from ..._errors import InputError
from . import fcs
from .channels import channel_columns
from .limits import MIN_CELLS, check_cells
from .numbers import Numbers
from .table import Table


class CellReader:
    """Reads one table after another, and keeps what is to be said about them all."""

    def __init__(
        self,
        channels: Sequence[str],
        gate: Mapping[str, tuple[float, float]],
        compensation: str | bool | None,
    ) -> None:
        self.channels, self.gate, self.compensation = channels, gate, compensation
        self._count = self._missing = self._dark = 0
        self.has_read_fcs = False
        self._notes: dict[str, str] = {}
        self._voltages: dict[str, dict[float, str]] = {}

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
        """For each row its readings, their references and what is gated. NaN is missing."""
        observed, gated = self._roles(table)
        self._count += len(table)
        check_cells(self._count)
        read = {column: Numbers(table, column).readings() for column in self.columns(table)}
        self._inspect(table, observed)
        signals = [read[columns[0]] for columns in observed]
        references = [read[c[1]] if len(c) > 1 else np.ones(len(table)) for c in observed]
        return np.column_stack([*signals, *references, *(read[column] for column in gated)])

    def gated(self, values: np.ndarray, name: str) -> np.ndarray:
        """The observed readings of those cells in `values` that are complete and in the gate."""
        complete = values[~np.isnan(values).any(axis=1)]
        self._missing += len(values) - len(complete)
        if len(complete) < MIN_CELLS:
            raise InputError(
                f"{name} has too few cells with readings: {len(complete)}, where {MIN_CELLS} are "
                "needed. Add cells, or leave it out."
            )
        observed, gated = np.hsplit(complete, [2 * len(self.channels)])
        low, high = np.reshape(list(self.gate.values()), (-1, 2)).T
        inside = ((low <= gated) & (gated <= high)).all(axis=1)
        if inside.sum() < MIN_CELLS:
            ranges = zip(self.gate, gated.min(axis=0), gated.max(axis=0), strict=True)
            spans = " and ".join(f"{n} runs from {a:g} to {b:g}" for n, a, b in ranges)
            raise InputError(
                f"{name}: the gate leaves {inside.sum()} of {len(complete)} cells, where "
                f"{MIN_CELLS} are needed. Widen it: {spans}."
            )
        return self._ratios(observed[inside], name)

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

    def _inspect(self, table: Table, observed: list[tuple[int, ...]]) -> None:
        self._notes = table.notes | self._notes
        self.has_read_fcs |= bool(table.keywords)
        for channel, columns in zip(self.channels, observed, strict=True):
            for column in columns:
                name = channel if len(columns) == 1 else table.titles[column]
                if (voltage := fcs.voltage(table, column)) is not None:
                    self._voltages.setdefault(name, {}).setdefault(voltage, table.name)
        for kind, note in fcs.spillover(table, list(chain(*observed))).items():
            self._notes.setdefault(kind, note)

    @property
    def notes(self) -> dict[str, str]:
        notes = dict(self._notes)
        if self._missing:
            notes["missing"] = f"{_cells_are(self._missing)} left out for a missing reading."
        if self._dark:
            notes["reference"] = (
                f"{_cells_are(self._dark)} left out, as the reference of the ratio is zero or "
                "negative. A gate on the reference also leaves out the dim ones."
            )
        for channel, files in self._voltages.items():
            if len(files) > 1:
                examples = ", ".join(f"{v:g} in {name}" for v, name in list(files.items())[:3])
                notes["voltages"] = (
                    f"The detector voltage of {channel} differs between the files ({examples}), "
                    "but they are fitted on one scale. Calibrate them, or fit them apart."
                )
        return notes


def _cells_are(count: int) -> str:
    return "1 cell is" if count == 1 else f"{count:,} cells are"
