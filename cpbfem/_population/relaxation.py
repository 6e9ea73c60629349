"""From any density to one that is nearly steady at its means, as a guess for a solver."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from .._errors import SolveError
from .._solvers.eigen import Effort, rightmost
from . import diagnosis
from .solution import Solution

_LOOSE = Effort(wanted=1, dimension=12, tolerance=1e-3)


def relaxations(start: Solution) -> Iterator[Solution]:
    """Collective. Guesses, the cheapest first.

    Holding the means finds unstable states too. Letting them go helps from further away.
    """
    start = _normalised(start)
    with suppress(SolveError):
        yield _swept(_swept(start))
    with suppress(SolveError):
        yield (guess := _fastest(start))
        for _ in range(8):
            ratio = diagnosis.moments(guess).first * guess.system.domain
            if np.abs(ratio - 1).max() < 0.03:
                break
            guess = _fastest(_pulled(guess, ratio))
        yield guess


def _swept(solution: Solution) -> Solution:
    """A dozen generations of cells, each one sweep."""
    field, u = solution.jacobian().field, solution.u.copy()
    assert field is not None
    sweep, product = field.preconditioner(0, False), field.product(0, False)
    g = u[: solution.system.size]
    for _ in range(12):
        g -= 0.9 * sweep(product(g))
    return _normalised(solution._replace(u=u))


def _fastest(solution: Solution) -> Solution:
    """The density that wins at fixed means."""
    jacobian, n = solution.jacobian().without_scalars(), solution.system.size
    mode = rightmost(jacobian, 2 * solution.rate, _LOOSE, solution.u[:n]).modes[0]
    return _normalised(solution._replace(u=np.r_[mode, solution.u[n:]]))


def _pulled(solution: Solution, ratio: np.ndarray) -> Solution:
    """With the means halfway to those of the density."""
    u, n = solution.u.copy(), solution.system.size
    u[n : n + len(ratio)] += np.log(np.clip(ratio, 0.1, 10)) / 2
    return solution._replace(u=u)


def _normalised(solution: Solution) -> Solution:
    u, system = solution.u.copy(), solution.system
    mass = diagnosis.moments(solution).mass
    if not 0 < abs(mass) < np.inf:
        raise SolveError(diagnosis.undefined(solution) or "no cells stay in the domain")
    u[: system.size] /= mass
    u = system.consistent(u, solution.model)
    u[-system.d - 1 : -1] = 0  # the means are held
    return solution._replace(u=u)
