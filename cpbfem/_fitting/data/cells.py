"""The readings of the cells in tables: observed, gated, counted and checked."""

from collections.abc import Mapping, Sequence

import numpy as np

from ..._errors import InputError
from . import fcs
from .limits import MIN_CELLS, check_cells
from .numbers import Numbers
from .table import Table


class CellReader:
    """Reads one table after another, and keeps what is to be said about them all."""

    def __init__(self, channels: Sequence[str], gate: Mapping[str, tuple[float, float]]) -> None:
        self.channels, self.gate = channels, gate
        self._count = self._missing = 0
        self._notes: dict[str, str] = {}
        self._voltages: dict[str, dict[float, str]] = {channel: {} for channel in channels}

    def columns(self, table: Table) -> list[int]:
        """The observed columns, then the gated ones."""
        observed = [table.find(channel) for channel in self.channels]
        if len(set(observed)) < len(observed):
            raise InputError(f"{' and '.join(self.channels)} are one channel. Observe two.")
        gated = [table.find(name) for name in self.gate]
        for column in set(observed) & set(gated):
            raise InputError(
                f"{table.titles[column]} is observed, and a gate on it would cut the distribution "
                "that is fitted. Gate on another channel, such as the scatter."
            )
        return observed + gated

    def read(self, table: Table) -> np.ndarray:
        """A row of `columns` for each of the table's, with NaN for what is missing."""
        columns = self.columns(table)
        self._count += len(table)
        check_cells(self._count)
        self._inspect(table, columns[: len(self.channels)])
        return np.column_stack([Numbers(table, column).readings() for column in columns])

    def gated(self, values: np.ndarray, name: str) -> np.ndarray:
        """The observed readings of those cells in `values` that are complete and in the gate."""
        complete = values[~np.isnan(values).any(axis=1)]
        self._missing += len(values) - len(complete)
        if len(complete) < MIN_CELLS:
            raise InputError(
                f"{name} has too few cells with readings: {len(complete)}, where {MIN_CELLS} are "
                "needed. Add cells, or leave it out."
            )
        observed, gated = np.hsplit(complete, [len(self.channels)])
        low, high = np.reshape(list(self.gate.values()), (-1, 2)).T
        inside = ((low <= gated) & (gated <= high)).all(axis=1)
        if inside.sum() < MIN_CELLS:
            ranges = zip(self.gate, gated.min(axis=0), gated.max(axis=0), strict=True)
            spans = " and ".join(f"{n} runs from {a:g} to {b:g}" for n, a, b in ranges)
            raise InputError(
                f"{name}: the gate leaves {inside.sum()} of {len(complete)} cells, where "
                f"{MIN_CELLS} are needed. Widen it: {spans}."
            )
        return observed[inside]

    def _inspect(self, table: Table, observed: list[int]) -> None:
        self._notes = table.notes | self._notes
        for channel, column in zip(self.channels, observed, strict=True):
            if (voltage := fcs.voltage(table, column)) is not None:
                self._voltages[channel].setdefault(voltage, table.name)
        for source, target, share in fcs.spillovers(table, observed):
            self._notes.setdefault(
                "spillover",
                f"By the spillover matrix of {table.name}, {100 * share:.3g} % of {source} "
                f"appears in {target}. Compensation is not applied: export compensated data if "
                f"the cells are bright in {source}.",
            )

    @property
    def notes(self) -> dict[str, str]:
        notes = dict(self._notes)
        if self._missing:
            cells = "1 cell is" if self._missing == 1 else f"{self._missing:,} cells are"
            notes["missing"] = f"{cells} left out for a missing reading."
        for channel, files in self._voltages.items():
            if len(files) > 1:
                examples = ", ".join(f"{v:g} in {name}" for v, name in list(files.items())[:3])
                notes["voltages"] = (
                    f"The detector voltage of {channel} differs between the files ({examples}), "
                    "but they are fitted on one scale. Calibrate them, or fit them apart."
                )
        return notes
