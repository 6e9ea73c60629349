"""The curves of cycles of a diagram: from its Hopf points, or across the range if it is driven."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import groupby
from typing import Any

import numpy as np

from .._continuation.arclength.parameter_axis import Axis
from .._continuation.arclength.points import Point
from .._errors import SolveError
from .._log import survived
from .._model import CellModel
from .._population import Start, read_start
from .._population.starts import in_time
from .._results import Curve, Cycle, Diagram, State
from .._task import Task
from .._warning_codes import CodedWarning
from .curves import CycleFollower, Way, beside_hopf
from .finding import find, first_orbit, restarted
from .orbit import Chart, Orbit
from .reporting import at_rest
from .rhythm import Rhythm, feels_number

_SAME = 0.02  # in the ranges of two cycles at one value of the parameter

type Seed = tuple[str, float]  # "hopf" with its index, or "culture" or "empty" with its q


class CycleSearch:
    """Collective throughout. `start` gives that of a driven model at any of its values."""

    def __init__(
        self,
        task: Task,
        model: CellModel,
        rhythm: Rhythm,
        axis: Axis,
        step: float,
        diagram: Diagram,
        start: Callable[[CellModel], Start],
    ) -> None:
        self._task, self._model, self._rhythm, self._axis = task, model, rhythm, axis
        self._step, self._diagram, self._start = step, diagram, start
        self.ways: list[Way] = []
        self.failures: list[str] = []
        self.seeds: list[Seed] = [("hopf", index) for index in range(len(diagram.hopfs))]
        if rhythm.kind != "free":
            self.seeds = [("empty", 0)] * (rhythm.kind == "clock" and feels_number(model))
            self.seeds += [("culture", 0), ("culture", 1)]
        self._count = len(self.seeds)

    @property
    def done(self) -> float:
        """The open curve counts by the share of the range that it has covered."""
        points = self.ways[-1].points if self.ways and self.ways[-1].front else []
        covered = np.ptp([self._axis.coordinate(x.value(self._axis.name)) for x in points] or [0])
        curves = self._count - (self._rhythm.kind != "free")  # the last seed is mostly on one
        return float((self._count - len(self.seeds) + covered) / (curves or 1))

    def checkpoint(self) -> dict[str, Any]:
        return {
            "ways": [dict(vars(way)) for way in self.ways],
            "seeds": [*self.seeds],
            "failures": self.failures,
        }

    def resume(self, checkpoint: dict[str, Any]) -> None:
        self.ways = [Way(**way) for way in checkpoint["ways"]]
        self.seeds, self.failures = checkpoint["seeds"], checkpoint["failures"]

    def advance(self) -> Iterator[None]:
        """Yields whenever a checkpoint can be taken."""
        while self.seeds:
            kind, where = self.seeds[0]
            is_open = bool(self.ways and self.ways[-1].front)
            way = self.ways[-1] if is_open else Way()
            follower = CycleFollower(self._task, self._axis, self._step, way)
            try:
                first = self._resumed(follower) if is_open else self._first(follower, kind, where)
            except SolveError as error:
                survived(error, "no curve of cycles begins here")
                self.failures.append(f"At {self._place_of(kind, where)}: {str(error).rstrip('.')}.")
                first = None
            self.ways += [way] if first and not is_open else []
            for _ in follower.follow(first, (way.front or {}).get("step")) if first else ():
                if way.front:
                    yield
            self.seeds.pop(0)
            if first:
                self._close(way, self._diagram.hopfs[int(where)] if kind == "hopf" else None)
            yield

    def _at(self, value: float) -> CellModel:
        return self._model.set(**{self._axis.name: value})

    def _place_of(self, kind: str, where: float) -> str:
        name = self._axis.name
        value = (
            self._diagram.hopfs[int(where)].value(name)
            if kind == "hopf"
            else self._axis.value(where)
        )
        return self._task.show(name, value)

    def _first(self, follower: CycleFollower, kind: str, where: float) -> Point | None:
        """None if a curve passes there already."""
        task = self._task
        if kind == "hopf":
            hopf = self._diagram.hopfs[int(where)]
            model = self._at(hopf.value(self._axis.name))
            orbit = first_orbit(task, model, self._rhythm, in_time(model, read_start(model, hopf)))
            return beside_hopf(
                follower, task, replace(orbit, period=2 * np.pi / (hopf.frequency or 1))
            )
        model = self._at(self._axis.value(where))
        orbit = first_orbit(task, model, self._rhythm, self._start(model))
        found = find(task, orbit.emptied() if kind == "empty" else orbit).orbit
        lap = found.traced(task.run, fineness=max(found.flow.fineness, len(model.species) == 1))
        if kind == "culture" and (found.is_empty or self._passes(lap.states[-1], where)):
            return None
        return follower.point(lap, Chart.of(lap), np.array(-1.0 if where else 1.0))

    def _passes(self, state: State, q: float) -> bool:
        ends = (way.points[-1] for way in self.ways if way.points)
        there = [x for x in ends if x.value(self._axis.name) == self._axis.value(q)]
        return any(
            all(
                np.isclose(
                    x.states[-1].levels[k],
                    state.levels[k],
                    _SAME,
                    1e-3 * (k in (state.fractions or ())),
                )
                for k in x.range
            )
            for x in there
        )

    def _resumed(self, follower: CycleFollower) -> Point:
        front = follower.way.front or {}
        model = self._at(front["cycle"].value(self._axis.name))
        orbit: Orbit = restarted(self._task, model, self._rhythm, front["cycle"])
        lap = orbit.traced(
            self._task.run, fineness=max(orbit.flow.fineness, len(model.species) == 1)
        )
        return follower.point(lap, Chart(front["scales"]), front["direction"])

    def _close(self, way: Way, hopf: State | None) -> None:
        """Join a curve to the points at which it ends."""
        name = self._axis.name
        if not way.points:
            self.failures.append(f"No curve of cycles begins: {way.end}.")
            return
        last, place = way.points[-1], self._task.show(name, way.points[-1].value(name))
        way.points[:0] = [at_rest(hopf, way.points[0])] if hopf else []
        if way.end == "hopf" and (index := self._nearest_hopf(last)) is not None:
            way.points.append(at_rest(self._diagram.hopfs[index], last))
            self.seeds = [seed for seed in self.seeds if tuple(seed) != ("hopf", index)]
        elif way.end == "lost" and (ends := self._extinctions()):
            way.points.append(min(ends, key=lambda x: abs(x.value(name) - last.value(name))))
        elif way.end == "endless":
            text = f"Near {place} the period grows without bound, and the cycles end."
            self._task.warn(CodedWarning("endless-period", text))
        elif way.end not in ("edge", "loop", "hopf", "lost"):
            self.failures.append(f"The curve of cycles ends at {place}: {way.end}.")

    def _nearest_hopf(self, cycle: Cycle) -> int | None:
        def gap(hopf: State) -> float:
            places = [self._axis.coordinate(x.value(self._axis.name)) for x in (hopf, cycle)]
            return np.ptp(places) + abs(np.log(cycle.period * (hopf.frequency or 1) / 2 / np.pi))

        gaps = list(map(gap, self._diagram.hopfs))
        return int(np.argmin(gaps)) if min(gaps) < 0.25 else None

    def _extinctions(self) -> list[Cycle]:
        found = (x for way in self.ways for x in way.points if x.kind == "extinction")
        return list(dict.fromkeys(found))

    def diagram(self) -> Diagram:
        name = self._axis.name
        curves = [part for way in self.ways for part in _drawn(way)]
        at = [cycle for way in self.ways for cycle in way.at if not _would_grow(cycle)]
        return replace(
            self._diagram,
            cycles=tuple(curves),
            cycles_at=tuple(sorted(at, key=lambda cycle: cycle.value(name))),
            extinctions=tuple(sorted(self._extinctions(), key=lambda cycle: cycle.value(name))),
        )


def _would_grow(cycle: Cycle) -> bool:
    """An empty vessel is a state of a diagram only where a few cells would die out in it."""
    return cycle.states[-1].number == 0 and cycle.growth_rate > 0 and cycle.kind != "extinction"


def _drawn(way: Way) -> Iterator[Curve]:
    for is_left_out, cycles in groupby(way.points, _would_grow):
        if not is_left_out:
            yield Curve(tuple(cycles), closed=way.end == "loop")
