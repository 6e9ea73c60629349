"""Bifurcation diagrams: steady states as one parameter varies."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import islice, pairwise
from typing import Any, Unpack

import numpy as np

from .._continuation.axis import Axis
from .._continuation.equations import RANGE_LENGTH
from .._continuation.tracer import LONGEST_STEP
from .._errors import InputError, SolveError
from .._model.cell_model import CellModel
from .._model.model import Model, cell_model
from .._parallel import on_root
from .._population import kinetics, scan
from .._population.accuracy import Takeover
from .._population.equilibrium import Equilibria
from .._population.homogeneous import Homogeneous
from .._population.solution import Population, Solution
from .._population.starts import Start
from .._records.results import Diagram
from .._results import results as views
from .._settings import Options, positive, several
from . import cautions, seeds
from .explorer import Explorer
from .job import Job
from .steady import find, no_state

_CLOSE = 0.3  # in position: a seed so near to a piece would only lead to it


def branch(
    model: Model,
    parameter: str,
    range: Sequence[float | str],
    *,
    at: Iterable[float | str] = (),
    start: Any = None,
    step: float = LONGEST_STEP,
    **options: Unpack[Options],
) -> views.Diagram:
    """Every piece of the diagram within a range, with its bifurcations and stability. Collective.

    Args:
        parameter: Any of the model's, such as "iptg", "f" or "m.x".
        range: Its two ends, as numbers or with units.
        at: Values at which to give every state exactly.
        start: As for `steady`. Only the piece through that state is followed, and those it meets.
        step: The longest step, in the logarithms of the means. The range counts as 4.
    """
    cell = cell_model(model)
    axis, step = read_axis(cell, parameter, range, at), positive(step, "step")
    request = {"study": "branch", "parameter": axis.name, "range": [axis.low, axis.high]}
    job = Job(cell, options, request | {"at": list(axis.marks), "step": step})
    refuse_cells(job)
    kinetics.check_signs(cell.set(**{axis.name: (axis.low + axis.high) / 2}))
    begin = job.read_start(start)
    if begin and not axis.low <= cell.value(axis.name) <= axis.high:
        raise InputError(
            f"The start is a state at {job.show(axis.name, cell.value(axis.name))}, outside the "
            "range. Set the parameter to a value inside it."
        )
    return job.execute(lambda: _compute(job, axis, begin, step))


def read_axis(model: CellModel, parameter: str, range: Any, at: Any = ()) -> Axis:
    name = model.resolve(parameter)
    if len(ends := several(range)) != 2:
        raise InputError(f"The range of {name} is {range!r}. Give its two ends.")
    low, high = sorted(model.quantity(name, end) for end in ends)
    if not high - low > 1e-9 * max(abs(low), abs(high)):
        raise InputError(
            f"The range of {name}, {low:g} to {high:g}, is empty. Give two different ends."
        )
    for end in low, high:
        model.set(**{name: end})
    marks = sorted({model.quantity(name, value) for value in several(at)})
    if outside := [value for value in marks if not low <= value <= high]:
        raise InputError(
            f"{name} = {outside[0]:g} lies outside the range, {low:g} to {high:g}. Check its unit, "
            "or widen the range."
        )
    return Axis(name, low, high, tuple(marks))


def refuse_cells(job: Job) -> None:
    if job.settings.method == "cells":
        raise InputError(
            "Simulated cells cannot follow unstable states. Use the method 'fem', and check single "
            "states with `steady --method cells`."
        )


def _compute(job: Job, axis: Axis, start: Start | None, step: float) -> Diagram:
    tracing = Tracing(job, job.model, job.population(tracing=True), axis, step)
    if job.previous is not None:
        tracing.resume(job.previous)
    elif start is not None:
        tracing.from_start(start)
    else:
        tracing.plan()
    for _ in tracing.advance(whole=start is None):
        job.reach(tracing.so_far)
    job.reach(tracing.so_far)
    for text in on_root(job.comm, lambda: cautions.extinctions(job, axis)):
        job.warn(text)
    return conclude(job, [tracing.explorer], tracing.diagram(), tracing.missing)


def conclude[R](
    job: Job, explorers: Sequence[Explorer], result: R, missing: Sequence[SolveError] = ()
) -> R:
    """Fail unless the curves are whole. The published scheme is expected to break down."""
    for note in (note for explorer in explorers for note in explorer.notes):
        job.warn(note)
    if missing and not explorers[0].pieces:
        raise SolveError(no_state(job, missing[0]))
    failures = " ".join(failure for explorer in explorers for failure in explorer.failures)
    if failures and job.settings.scheme == "published":
        job.warn(f"The published scheme breaks down. {failures} The upwind scheme may go further.")
    elif failures:
        narrow = "below zero" in failures or any(explorer.is_cramped for explorer in explorers)
        remedy = "Narrow the range" if narrow else "Try a higher --resolution"
        raise SolveError(f"{failures} {remedy}, or see what happens there with `simulate`.")
    return result


class Tracing:
    """The making of one diagram. Collective throughout."""

    def __init__(
        self, job: Job, model: CellModel, population: Population, axis: Axis, step: float
    ) -> None:
        self.job, self.model, self.axis, self._step = job, model, axis, step
        self.equilibria = Equilibria(population, job.settings.solver, job.report)
        self.explorer = Explorer(job, model, population, (axis,), step)
        self.seeds: list[seeds.Seed] = []
        self.unscanned: list[float] = []  # values asked for, at which other states are to be sought
        self.missing: list[SolveError] = []
        self.homogeneous: Diagram | None = None
        self._lingers = False  # whether the user has been told so

    def plan(self) -> None:
        comm, model, axis = self.job.comm, self.model, self.axis
        self.unscanned = list(axis.marks) if self.job.settings.scheme == "upwind" else []
        if isinstance(self.equilibria.population, Homogeneous):
            self.seeds = on_root(comm, lambda: seeds.of_roots(model, axis))
            return
        self.homogeneous = self._homogeneous()
        self.seeds = seeds.of_stretches(self.homogeneous)
        self.seeds += on_root(comm, lambda: seeds.of_near_misses(model, axis))

    def _homogeneous(self) -> Diagram:
        job = self.job.beside("homogeneous")
        tracing = Tracing(job, self.model, job.population(), self.axis, LONGEST_STEP / 2)
        tracing.plan()
        for _ in tracing.advance(whole=False):
            pass
        return replace(tracing.diagram(), complete=not tracing.explorer.failures)

    def from_start(self, start: Start) -> None:
        try:
            self._sow(find(self.job, self.equilibria, start, np.zeros((0, 1))))
        except SolveError as error:
            raise SolveError(no_state(self.job, error)) from None
        if not isinstance(self.equilibria.population, Homogeneous):
            self.homogeneous = self._homogeneous()

    def advance(self, whole: bool) -> Iterable[None]:
        """Yields at checkpoints. With `whole`, an end that no piece reaches is searched."""
        yield from self.explorer.advance()
        while self.seeds:
            value, mean = self.seeds[0]
            self._try(value, np.array(mean))
            self.seeds.pop(0)
            yield from self.explorer.advance()
        for value in (self.axis.low, self.axis.high) * whole:
            if not any(self._value(s) == value for c in self.explorer.curves() for s in c.points):
                self._search(value)
                yield from self.explorer.advance()
        while self.unscanned:
            if not self._is_settled(self.unscanned[0]):
                self._scan(self.unscanned[0])
            self.unscanned.pop(0)
            yield from self.explorer.advance()

    def _try(self, value: float, mean: np.ndarray) -> None:
        """Less effort goes to a seed inside the range, and none if a piece passes close by."""
        population = self.equilibria.population
        exact, inside = not population.error, value not in (self.axis.low, self.axis.high)
        position = np.r_[np.log(mean), RANGE_LENGTH * self.axis.coordinate(value)]
        within = 3e-3 if exact else _CLOSE * inside
        if any(piece.passes(position, within) for piece in self.explorer.pieces):
            return
        if self._is_settled(value):
            return
        self.job.report(f"looking for states at {self.job.show(self.axis.name, value)}")
        guesses = islice(population.guesses(self._at(value), mean), 1 if inside else None)
        try:
            self._sow(self.equilibria.direct(guesses, self.explorer.knows))
        except Takeover as error:
            if error.lingers and not (self._lingers or self.explorer.of_kind("invasion")):
                self._lingers = True
                self.explorer.notes.append(cautions.lingering(self.job, error.resident, self.axis))
        except SolveError:
            pass  # most seeds lead nowhere new

    def _is_settled(self, value: float) -> bool:
        """Whether a known state is the only one there, or one of a continuum that is not drawn."""
        linear = self.equilibria.population.is_linear(self._at(value))
        return any(
            (self._value(a) - value) * (self._value(b) - value) <= 0
            and (linear or (a.unmixed and b.unmixed))
            for piece in self.explorer.pieces
            for a, b in pairwise(piece.states)
        )

    def _scan(self, value: float) -> None:
        """Pieces that pass a value asked for, although no seed leads to them."""
        model, population = self._at(value), self.equilibria.population
        states = [state for state in self.explorer.of_kind("at") if self._value(state) == value]
        known = [population.restore(model, state) for state in states]
        for solution in scan.others(
            self.equilibria, known, self.equilibria.homogeneous_means(model)
        ):
            with suppress(SolveError):
                self._sow(solution)

    def _search(self, value: float) -> None:
        model = self._at(value)
        try:
            self._sow(self.equilibria.first(model, self.equilibria.homogeneous_means(model)))
        except SolveError as error:
            self.missing.append(error)
            place = self.job.show(self.axis.name, value)
            self.explorer.notes.append(f"No steady state was found at {place}: {error}.")

    def _sow(self, solution: Solution) -> None:
        inwards = 1 if solution.model.value(self.axis.name) < self.axis.high else -1
        self.explorer.fronts += self.explorer.fronts_at(solution, [inwards])

    def _at(self, value: float) -> CellModel:
        return self.model.set(**{self.axis.name: value})

    def _value(self, state: Any) -> float:
        return state.value(self.axis.name)

    def diagram(self) -> Diagram:
        explorer = self.explorer
        explorer.drop_wiggles()
        folds, hopfs, invasions, crossings, at = (
            tuple(
                sorted(
                    explorer.of_kind(kind),
                    key=lambda s: (self._value(s), -next(iter(s.mean.values()))),
                )
            )
            for kind in ("fold", "hopf", "invasion", "branch point", "at")
        )
        return Diagram(
            parameter=self.axis.name,
            range=(self.axis.low, self.axis.high),
            branches=explorer.curves(),
            folds=folds,
            hopfs=hopfs,
            invasions=invasions,
            branch_points=crossings,
            at=at,
            homogeneous=self.homogeneous,
            run=self.job.run,
        )

    def so_far(self) -> Diagram:
        checkpoint = self.explorer.checkpoint() | {"seeds": self.seeds, "unscanned": self.unscanned}
        return replace(self.diagram(), complete=False, checkpoint=checkpoint)

    def resume(self, previous: Diagram) -> None:
        assert previous.checkpoint is not None
        self.explorer.resume(previous.checkpoint)
        self.seeds, self.homogeneous = previous.checkpoint["seeds"], previous.homogeneous
        self.unscanned = previous.checkpoint.get("unscanned", list(self.axis.marks))
