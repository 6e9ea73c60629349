"""Whether a solution is a population at all, and if not, why."""

from itertools import compress

import numpy as np

from .._errors import Collapse, FaultyRates, NoPopulation, SolveError
from .._fem.discretisation import Solution
from .._fem.rest.steady_grids import at_rest
from .._model.kinetics.faults import undefined
from .._model.surroundings import slopes_of
from . import tails

TIED = 1e-6  # the variance across a ridge over that along it, below which it has no width
_BELOW_ZERO = 1e-3  # of its scale, that a level may be by a mesh's oscillations
_LEAST_MASS = 0.2  # below which a solver has found the trivial solution g = 0


def check(solution: Solution, most_negative: float) -> None:
    check_levels(solution)
    density = solution.density
    if not density.moments.mass > _LEAST_MASS:
        raise SolveError("the density collapses to zero")
    density.check_rates()
    # A point mass rings on any mesh, so only groups of elements count.
    if not (negative := density.negative_shares()[1]) < most_negative:
        message = f"the density changes sign ({negative:.0%} is negative)"
        raise collapse_of(solution) or NoPopulation(message)


def check_levels(solution: Solution) -> None:
    """A curve of solutions may go on where a species, a state or the cells themselves are lost."""
    model, levels = solution.model, solution.levels
    for name, level, scale in zip(
        model.definition.levels, levels, slopes_of(model, 0 * levels), strict=True
    ):
        if level < -_BELOW_ZERO * scale and name not in model.definition.medium:
            raise NoPopulation(f"{'the number of cells' if name == 'number' else name} is negative")


def check_finite(solution: Solution) -> None:
    """Of an untruncated state, whose grid cannot hold all of a heavy tail."""
    if not at_rest(solution).lost.any():
        for name in compress(solution.model.species, np.isinf(tails.completed(solution).mean)):
            raise FaultyRates(f"the contents of {name} grow without bound")


def faulty_rates(solution: Solution) -> FaultyRates | None:
    reach = (
        solution.density.box / solution.mean
        if solution.system.has_density
        else 1 + 0 * solution.mean
    )
    why = undefined(solution.model, solution.mean, reach)
    return FaultyRates(why) if why else None


def collapse_of(solution: Solution) -> Collapse | None:
    if not solution.system.has_density:
        return None
    moments = solution.density.moments
    return (
        Collapse(why)
        if moments.first.all() and (why := collapse(moments.covariance, moments.first))
        else None
    )


def collapse(covariance: np.ndarray, mean: np.ndarray, thin: float = 1e-4) -> str:
    """Says so if the cells gather on a set whose relative variance is below `thin`."""
    spreads = np.linalg.eigvalsh(covariance / np.outer(mean, mean))
    if np.abs(spreads).max() < 1e-4:
        return "the density collapses to a point"
    if abs(spreads[0]) < thin * spreads[-1]:
        flat = len(spreads) == 3 and spreads[1] > thin * spreads[-1]
        return f"the density collapses to a {'plane' if flat else 'line'}"
    return ""
