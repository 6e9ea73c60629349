"""The passage of a population over one grid at rest."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .._errors import SolveError, reworded
from .._fem.rest import BalanceAtRest
from .._fem.rest.balance import Change
from .._fem.rest.meshes import Survey, Way
from .._fem.rest.rate_checks import check_culture, check_rates
from .._fem.rest.time_problem import Evolution
from .._model import CellModel
from .._model.expression import mean_of
from .._model.kinetics.protocol import Protocol
from .._model.surroundings import in_surroundings
from .._results import State
from .._solvers import Method, Step, rosenbrock, steps
from .at_rest import Cells, Describer
from .population import Detail

_LEAK = 0.1  # of the steps' tolerance: the share of the cells, or of a content, that may be lost
_FURTHEST = 1e6  # times the mean: the content by which a lost cell counts at most


class Window(NamedTuple):
    """A stretch of time that one grid serves."""

    end: float
    way: Way


class Passage:
    """Collective throughout. It ends early if the cells have `outgrown` an axis of the grid.

    A `rough` one is too coarse to tell whether there are cells where a rate is impossible.
    """

    def __init__(
        self, cells: Cells, protocol: Protocol, time: float, step: float, rough: bool = False
    ) -> None:
        self.protocol, model = protocol, protocol.at(time)
        self.grid, self.now, self._is_rough = cells.grid, Step(time, cells.u, step), rough
        self.balance, self.survey = BalanceAtRest(cells.grid, model), Survey.of(cells.grid)
        self.outgrown, self.lost = np.zeros(self.grid.d, bool), np.zeros(self.grid.d)
        self.model, self.change = model, self.balance.change(model, cells.u)
        self.mean = self._means(self.change)
        self.survey = self._noted(matters=False)._replace(sharp=self._sampled().sharp)

    @property
    def cells(self) -> Cells:
        return Cells(self.grid, self.now.u)

    @property
    def surrounded(self) -> CellModel:
        """The model, with what the cells share now."""
        return in_surroundings(self.model, self.change.values)

    @property
    def leak(self) -> float:
        """The share of the cells that has been lost, each counted by its contents too."""
        return float(self.lost.clip(0).sum())

    def fire(self) -> None:
        """Let the events that are due act."""
        self.protocol, self.now = _fired(self.balance, self.protocol, self.now)

    def over(
        self,
        end: float,
        tolerance: float,
        method: Method = rosenbrock,
        planned: Sequence[float] = (),
        longest: float = np.inf,
    ) -> Iterator[Step]:
        """Each step up to `end`, as it is before any event there."""
        while self.now.time < end:
            self.fire()
            self.problem, until = _evolution(self.balance, self.protocol, self.now, end, tolerance)
            if self._is_outgrown(self.problem, self.now):
                return
            for step in steps(self.problem, self.now, until, method, planned, longest):
                if self._is_outgrown(self.problem, step):
                    return
                is_last = step.time == until or self.problem.meets_condition(step.time, step.u)
                self._accept(self.problem, step, matters=is_last)
                yield step
                if is_last:
                    break

    def described(self, describer: Describer, detail: Detail) -> State:
        """Of a run in time, whose last scalar is ln of the number."""
        *medium, log_number = self.now.u[self.grid.size :]
        names = self.model.definition.medium
        with np.errstate(over="ignore"):
            number = float(np.exp(log_number))
        return describer(
            self.model,
            self.cells.masses,
            detail,
            time=float(self.now.time),
            growth_rate=float(self.change.growth_rate),
            leak=self.leak,
            medium=dict(zip(names, np.maximum(medium, 0).tolist(), strict=True)) or None,
            number=number,
        )

    def window(self) -> Window:
        """The one that it has come through so far."""
        return Window(self.now.time, self._sampled().way(self.grid))

    def _noted(self, matters: bool) -> Survey:
        return self.survey.noted(self.grid, self.cells.masses, self.mean, matters)

    def _sampled(self) -> Survey:
        return self._noted(matters=True).sampled(self.grid, self.surrounded, self.mean)

    def _means(self, change: Change) -> np.ndarray:
        return self.grid.resolved(np.array([change.values[mean_of(x)] for x in self.model.species]))

    def _is_outgrown(self, problem: Evolution, step: Step) -> bool:
        change, ends = problem.change(step.time, step.u), self.grid.ends
        mean = self.grid.coordinates.from_contents(self._means(change))
        contents = ends / np.maximum(mean, ends / _FURTHEST + 1e-300)
        lost = self.lost + change.outflows * (step.time - self.now.time) * (1 + contents)
        self.outgrown = (lost > _LEAK * problem.tolerance) | self.balance.arriving(step.u, change)
        self.lost = self.lost if self.outgrown.any() else lost
        return bool(self.outgrown.any())

    def _accept(self, problem: Evolution, step: Step, matters: bool) -> None:
        model, change = problem.model_at(step.time), problem.change(step.time, step.u)
        try:
            if not self._is_rough:
                check_rates(self.balance, model, self.balance.masses(step.u), change.values)
                check_culture(model, step.u[self.grid.size :], change.values)
        except SolveError as error:
            raise reworded(error, f"at t = {step.time:.4g} {error}") from None
        self.now, self.model, self.change, self.mean = step, model, change, self._means(change)
        self.survey = self._sampled() if matters else self._noted(matters=False)


def followed(
    balance: BalanceAtRest,
    protocol: Protocol,
    now: Step,
    end: float,
    tolerance: float,
    planned: Sequence[float],
    longest: float = np.inf,
) -> Iterator[tuple[Protocol, Step]]:
    """Collective. The steps of a passage without its checks, for a run beside one that has them."""
    while now.time < end:
        protocol, now = _fired(balance, protocol, now)
        problem, until = _evolution(balance, protocol, now, end, tolerance)
        for now in steps(problem, now, until, rosenbrock, planned, longest):  # noqa: B020
            yield protocol, now
            if problem.meets_condition(now.time, now.u):
                break


def _fired(balance: BalanceAtRest, protocol: Protocol, now: Step) -> tuple[Protocol, Step]:
    """Collective. After the events that are due."""
    masses, culture = np.split(now.u, [balance.grid.size])
    protocol, changed = protocol.fire(
        now.time, culture, lambda model, own: balance.sharing.values(model, np.r_[masses, own])
    )
    return protocol, now if changed is culture else now._replace(u=np.r_[masses, changed])


def _evolution(
    balance: BalanceAtRest, protocol: Protocol, now: Step, end: float, tolerance: float
) -> tuple[Evolution, float]:
    """Collective. The problem of the next stretch, and its end."""
    begin, end, model_at = protocol.stretch(now.time, end)
    first = model_at(begin)
    watch = protocol.watch(begin, balance.sharing.values(first, now.u))
    model_at = (lambda _: first) if first.equals(model_at(end)) else model_at
    return Evolution(balance, model_at, tolerance, watch), end
