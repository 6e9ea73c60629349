"""The passage of a population over one grid at rest."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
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
from .._model.kinetics.course import Stretch
from .._solvers import Method, Step, rosenbrock, steps
from .at_rest import Cells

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
        self, cells: Cells, model: CellModel, time: float, step: float, rough: bool = False
    ) -> None:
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
        shared = {name: self.change.values.get(name, 1) for name in self.model.definition.shared}
        return replace(self.model, surroundings=shared)

    @property
    def leak(self) -> float:
        """The share of the cells that has been lost, each counted by its contents too."""
        return float(self.lost.clip(0).sum())

    def over(
        self,
        stretches: Sequence[Stretch],
        tolerance: float,
        method: Method = rosenbrock,
        planned: Sequence[float] = (),
        longest: float = np.inf,
    ) -> Iterator[Step]:
        for begin, end, model_at in stretches:
            problem = Evolution(self.balance, _constant_if_so(model_at, begin, end), tolerance)
            self.problem = problem
            if self._is_outgrown(problem, self.now):
                return
            for step in steps(problem, self.now, end, method, planned, longest):
                if self._is_outgrown(problem, step):
                    return
                self._accept(problem, step, matters=step.time == end)
                yield step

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


def _constant_if_so(
    model_at: Callable[[float], CellModel], begin: float, end: float
) -> Callable[[float], CellModel]:
    first = model_at(begin)
    return (lambda _: first) if first.equals(model_at(end)) else model_at
