"""A scan over the first mean, for the steady states that no start leads to.

A drift added to that mean's equation lets it take any value while everything else stays steady.
The scan follows this curve, and every steady state on it is a point of zero drift.
"""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from .._continuation.axis import Axis
from .._continuation.equations import SteadyStates
from .._continuation.tracer import Tracer
from .._errors import SolveError
from .._solvers.nonlinear import TOLERANCE
from . import kinetics
from .equilibrium import Equilibria
from .guide import Guide, point_for, solution_at
from .solution import Solution

# The drift is the division rate times sinh of this, so that the range is wide yet fine near zero.
_AXIS = Axis("drift", -5.0, 5.0, marks=(0.0,))


class _Drifting(SteadyStates):
    rate: float

    def join(self, state: np.ndarray, model: Any) -> np.ndarray:
        drift = self.system.residual(state, model)[self._row]
        return np.r_[state, _AXIS.coordinate(np.arcsinh(drift / self.rate))]

    def split(self, u: np.ndarray) -> tuple[np.ndarray, Any]:
        return u[:-1], self._model

    @property
    def _row(self) -> int:
        return self.system.size + self.system.d  # type: ignore[attr-defined]

    def residual(self, u: np.ndarray) -> np.ndarray:
        residual = super().residual(u).copy()
        residual[self._row] -= self.rate * np.sinh(_AXIS.value(u[-1]))
        return residual

    def _parameter_columns(self, u: np.ndarray) -> list[np.ndarray]:
        slope = self.rate * np.cosh(_AXIS.value(u[-1])) * (_AXIS.high - _AXIS.low)
        return [-slope * np.eye(1, len(u) - 1, self._row)[0]]


def scan(equilibria: Equilibria, origin: Solution, means: np.ndarray) -> Iterator[Solution]:
    """Collective. The other steady states on the curve through one."""
    bounds = [bound(origin.model, origin.mean)[0] for bound in (kinetics.floor, kinetics.reach)]
    logs = np.log([*bounds, origin.mean[0] / 2, 2 * origin.mean[0], *means[:, 0]])
    low, high = logs.min(), logs.max()
    equations = _Drifting(origin.system, origin.model, (_AXIS,), "newton", TOLERANCE * origin.rate)
    equations.rate = origin.rate
    tracer = Tracer(Guide(equilibria.population, confirm=False), longest=0.5, shortest=2e-3)
    for sign in 1, -1:
        with suppress(SolveError):  # the curve is an aid, and need not be a population throughout
            start = point_for(equations, origin, sign * np.eye(len(equations.metric))[0])
            start.u[-1] = _AXIS.coordinate(0)
            for stride in tracer.follow(start, 0.1, start.position):
                for point in stride.points:
                    if point.u[-1] == _AXIS.coordinate(0):
                        with suppress(SolveError):
                            yield equilibria.direct([solution_at(point)])
                if stride.end or not low < (reached := stride.last.position[0]) < high:
                    break
                equilibria.report(f"scanning, first mean {np.exp(reached):.4g}")
