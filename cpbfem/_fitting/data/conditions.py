"""The condition that each row of a table stands for: values, history, time and background."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from ..._errors import InputError
from ..._model import CellModel
from . import arguments
from .limits import MAX_CONDITIONS, MAX_SAMPLES
from .roles import assigned_columns, check_free, near_misses
from .table import Table
from .times import STEADY, read_times
from .values import SAME, Before, Values

type Pairs = tuple[tuple[str, float], ...]


@dataclass(frozen=True)
class Design:
    """What the caller says about the experiment."""

    model: CellModel
    column: Mapping[str, str]
    time: str | None
    before: Mapping[str, Any]
    is_inoculated: bool = False  # whether cultures start from an inoculum, and not a steady state

    @classmethod
    def of(
        cls, model: CellModel, column: Any, time: Any, before: Any, is_inoculated: bool = False
    ) -> Self:
        earlier = arguments.by_name(before, "before", '{"dose": 0}')
        if is_inoculated and (earlier or time is None):
            raise InputError(
                "An inoculum is the culture at time zero, so it needs --time and no --before."
            )
        if earlier and time is None:
            raise needs_time("--before")
        titles = arguments.column_names(column), arguments.title(time, "--time")
        return cls(model, *titles, earlier, is_inoculated)


class Condition(NamedTuple):
    values: Pairs
    time: float
    before: Pairs
    start: str
    group: str


class Conditions:
    """The columns of a table that set the model."""

    def __init__(self, design: Design, table: Table, taken: Collection[int]) -> None:
        self._model, self._values = design.model, Values(design.model, design.column)
        self.notes, self._is_inoculated = self._values.notes, design.is_inoculated
        self._given = self._values.given(design.before)
        self.time = None if design.time is None else table.find(design.time, any_unit=True)
        if self.time is not None:
            check_free(table, self.time, taken, "the time")
            taken = [*taken, self.time]
        given, self.replicate = dict(design.column), None
        if "replicate" in given and "replicate" not in design.model.parameters:
            self.replicate = table.find(given.pop("replicate"), any_unit=True)
            check_free(table, self.replicate, taken, "the replicate")
            taken = [*taken, self.replicate]
        self.columns, self._before = assigned_columns(design.model, table, given, taken)
        if self._before and self.time is None:
            title = table.titles[min(self._before.values())]
            raise needs_time(f"{table.name}: the column {title}")
        if self._before and design.is_inoculated:
            raise InputError(
                f"{table.name}: the column {table.titles[min(self._before.values())]} gives values "
                "before time zero, which an inoculum has none of. Drop one of the two."
            )
        self.start: int | None = None
        if table.has("start") and table.find("start") not in (*taken, *self.used):
            self.start = table.find("start")
        if note := near_misses(design.model, table, [*taken, *self.used], self.columns):
            self.notes["case"] = note

    @property
    def used(self) -> list[int]:
        columns = [*self.columns.values(), self.time, *self._before.values(), self.start]
        return [column for column in columns if column is not None]

    def rows(
        self,
        table: Table,
        groups: Sequence[str],
        most_conditions: int = MAX_CONDITIONS,
        most_samples: int = MAX_SAMPLES,
    ) -> dict[Condition, np.ndarray]:
        """The rows of each condition, sorted by its values and then by time."""
        for column in self.used:
            if len(set(table.texts(column))) > most_samples:
                is_time = column == self.time
                raise self._too_many(table, most_samples if is_time else most_conditions, is_time)
        alike: dict[tuple, list[int]] = {}
        for row, key in enumerate(zip(*self._read(table), groups, strict=True)):
            alike.setdefault(key, []).append(row)
        found: dict[Condition, list[int]] = {}
        for key, rows in alike.items():
            found.setdefault(self._condition(*key), []).extend(rows)
        if len({(one.values, one.before, one.start) for one in found}) > most_conditions:
            raise self._too_many(table, most_conditions, samples=False)
        if len(found) > most_samples:
            raise self._too_many(table, most_samples, samples=True)
        self._check_change(found)
        return {condition: np.sort(found[condition]) for condition in sorted(found)}

    def _read(self, table: Table) -> list[Sequence[Any]]:
        """For each row its values, time, values before and start."""
        count, titles = len(table), {name: table.titles[i] for name, i in self.columns.items()}
        values = [self._values.column(table, name, i) for name, i in self.columns.items()]
        times = [STEADY] * count if self.time is None else read_times(self._model, table, self.time)
        timed = table.take(np.flatnonzero(np.isfinite(times)))
        columns = [
            self._values.earlier(timed, name, i, titles.get(name, ""))
            for name, i in self._before.items()
        ]
        before = zip(*columns, strict=True)
        return [
            list(zip(*values, strict=True)) or [()] * count,
            times,
            [() if time == STEADY else next(before, ()) for time in times],
            [""] * count if self.start is None else table.texts(self.start),
        ]

    def _condition(
        self, values: tuple, time: float, earlier: tuple, start: str, group: str
    ) -> Condition:
        now = dict(zip(self.columns, values, strict=True))
        if self._is_inoculated and time == STEADY:
            raise InputError("A culture from an inoculum is never steady. Give each row its time.")
        before = () if time == STEADY or self._is_inoculated else self._until_zero(now, earlier)
        return Condition(tuple(now.items()), time, before, start, group)

    def _until_zero(self, now: dict[str, float], earlier: tuple[Before, ...]) -> Pairs:
        given = self._given | dict(zip(self._before, earlier, strict=True))
        if self._model.resumes:  # a stored run may have taken the model's own values
            given = {name: self._model.value(name) for name in now} | given
        for name in now:
            if name not in given and not self._model.acts_only_in_events(name):
                raise InputError(
                    f"The data give {name} from time zero on, but not before. Give that value, as "
                    f'in --before {name}=0 or in a column "{name} before". If it never changes, '
                    f"like a property of a strain, give --before {name}=same."
                )
        changed = {name: value for name, value in sorted(given.items()) if value is not SAME}
        return tuple((now | changed).items())

    def _check_change(self, conditions: Iterable[Condition]) -> None:
        model, later = self._model, [one for one in conditions if 0 < one.time < STEADY]
        if self._is_inoculated or model.events or model.definition.uses_time:
            return
        if later and not (self._given or self._before or model.resumes):
            raise InputError(
                "Nothing changes at time zero. Give the values until then with --before, and "
                "those from then on in a column of the data or with --set."
            )
        pairs = {(one.before, one.values) for one in later}
        if pairs and all(model.set(**dict(a)).equals(model.set(**dict(b))) for a, b in pairs):
            self.notes["unchanged"] = (
                "The values are the same before and after time zero, so the model stays steady."
            )

    def _too_many(self, table: Table, most: int, samples: bool) -> InputError:
        limit = f"{most} {'samples' if samples else 'conditions'}"
        counts = {i: len(set(table.texts(i))) for i in self.used if samples or i != self.time}
        message = f"{table.name}: there are over {limit}, which is the limit."
        if not counts:
            return InputError(f"{message} Choose some with --where.")
        column = max(counts, key=counts.__getitem__)
        other = "rename the column if it is not meant to set the model"
        return InputError(
            f"{message} The column {table.titles[column]} has {counts[column]} values. Choose "
            f"some with --where, or {'round the times' if column == self.time else other}."
        )


def needs_time(source: str) -> InputError:
    return InputError(
        f"{source} gives values before a change, but a primed culture also needs its time since "
        "the change. Name the column of times with --time COLUMN."
    )
