"""A population of identical cells (Eqs. 3.4 and 3.5): d ln x_i/dt = R_i/x_i − Γ."""

from collections.abc import Iterator

import numpy as np
from mpi4py import MPI

from .._errors import SolveError
from .._model.model import Model
from .._results.state import Run, State
from .._solvers.system import Jacobian
from .solution import Detail, Solution
from .starts import Start

_LOG_RANGE = 30.0  # steady states are sought from e^-30 to e^30
_STARTS = {1: 60, 2: 150, 3: 300}


class Homogeneous:
    """Both the system, which has no field, and the Population around it."""

    size = 0
    upwind = None  # it has no finite elements

    def __init__(self, comm: MPI.Intracomm, d: int) -> None:
        self.comm, self.differential = comm, np.ones(d)

    def residual(self, u: np.ndarray, model: Model) -> np.ndarray:
        return _rates(model, u[:, None])[:, 0]

    def jacobian(self, u: np.ndarray, model: Model) -> Jacobian:
        none = np.zeros((len(u), 0))
        return Jacobian(
            self.comm, None, none, none, slopes(model, u[:, None])[0], self.differential
        )

    def consistent(self, u: np.ndarray, model: Model) -> np.ndarray:
        return u

    def mass(self, x: np.ndarray) -> np.ndarray:
        return x

    solve_mass = mass

    def guesses(self, model: Model, mean: np.ndarray) -> Iterator[Solution]:
        yield Solution(self, np.log(mean), model)

    def begin(self, model: Model, start: Start, fineness: float = 1) -> Solution:
        return Solution(self, np.log(start.centre), model)

    def restore(self, model: Model, state: State, fineness: float = 1) -> Solution:
        return Solution(self, np.log(list(state.mean.values())), model)

    def fineness(self, solution: Solution) -> float:
        return 1

    def refitted(self, solution: Solution, sketch: bool = False) -> None:
        return None

    widened = refitted

    def rescaled(self, solution: Solution, factor: float) -> None:
        return None

    def check(self, solution: Solution, negative: float = 0) -> float:
        if np.abs(solution.u).max() > 3 * _LOG_RANGE:
            raise SolveError("the contents die out or grow without bound")
        return 0

    def describe(self, solution: Solution, run: Run, detail: Detail) -> State:
        model, mean = solution.model, solution.mean
        return State(
            parameters=dict(model.parameters),
            mean=dict(zip(model.species, mean.tolist(), strict=True)),
            cv=dict.fromkeys(model.species, 0.0),
            growth_rate=float(model._division_rate(mean[:, None], mean)[0]),
            dofs=len(mean),
            _run=run,
        )


def _rates(model: Model, logs: np.ndarray) -> np.ndarray:
    x = np.exp(logs)
    return model._rates(x, x) / x - model._division_rate(x, x)


def slopes(model: Model, logs: np.ndarray) -> np.ndarray:
    """The Jacobians (n, d, d) at ln x of shape (d, n)."""
    x = np.exp(logs)
    by_column = model._rate_slopes(x, x) / x - model._division_slopes(x, x)[:, None]
    by_column[np.diag_indices(len(x))] -= model._rates(x, x) / x
    return by_column.T


def steady_means(model: Model, near: np.ndarray | None = None) -> np.ndarray:
    """All the steady states (n, d) that many starts find: the stable first, then the largest.

    `near` holds states at similar parameters, and saves a search over all orders of magnitude.
    """
    d, rng = len(model.species), np.random.default_rng(0)
    wide = _LOG_RANGE * rng.uniform(-1, 1, (d, _STARTS[d])) ** 3
    logs = _roots(model, wide) if near is None or len(near) == 0 else np.log(near)
    if len(logs):
        around = rng.uniform(logs.min(axis=0) - 4, logs.max(axis=0) + 4, (_STARTS[d], d))
        logs = _roots(model, np.vstack([logs, around]).T)
    unstable = np.linalg.eigvals(slopes(model, logs.T)).real.max(axis=1) > 0
    return np.exp(logs[np.lexsort((-logs[:, 0], unstable))])


def _roots(model: Model, logs: np.ndarray) -> np.ndarray:
    """Newton's method from all the starts (d, n) at once. Returns the distinct roots (n, d)."""
    found = np.zeros((0, len(logs)))
    with np.errstate(all="ignore"):
        for _ in range(40):
            rates, jacobians = _rates(model, logs).T, slopes(model, logs)
            regular = np.isfinite(rates.sum(axis=1)) & (np.abs(np.linalg.det(jacobians)) > 1e-200)
            regular &= np.isfinite(jacobians).all(axis=(1, 2))
            steps = np.linalg.solve(jacobians[regular], rates[regular, :, None])[..., 0]
            moved = logs.T[regular] - steps.clip(-1.5, 1.5)
            done = np.abs(steps).max(axis=1) < 1e-8
            found = np.vstack([found, moved[done]])
            going = moved[~done & (np.abs(moved).max(axis=1) < 1.5 * _LOG_RANGE)]
            if len(going) == 0:
                break
            logs = going.T
    repeats = np.abs(found[:, None] - found).max(axis=2, initial=0) < 1e-5
    return found[~np.tril(repeats, -1).any(axis=1)]
