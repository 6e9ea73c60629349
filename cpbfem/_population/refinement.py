"""Solving again on other meshes, and when two states are the same within their errors.

Distances are in the coordinates of the levels, and along a diagram also in the parameter.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from .._fem.discretisation import Solution
from .._fem.meshing.mesh_limits import DEFAULT_TOLERANCE, RATIO
from .._log import tolerated
from .._settings import Settings
from .._solvers import converge
from .population import Population
from .ties import Resolve

Difference = Callable[[Solution, Solution], float]
Alike = Callable[[Solution, Solution], bool]

_LEAST_RATIO = 1.3  # of intervals, at which the difference still bounds the finer mesh's error
ROUGH = 0.3  # negative mass from which a better mesh may still recover
_ROUND_OFF = 1e-6  # of a solution that has no mesh
ON_ARCS = 3e-3  # the error of the cubics between the points of a branch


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
    population: Population,
    solution: Solution,
    resolve: Resolve,
    sketch: bool = False,
    most: int = 8,
) -> Solution:
    """On a mesh that suits it, after at `most` so many changes."""
    population.check(solution, ROUGH)
    for _ in range(most):
        if (moved := population.meshing.refitted(solution, sketch)) is None:
            break
        population.check(solution := resolve(moved), ROUGH)
    return solution


def on_meshes(
    population: Population, solution: Solution, resolve: Resolve, finest: float = np.inf
) -> Iterator[Solution]:
    """On a mesh that can check the usual one, and on ever finer ones up to `finest`."""
    meshing = population.meshing

    def rescaled(factor: float) -> Solution | None:
        with tolerated("the state is not found on another mesh"):
            if guess := meshing.rescaled(solution, factor):
                population.check(other := resolve(guess), ROUGH)
                return other
        return None

    finer = (rescaled(RATIO) or rescaled(_LEAST_RATIO)) if meshing.is_coarse(solution) else None
    if not finer and (coarser := rescaled(1 / RATIO)):
        yield coarser
    yield solution
    if finer:
        yield (solution := finer)
    while meshing.fineness(solution) <= finest and (finer := rescaled(RATIO)):
        yield (solution := finer)


def refined(
    solutions: Iterable[Solution],
    tolerance: float,
    difference: Difference = mean_difference,
    alike: Alike = lambda *_: True,
) -> Compared:
    """The first of those `on_meshes` that differs from the one before by less than the tolerance.

    Unless that is infinite, they must also be `alike`, which is asked of each pair once.
    """
    floors = [0.0, 0.0]

    def stands(best: Solution, other: Solution | None) -> bool:
        if other is None:
            return False
        floors.append((gap := difference(best, other)) / RATIO**6)
        return tolerance == np.inf or (alike(best, other) and max(gap, floors[-2]) <= tolerance)

    return Compared(*converge(solutions, stands), floors[-2])


class Sameness(NamedTuple):
    sure: float  # within which two solutions on like meshes are one
    likely: float  # within which one on any mesh of a curve is taken for another
    rough: float  # the same for a sketch, which is on a coarser mesh still

    @classmethod
    def of(cls, error: float) -> "Sameness":
        """For meshes of this error. However small it is asked to be, curves have the usual one."""
        likely = 5 * DEFAULT_TOLERANCE if error else _ROUND_OFF
        return cls(max(error, _ROUND_OFF), likely, 5 * likely)


def is_among(solution: Solution, others: list[Solution], within: float) -> bool:
    return any(mean_difference(solution, other) < within for other in others)
