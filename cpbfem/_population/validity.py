"""Whether a solution is a population at all, and if not, why."""

import numpy as np

from .._errors import Collapse, FaultyRates, NoPopulation, SolveError
from .._fem.discretisation import Solution
from .._model.kinetics.faults import undefined

TIED = 1e-6  # the variance across a ridge over that along it, below which it has no width
_LEAST_MASS = 0.2  # below which a solver has found the trivial solution g = 0


def check(solution: Solution, most_negative: float) -> None:
    density = solution.density
    if not density.moments.mass > _LEAST_MASS:
        raise SolveError("the density collapses to zero")
    density.check_rates()
    # A point mass rings on any mesh, so only groups of elements count.
    if not (negative := density.negative_shares()[1]) < most_negative:
        message = f"the density changes sign ({negative:.0%} is negative)"
        raise collapse_of(solution) or NoPopulation(message)


def faulty_rates(solution: Solution) -> FaultyRates | None:
    why = undefined(solution.model, solution.mean, solution.domain)
    return FaultyRates(why) if why else None


def collapse_of(solution: Solution) -> Collapse | None:
    if not solution.system.has_density:
        return None
    moments = solution.density.moments
    return Collapse(why) if (why := collapse(moments.covariance, moments.first)) else None


def collapse(covariance: np.ndarray, mean: np.ndarray, thin: float = 1e-4) -> str:
    """Says so if the cells gather on a set whose relative variance is below `thin`."""
    spreads = np.linalg.eigvalsh(covariance / np.outer(mean, mean))
    if np.abs(spreads).max() < 1e-4:
        return "the density collapses to a point"
    if abs(spreads[0]) < thin * spreads[-1]:
        flat = len(spreads) == 3 and spreads[1] > thin * spreads[-1]
        return f"the density collapses to a {'plane' if flat else 'line'}"
    return ""
