"""The readings of whole cultures beside a fitted model."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .documents import NOT_SHOWN
from .record import Documented


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Culture(Documented):
    """All the readings of one condition, with its replicates. Each array has an entry for each."""

    parameters: dict[str, float]  # those that the data give
    start: str | None = None  # the state that its rows chose
    before: dict[str, float] | None = None  # the values until time zero
    times: np.ndarray | None = None  # unless it is steady
    quantities: tuple[str, ...]  # of which each is a reading
    readings: np.ndarray
    censored: tuple[str, ...]  # "<" or ">" where the reading is only a limit
    replicates: tuple[str, ...] | None = None
    fitted: np.ndarray | None = None  # what the model reads, without noise
    # For drawing: rows of a time, and of each quantity as the model reads it then
    curves: np.ndarray | None = field(default=None, metadata=NOT_SHOWN)

    def rows(self) -> list[dict[str, Any]]:
        columns = {
            "time": self.times,
            "replicate": self.replicates,
            "quantity": self.quantities,
            "censored": self.censored,
            "reading": self.readings,
            "fitted": self.fitted,
        }
        known = {name: column for name, column in columns.items() if column is not None}
        return [dict(zip(known, row, strict=True)) for row in zip(*known.values(), strict=True)]

    def scatter(self) -> float | None:
        """The root of the mean square of ln(reading/fitted), without the censored ones."""
        is_exact = np.equal(self.censored, "")
        if self.fitted is None or not is_exact.any():
            return None
        return float(np.sqrt(np.mean(np.log(self.readings / self.fitted)[is_exact] ** 2)))

    def __repr__(self) -> str:
        return f"Culture({self.parameters}, {len(self.readings)} readings)"
