"""From any density to one that is nearly steady at its means, as a guess for a solver."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._errors import SolveError
from .._fem.discretisation import Solution
from .._fem.operator import next_generation
from .._log import tolerated
from .._model import CellModel
from .._model.kinetics.bounds import pace
from .._solvers import Effort, rightmost
from .validity import faulty_rates

_LOOSE = Effort(wanted=1, dimension=12, tolerance=1e-3)
_AT_ONCE = 30  # times the mean cell's pace: a division rate at which no cells remain


@np.errstate(all="ignore")
def plausible(model: CellModel, mean: np.ndarray, domain: np.ndarray, xi: np.ndarray) -> np.ndarray:
    """A lognormal density, without the cells that a sharp size control would have divided.

    A few of those would decide the growth rate.
    """
    y = xi * domain[:, None]
    lognormal = np.prod(np.exp(-2 * np.log(y) ** 2) / xi, axis=0)
    division = model.ramped(0.1).division_rate(y * mean[:, None], mean)
    excess = np.nan_to_num(division / (_AT_ONCE * pace(model, mean)), posinf=1e100)
    return lognormal / (1 + excess**2)


def relaxations(start: Solution) -> Iterator[Solution]:
    """Collective. Guesses, the cheapest first.

    Holding the means finds unstable states too. Letting them go helps from further away.
    """
    start = _normalised(start)
    with tolerated("sweeps give no guess"):
        yield _swept(_swept(start))
    with tolerated("the fastest-growing density gives no guess"):
        yield (guess := fastest(start))
        for _ in range(8):
            ratio = guess.density.moments.first * guess.domain
            if np.abs(ratio - 1).max() < 0.03:
                break
            halfway = guess.parts.log_mean + np.log(np.clip(ratio, 0.1, 10)) / 2
            guess = fastest(guess.changed(log_mean=halfway))
        yield guess


def _swept(solution: Solution) -> Solution:
    """Twelve damped steps of the power method, each from one generation of cells to the next."""
    offspring, g = next_generation(solution.jacobian().field), solution.parts.g
    for _ in range(12):
        g = 0.1 * g + 0.9 * offspring(g)
    return _normalised(solution.changed(g=g))


def fastest(solution: Solution, effort: Effort = _LOOSE) -> Solution:
    """The density that grows fastest at fixed means."""
    jacobian = solution.jacobian().without_scalars()
    mode = rightmost(jacobian, 2 * solution.rate, effort, solution.parts.g).modes[0]
    return _normalised(solution.changed(g=mode))


def _normalised(solution: Solution) -> Solution:
    """The solution scaled to ∫g = 1, with its means at rest."""
    if not 0 < abs(mass := solution.density.moments.mass) < np.inf:
        raise faulty_rates(solution) or SolveError("no cells stay in the domain")
    u = solution.changed(g=solution.parts.g / mass).u
    return replace(solution, u=solution.system.consistent(u, solution.model)).changed(nu=0)
