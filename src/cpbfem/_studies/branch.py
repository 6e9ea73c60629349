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
from .._model.model import Model
from .._population import kinetics
from .._population.equilibrium import Equilibria
from .._population.homogeneous import Homogeneous
from .._population.solution import Population, Solution
from .._population.starts import Start
from .._results.quantities import parameter_value
from .._results.results import Diagram
from .._settings import Options, positive, several
from .explorer import Explorer
from .job import Job
from .steady import find, no_state

Seed = tuple[float, list[float]]  # a parameter value, and means near which to look
_CLOSE = 0.3
_SAMPLES = 8  # values inside the range, none of them round, at which homogeneous states are sought


def branch(
    model: Model,
    parameter: str,
    range: Sequence[float | str],
    *,
    at: Iterable[float | str] = (),
    start: Any = None,
    step: float = LONGEST_STEP,
    **options: Unpack[Options],
) -> Diagram:
    """Every piece of the diagram within a range, with folds, Hopf points and stability. Collective.

    Args:
        parameter: Any of the model's, such as "iptg", "f" or "m.x".
        range: Its two ends, as numbers or with units.
        at: Values at which to give every state exactly.
        start: As for `steady`. Only the piece through that state is followed.
        step: The longest step, in the logarithms of the means. The range counts as 4.
    """
    axis, step = read_axis(model, parameter, range, at), positive(step, "step")
    request = {"study": "branch", "parameter": axis.name, "range": [axis.low, axis.high]}
    job = Job(model, options, request | {"at": list(axis.marks), "step": step})
    refuse_cells(job)
    kinetics.check_signs(model.set(**{axis.name: (axis.low + axis.high) / 2}))
    begin = job.read_start(start)
    if begin and not axis.low <= model._value(axis.name) <= axis.high:
        raise InputError(
            f"The start is a state at {job.show(axis.name, model._value(axis.name))}, outside the "
            "range. Set the parameter to a value inside it."
        )
    return job.execute(lambda: _compute(job, axis, begin, step))


def read_axis(model: Model, parameter: str, range: Any, at: Any = ()) -> Axis:
    if not isinstance(model, Model):
        raise InputError(f"{model!r} is not a Model. Make one with cpbfem.models.load(...).")
    name = model._resolve(parameter)
    if len(ends := several(range)) != 2:
        raise InputError(f"The range of {name} is {range!r}. Give its two ends.")
    low, high = sorted(model._quantity(name, end) for end in ends)
    if not high - low > 1e-9 * max(abs(low), abs(high)):
        raise InputError(
            f"The range of {name}, {low:g} to {high:g}, is empty. Give two different ends."
        )
    for end in low, high:
        model.set(**{name: end})
    marks = sorted({model._quantity(name, value) for value in several(at)})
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
    tracing = Tracing(job, job.model, job.population(), axis, step)
    if job.previous is not None:
        tracing.resume(job.previous)
    elif start is not None:
        tracing.from_start(start)
    else:
        tracing.plan()
    for _ in tracing.advance(whole=start is None):
        job.reach(tracing.so_far)
    job.reach(tracing.so_far)
    return conclude(job, tracing.explorer, tracing.diagram(), tracing.missing)


def conclude[R](job: Job, explorer: Explorer, result: R, missing: Sequence[SolveError] = ()) -> R:
    """Fail unless the curves are whole. The published scheme is expected to break down."""
    for note in explorer.notes:
        job.warn(note)
    if missing and not explorer.pieces:
        raise SolveError(no_state(job, missing[0]))
    failures = " ".join(explorer.failures)
    if failures and job.settings.scheme == "published":
        job.warn(f"The published scheme breaks down. {failures} The upwind scheme may go further.")
    elif failures:
        remedy = "Narrow the range" if "below zero" in failures else "Try a higher --resolution"
        raise SolveError(f"{failures} {remedy}, or see what happens there with `simulate`.")
    return result


