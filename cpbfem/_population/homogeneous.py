"""A population of identical cells (Eqs. 3.4 and 3.5): d ln x_i/dt = R_i/x_i − Γ."""

from collections.abc import Iterator

import numpy as np
from mpi4py import MPI

from .._errors import SolveError
from .._model.cell_model import CellModel
from .._records.state import Run, State
from .._solvers.system import Jacobian
from .solution import Detail, Rival, Solution
from .starts import Start

LOG_RANGE = 30.0  # steady states are sought from e^-30 to e^30


class Homogeneous:
    """Both the system, which has no field, and the Population around it."""

    size = 0
    error = 0.0
    fineness_at_first = 1.0
    upwind = None  # it has no finite elements

    def __init__(self, comm: MPI.Intracomm, d: int) -> None:
        self.comm, self.differential = comm, np.ones(d)

    def residual(self, u: np.ndarray, model: CellModel) -> np.ndarray:
        return rates(model, u[:, None])[:, 0]

    def jacobian(self, u: np.ndarray, model: CellModel) -> Jacobian:
        none = np.zeros((len(u), 0))
        return Jacobian(
            self.comm, None, none, none, slopes(model, u[:, None])[0], self.differential
        )

    def consistent(self, u: np.ndarray, model: CellModel) -> np.ndarray:
        return u

    def mass(self, x: np.ndarray) -> np.ndarray:
        return x

    solve_mass = mass

    def is_linear(self, model: CellModel) -> bool:
        return False

    def is_unmixed(self, solution: Solution) -> bool:
        return False

    def guesses(self, model: CellModel, mean: np.ndarray) -> Iterator[Solution]:
        yield Solution(self, np.log(mean), model)

    def begin(self, model: CellModel, start: Start, fineness: float = 1) -> Solution:
        return Solution(self, np.log(start.centre), model)

    def restore(self, model: CellModel, state: State, fineness: float = 1) -> Solution:
        return Solution(self, np.log(list(state.mean.values())), model)

    def fineness(self, solution: Solution) -> float:
        return 1

    def refitted(
        self, solution: Solution, sketch: bool = False, rival: Rival | None = None
    ) -> None:
        return None

    widened = rival = at_rest = refitted

    def rescaled(self, solution: Solution, factor: float) -> None:
        return None

    def check(self, solution: Solution, negative: float = 0) -> float:
        if np.abs(solution.u).max() > 3 * LOG_RANGE:
            raise SolveError("the contents die out or grow without bound")
        return 0

    def describe(self, solution: Solution, run: Run, detail: Detail, steady: bool = False) -> State:
        model, mean = solution.model, solution.mean
        return State(
            parameters=dict(model.parameters),
            mean=dict(zip(model.species, mean.tolist(), strict=True)),
            cv=dict.fromkeys(model.species, 0.0),
            growth_rate=float(model.division_rate(mean[:, None], mean)[0]),
            dofs=len(mean),
            run=run,
        )


def rates(model: CellModel, logs: np.ndarray, dilution: float = 1) -> np.ndarray:
    """At ln x of shape (d, n), with the division rate multiplied by `dilution`."""
    x = np.exp(logs)
    return model.rates(x, x) / x - dilution * model.division_rate(x, x)


def slopes(model: CellModel, logs: np.ndarray, dilution: float = 1) -> np.ndarray:
    """The Jacobians (n, d, d) of those rates."""
    x = np.exp(logs)
    by_column = model.rate_slopes(x, x) / x - dilution * model.division_slopes(x, x)[:, None]
    by_column[np.diag_indices(len(x))] -= model.rates(x, x) / x
    return by_column.T
