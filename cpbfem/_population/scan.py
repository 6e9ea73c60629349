"""A scan over the first mean, for the steady states that no start leads to.

Multiplying the first species' rate by a gain moves its mean. The scan follows that branch through
its folds, and every time the gain is 1 again it has met a steady state of the model itself.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from .._continuation.axis import Axis
from .._continuation.equations import SteadyStates
from .._continuation.tracer import Tracer
from .._errors import SolveError
from .._model.cell_model import CellModel
from .._solvers.nonlinear import TOLERANCE
from . import accuracy, kinetics
from .equilibrium import Equilibria
from .guide import Guide
from .relocation import point_for, solution_at
from .solution import Solution

_GAIN = Axis("gain", 1 / 20, 20, marks=(1.0,))
_SAME = 0.01  # relative distance of means within which two states are one
_SKETCH = 1 / accuracy.RATIO  # the fineness of the mesh on which to scan


@dataclass(frozen=True)
class _Amplified:
    """A model whose only parameter is the gain."""

    model: CellModel
    gain: float = 1.0

    def __getattr__(self, name: str) -> Any:
        return getattr(self.model, name)

    def set(self, gain: float) -> "_Amplified":
        return _Amplified(self.model, gain)

    def value(self, name: str) -> float:
        return self.gain

    def vector(self) -> np.ndarray:
        return np.append(self.model.vector(), self.gain)

    def rates(self, x: np.ndarray, mean: np.ndarray) -> np.ndarray:
        return self.model.rates(x, mean) * self._gains

    def rate_slopes(self, *arguments: Any) -> np.ndarray:
        return self.model.rate_slopes(*arguments) * self._gains

    @property
    def _gains(self) -> np.ndarray:
        return np.r_[self.gain, np.ones(len(self.model.species) - 1)][:, None]


def others(
    equilibria: Equilibria, known: Sequence[Solution], means: np.ndarray
) -> Iterator[Solution]:
    """Collective. The other steady states: near the homogeneous `means`, and from scans."""
    population, found, scanned = equilibria.population, list(known), list[Solution]()

    def among(solution: Solution, solutions: list[Solution], within: float = _SAME) -> bool:
        within = within if population.error else 1e-6
        return any(accuracy.mean_difference(solution, other) < within for other in solutions)

    def new(guesses: Iterator[Solution]) -> Iterator[Solution]:
        with suppress(SolveError):
            solution = equilibria.direct(guesses, lambda solution: among(solution, found))
            if not among(solution, found):
                found.append(solution)
                yield solution

    for mean in means if known else ():
        if not any(
            np.abs(np.log(mean) - one.log_mean).max() < population.error * 50 for one in found
        ):
            yield from new(population.guesses(known[0].model, mean))
    if not (known and population.error) or population.is_linear(known[0].model):
        return
    for origin in list(found):
        for sketch in () if among(origin, scanned, 5 * _SAME) else _scan(equilibria, origin, means):
            scanned.append(sketch)
            if not among(sketch, found):
                finer = population.rescaled(sketch, 1 / population.fineness(sketch))
                yield from new(iter([finer or sketch]))


def _scan(equilibria: Equilibria, origin: Solution, means: np.ndarray) -> Iterator[Solution]:
    """The other steady states on the branch through one, on a coarse mesh."""
    population = equilibria.population
    with suppress(SolveError):
        if sketch := population.rescaled(origin, _SKETCH / population.fineness(origin)):
            origin = equilibria.resolve(sketch)
    bounds = [bound(origin.model, origin.mean)[0] for bound in (kinetics.floor, kinetics.reach)]
    logs = np.log([*bounds, origin.mean[0] / 1.5, 1.5 * origin.mean[0], *means[:, 0]])
    model = cast(CellModel, _Amplified(origin.model))
    equations = SteadyStates(origin.system, model, (_GAIN,), "newton", TOLERANCE * origin.rate)
    tracer = Tracer(Guide(population), longest=0.6, shortest=5e-3)
    for sign in 1, -1:
        with suppress(SolveError):  # the branch is an aid, and may end anywhere
            forward = sign * np.eye(len(equations.metric))[-1]
            start = point_for(equations, origin._replace(model=model), forward)
            for stride in tracer.follow(start, 0.2, start.position):
                for point in stride.points:
                    if _GAIN.value(point.u[-1]) == 1:
                        yield solution_at(point)._replace(model=origin.model)
                if not logs.min() < (reached := stride.last.position[0]) < logs.max():
                    break
                equilibria.report(f"scanning, first mean {np.exp(reached):.4g}")
