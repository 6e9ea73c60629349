"""Solving again on other meshes and domains, until the answer no longer depends on them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._errors import SolveError
from .._fem.discretisation import Solution
from .._fem.meshing.tolerances import DEFAULT_TOLERANCE, RATIO
from .._log import survived
from .._settings import Settings
from . import Population, tails
from .takeover import check_fastest

Resolve = Callable[[Solution], Solution]  # from a guess on another mesh
Difference = Callable[[Solution, Solution], float]
Alike = Callable[[Solution, Solution], bool]

ROUGH = 0.3  # negative mass from which a better mesh may still recover


class Compared(NamedTuple):
    best: Solution
    other: Solution | None  # on a coarser mesh, whose error bounds the best's
    floor: float = 0  # below which their difference is luck, going by the meshes before


def target(settings: Settings) -> float:
    """The error to refine for. A mesh that the user chose stays as it is."""
    chosen = settings.resolution or settings.has_fixed_mesh
    return settings.tol or (np.inf if chosen else DEFAULT_TOLERANCE)


def mean_difference(a: Solution, b: Solution) -> float:
    """Relative, in the means and in a culture's other levels."""
    return float(np.abs(a.coordinates - b.coordinates).max())


def fitted(
    population: Population, solution: Solution, resolve: Resolve, sketch: bool = False
) -> Solution:
    for _ in range(8):
        population.check(solution, ROUGH)
        if (moved := population.meshing.refitted(solution, sketch)) is None:
            break
        solution = resolve(moved)
    return solution


def confirmed(population: Population, solution: Solution, resolve: Resolve) -> Solution:
    """Solve on wider domains until the means stay: the few cells that leak might take over."""
    for _ in range(4):
        if (guess := population.meshing.widened(solution)) is None:
            return solution
        wide = resolve(guess)
        check_fastest(wide)
        if not (np.abs(_log_means(solution) - _log_means(wide)) > DEFAULT_TOLERANCE).any():
            return solution
        solution = fitted(population, wide, resolve)
    raise SolveError("the means keep changing as the domain widens: the density's tail is too long")


def _log_means(solution: Solution) -> np.ndarray:
    """The levels' coordinates, with a heavy tail's share. NaN where infinite or unknown."""
    means = tails.completed(solution).mean
    logs = np.log(np.where(np.isfinite(means), means, np.nan))
    return np.r_[logs, solution.coordinates[len(logs) :]]


def refined(
    population: Population,
    solution: Solution,
    resolve: Resolve,
    tolerance: float,
    difference: Difference = mean_difference,
    alike: Alike = lambda *_: True,
    finest: float = np.inf,
) -> Compared:
    """Refine until two meshes differ by less than the tolerance, or no finer one can be had.

    Unless the tolerance is infinite, they must also be `alike`, which is asked of each pair once.
    A mesh beyond the fineness `finest` is not refined.
    """

    def on_other_mesh(factor: float) -> Solution | None:
        if (guess := population.meshing.rescaled(best, factor)) is None:
            return None
        try:
            population.check(other := resolve(guess), ROUGH)
        except SolveError as error:
            survived(error, "the state is not found on another mesh")
            return None
        return other

    best, floor = solution, 0.0
    other: Solution | None
    coarse = population.meshing.is_coarse(solution)
    if coarse and (finer := on_other_mesh(RATIO)):
        best, other = finer, solution
    else:
        other = None if coarse else on_other_mesh(1 / RATIO)
    while True:
        error = np.inf if other is None else max(difference(best, other), floor)
        if tolerance == np.inf or (other and alike(best, other) and error <= tolerance):
            return Compared(best, other, floor)
        if population.meshing.fineness(best) > finest or (finer := on_other_mesh(RATIO)) is None:
            return Compared(best, other, floor)
        floor = 0 if other is None else difference(best, other) / RATIO**6
        best, other = finer, best
