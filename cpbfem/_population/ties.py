"""Whether another kind of cell would outgrow a steady state, or ties with it.

Only the fastest-growing density is a population. Where two kinds tie, their mixtures are steady
too. If they exchange cells fast enough for meshes to tell, just one of those mixtures is. If not,
each kind is a state of its own, from which a sink removes the few cells that the mesh lets across.
"""

from collections.abc import Callable, Iterator
from weakref import WeakKeyDictionary

import numpy as np

from .._errors import NoPopulation
from .._fem.discretisation import Solution
from .._fem.generations import TIED, count_of, generations, shares
from .._fem.meshing.interface import Meshing
from .._fem.meshing.mesh_limits import RATIO
from .._log import log, tolerated
from .._model.kinetics.identical import are_invadable, derivatives
from .._model.surroundings import resolved
from .._solvers import converge

type Resolve = Callable[[Solution], Solution]  # from a guess on any mesh

_INVADES = 1e-3  # more offspring in a generation, from which an invader takes over
_CLEAN = 5e-3  # negative mass that is no subpopulation
_DISTINCT = 0.02  # in the levels: kinds that are closer only lie on either side of a mesh line
_NOISE = 1e-8  # a difference in offspring that the solvers cannot tell from none
_PURE = 3e-4  # an exchange at which the cells on their way to a sink hardly move the means
_FINEST = 1.2  # the fineness from which a mesh is not refined for that
_ALIKE = 2, 0.25  # between two meshes: the ratio of such differences, and the gap between shares
_BOUNDS: WeakKeyDictionary[Solution, float | None] = WeakKeyDictionary()


class Invaded(NoPopulation):
    def __init__(self, resident: Solution, message: str) -> None:
        super().__init__(message)
        self.resident = resident

    @property
    def lingers(self) -> bool:
        """Where cells escape often, the solution has a negative subpopulation in their place."""
        resident = self.resident
        has_cells = resident.system.has_density and not is_washed_out(resident)
        has_cells &= not resident.system.extinct
        return has_cells and resident.density.negative_shares()[0] < _CLEAN


def is_washed_out(solution: Solution) -> bool:
    model = solution.model
    return model.definition.counts and not resolved(model, solution.levels)[-1]


def of_traces(solution: Solution) -> np.ndarray:
    """The eigenvalues with which traces of its extinct species grow or fade in the mean cell."""
    rows = np.flatnonzero(np.isin(solution.model.species, solution.system.extinct))
    if not rows.size:
        return np.zeros(0)
    jacobian = derivatives(solution.model, solution.coordinates[:, None])[0]
    return np.linalg.eigvals(np.nan_to_num(jacobian[np.ix_(rows, rows)]))


def check_fastest(solution: Solution) -> float:
    """Collective. Raise Invaded if other cells would take over.

    Returns the advantage that some may still have, which is too small to be sure of.
    """
    system = solution.system
    if not system.has_density and are_invadable(solution.model, solution.coordinates[:, None]):
        raise Invaded(solution, "a few cells of a kind that this state lacks would take over")
    if not system.has_density:
        return 0
    if (of_traces(solution).real > 0).any():
        raise Invaded(
            solution, f"a trace of {' or '.join(system.extinct)} would grow in the mean cell"
        )
    if is_washed_out(solution) and solution.growth_rate > 1e-6 * solution.rate:
        raise Invaded(solution, "a few cells would grow into a culture")
    if not (system.keeps_signs and system.is_linear):
        return 0
    if (advantage := generations(solution).offspring[0] - 1) > _INVADES:
        raise Invaded(solution, "cells that escape from this state divide faster, and take over")
    return advantage


def tied_kinds(solution: Solution) -> list[np.ndarray]:
    """Collective. The subpopulations that tie for the fastest growth, the most like it first."""
    if (
        not (solution.system.has_density and solution.system.is_linear)
        or (found := generations(solution)).tied < 2
    ):
        return []
    kinds = found.kinds(solution.density, found.tied)
    kinds = [kind for _, kind in shares(solution.density, kinds)]
    places = np.array([solution.with_density(kind).centred().coordinates for kind in kinds])
    return kinds if len(kinds) > 1 and np.ptp(places, axis=0).max() > _DISTINCT else []


def unmixed(meshing: Meshing, guess: Solution, resolve: Resolve) -> Solution | None:
    """Collective. The subpopulation that the guess is most like, if that stays apart."""

    def is_pure(solution: Solution, _: object) -> bool:
        return (exchange_bound(meshing, solution) or 0) < _PURE

    with tolerated("no subpopulation is steady by itself"):
        if (kinds := tied_kinds(guess)) and (
            isolated := meshing.isolated(guess.with_density(kinds[0]), kinds[1:])
        ):
            pure = converge(_refined(meshing, resolve(isolated.centred()), resolve), is_pure)[0]
            return pure if exchange_bound(meshing, pure) is not None else None
    return None


def _refined(meshing: Meshing, solution: Solution, resolve: Resolve) -> Iterator[Solution]:
    yield solution
    while meshing.fineness(solution) < _FINEST and (finer := meshing.rescaled(solution, RATIO)):
        yield (solution := resolve(finer))


def exchange_bound(meshing: Meshing, pure: Solution) -> float | None:
    """Collective. The most cells that its subpopulations may exchange in a generation.

    None if two meshes agree on that, and on the shares to which it leads.
    """
    if pure not in _BOUNDS:
        other = meshing.rescaled(pure, RATIO) or meshing.rescaled(pure, 1 / RATIO) or pure
        (low, high), own = np.sort([_gap_and_share(one) for one in (pure, other)], axis=0).T
        log.info("on two meshes the fastest kinds differ by %.1e and %.1e offspring", low, high)
        agree = low > _NOISE and high < _ALIKE[0] * low and np.ptp(own) < _ALIKE[1]
        agree &= not (_has_negative_kind(pure) and _has_negative_kind(other))
        _BOUNDS[pure] = None if agree or low > TIED else 2 * max(high, _NOISE)
    return _BOUNDS[pure]


def _has_negative_kind(pure: Solution) -> bool:
    """Whether the fastest mixture has a negative subpopulation, which only a mesh can make."""
    mixture = pure.with_density(generations(pure).modes[0])
    return mixture.density.negative_shares()[0] > pure.density.negative_shares()[0] + _CLEAN


def _gap_and_share(pure: Solution) -> tuple[float, float]:
    """By how many offspring the first two modes differ, and its own cells' share of the first."""
    found, density = generations(pure), pure.density
    if len(found.offspring) < 2:
        return 1, 0
    own, fastest = (density.amplitudes(g)[:, 0] for g in (density.g, found.modes[0]))
    share = np.divide(*density.comm.allreduce(np.array([own @ fastest, own @ own])))
    return abs(found.offspring[0] - found.offspring[1]), share / count_of(density, found.modes[0])