class Tracing:
    """The making of one diagram. Collective throughout."""

    def __init__(
        self, job: Job, model: Model, population: Population, axis: Axis, step: float
    ) -> None:
        self.job, self.model, self.axis, self._step = job, model, axis, step
        self.equilibria = Equilibria(population, job.settings.solver, job.report)
        self.explorer = Explorer(job, model, population, (axis,), step)
        self.seeds: list[Seed] = []
        self.missing: list[SolveError] = []
        self.homogeneous: Diagram | None = None

    def plan(self) -> None:
        """Seeds at both ends, and inside the range on every stretch of the homogeneous diagram."""
        if isinstance(self.equilibria.population, Homogeneous):
            means = None
            for q in 0, 1, *(np.arange(_SAMPLES) + 0.382) / _SAMPLES:
                value = self.axis.value(q)
                means = self.equilibria.homogeneous_means(
                    self._at(value), None if q == 1 else means
                )
                self.seeds += [(value, mean) for mean in means.tolist()]
            return
        self.homogeneous = self._homogeneous()
        chosen = []
        for curve in self.homogeneous.branches:
            turns = [i for i, state in enumerate(curve.points) if state in self.homogeneous.folds]
            stretches = pairwise([0, *turns, len(curve.points) - 1])
            chosen += [curve.points[i] for i in (0, -1, *((a + b) // 2 for a, b in stretches))]
        chosen.sort(
            key=lambda s: (self._value(s) not in (self.axis.low, self.axis.high), not s.stable)
        )
        self.seeds = [(self._value(state), list(state.mean.values())) for state in chosen]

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
            self.job.report(f"looking for states at {self.job.show(self.axis.name, value)}")
            with suppress(SolveError):
                self._try(value, np.array(mean))
            self.seeds.pop(0)
            yield from self.explorer.advance()
        for value in (self.axis.low, self.axis.high) * whole:
            if not any(self._value(s) == value for c in self.explorer.curves() for s in c.points):
                self._search(value)
                yield from self.explorer.advance()

    def _try(self, value: float, mean: np.ndarray) -> None:
        """Less effort goes to a seed inside the range, and none if a piece passes close by."""
        population, model = self.equilibria.population, self._at(value)
        guesses = population.guesses(model, mean)
        if value not in (self.axis.low, self.axis.high) and not isinstance(population, Homogeneous):
            position = np.r_[np.log(mean), RANGE_LENGTH * self.axis.coordinate(value)]
            if any(piece.passes(position, _CLOSE) for piece in self.explorer.pieces):
                return
            guesses = islice(guesses, 1)
        self._sow(self.equilibria.direct(guesses, self.explorer.knows))

    def _search(self, value: float) -> None:
        model = self._at(value)
        try:
            self._sow(self.equilibria.first(model, self.equilibria.homogeneous_means(model)))
        except SolveError as error:
            self.missing.append(error)
            place = self.job.show(self.axis.name, value)
            self.explorer.notes.append(f"No steady state was found at {place}: {error}.")

    def _sow(self, solution: Solution) -> None:
        inwards = 1 if solution.model._value(self.axis.name) < self.axis.high else -1
        self.explorer.fronts += self.explorer.fronts_at(solution, [inwards])

    def _at(self, value: float) -> Model:
        return self.model.set(**{self.axis.name: value})

    def _value(self, state: Any) -> float:
        return parameter_value(state, self.axis.name)

    def diagram(self) -> Diagram:
        explorer = self.explorer
        explorer.flag_unresolved(self.axis.name)
        folds, hopfs, at = (
            tuple(
                sorted(
                    explorer.of_kind(kind),
                    key=lambda s: (self._value(s), -next(iter(s.mean.values()))),
                )
            )
            for kind in ("fold", "hopf", "at")
        )
        for state in explorer.of_kind("crossing"):
            self.job.warn(
                f"At {explorer.place(state)} a real eigenvalue changes sign without a fold, so "
                "another branch may cross there. If none is shown, follow it with --start."
            )
        return Diagram(
            parameter=self.axis.name,
            range=(self.axis.low, self.axis.high),
            branches=explorer.curves(),
            folds=folds,
            hopfs=hopfs,
            at=at,
            homogeneous=self.homogeneous,
            _run=self.job.run,
        )

    def so_far(self) -> Diagram:
        checkpoint = self.explorer.checkpoint() | {"seeds": self.seeds}
        return replace(self.diagram(), complete=False, _checkpoint=checkpoint)

    def resume(self, previous: Diagram) -> None:
        assert previous._checkpoint is not None
        self.explorer.resume(previous._checkpoint)
        self.seeds, self.homogeneous = previous._checkpoint["seeds"], previous.homogeneous
