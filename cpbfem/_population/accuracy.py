"""Solving again on other meshes and domains, until the answer no longer depends on them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._errors import NoPopulation, SolveError
from .._settings import Settings
from . import diagnosis, stability, tails
from .solution import Population, Solution

Resolve = Callable[[Solution], Solution]  # from a guess on another mesh
Difference = Callable[[Solution, Solution], float]

RATIO = 1.5  # of intervals between two meshes that are compared
DEFAULT_TOLERANCE = 2e-3
ROUGH = 0.3  # negative mass from which a better mesh may still recover
_CLEAN = 5e-3  # negative mass that is no subpopulation


class Takeover(NoPopulation):
    def __init__(self, resident: Solution, invaded: Solution) -> None:
        super().__init__("cells that escape from this state divide faster, and take over")
        self.resident, self.invaded = resident, invaded
        # Where cells escape often, the solution has a negative subpopulation in their place.
        self.lingers = diagnosis.check(resident, np.inf) < _CLEAN


class Compared(NamedTuple):
    best: Solution
    other: Solution | None  # on a coarser mesh, whose error bounds the best's
    floor: float = 0  # below which their difference is luck, going by the meshes before


def target(settings: Settings) -> float:
    """The error to refine for. A mesh that the user chose stays as it is."""
    chosen = settings.resolution or settings.mesh or settings.scheme == "published"
    return settings.tol or (np.inf if chosen else DEFAULT_TOLERANCE)


def mean_difference(a: Solution, b: Solution) -> float:
    return float(np.abs(a.log_mean - b.log_mean).max())


def fitted(
    population: Population, solution: Solution, resolve: Resolve, sketch: bool = False
) -> Solution:
    for _ in range(8):
        population.check(solution, ROUGH)
        if (moved := population.refitted(solution, sketch)) is None:
            break
        solution = resolve(moved)
    return solution


def confirmed(population: Population, solution: Solution, resolve: Resolve) -> Solution:
    """A small leak proves nothing if the cells that leak would outgrow the rest."""
    for _ in range(4):
        if (guess := population.widened(solution)) is None:
            return solution
        wide = resolve(guess)
        check_fastest(wide)
        if not (np.abs(_log_means(solution) - _log_means(wide)) > DEFAULT_TOLERANCE).any():
            return solution
        solution = fitted(population, wide, resolve)
    raise SolveError("the means keep changing as the domain widens: the density's tail is too long")


def _log_means(solution: Solution) -> np.ndarray:
    """With a heavy tail's share. Those that are infinite or unknown agree with any."""
    means = tails.completed(solution, diagnosis.moments(solution)).mean
    return np.log(np.where(np.isfinite(means), means, np.nan))


def check_fastest(solution: Solution) -> float:
    """Raise Takeover, with the invaders sown, if a density would outgrow this one.

    Returns the advantage, too small to be sure of, that one may still have.
    """
    if solution.system is not solution.system.upwind:  # only that scheme keeps signs
        return 0
    advantage, invaders = stability.invaders(solution)
    if invaders is not None:
        u, measures = solution.u.copy(), solution.system.measures
        u[: len(invaders)] += 1e-2 * invaders / measures.moments(invaders).mass
        raise Takeover(solution, solution._replace(u=u))
    return advantage


def refined(
    population: Population,
    solution: Solution,
    resolve: Resolve,
    tolerance: float,
    difference: Difference = mean_difference,
    alike: Callable[[Solution, Solution], bool] = lambda *_: True,
) -> Compared:
    """Refine until two meshes differ by less than the tolerance, or no finer one can be had.

    Unless the tolerance is infinite, they must also be `alike`.
    """

    def on_other_mesh(factor: float) -> Solution | None:
        if (guess := population.rescaled(best, factor)) is None:
            return None
        try:
            population.check(other := resolve(guess), ROUGH)
        except SolveError:
            return None
        return other

    best, floor = solution, 0.0
    other: Solution | None
    coarse = population.fineness(solution) < 0.9
    if coarse and (finer := on_other_mesh(RATIO)):
        best, other = finer, solution
    else:
        other = None if coarse else on_other_mesh(1 / RATIO)
    while True:
        error = np.inf if other is None else max(difference(best, other), floor)
        if tolerance == np.inf or (other and error <= tolerance and alike(best, other)):
            return Compared(best, other, floor)
        if (finer := on_other_mesh(RATIO)) is None:
            return Compared(best, other, floor)
        floor = 0 if other is None else difference(best, other) / RATIO**6
        best, other = finer, best
