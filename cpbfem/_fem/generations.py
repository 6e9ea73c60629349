"""Which cells grow fastest, if all that they share is held fixed.

The balance is then linear, and keeps densities positive. Its next-generation operator takes cells
to their daughters. An eigenvalue of that is the number of *offspring* that a kind of cell has in a
generation, over the growth of the whole population. So a steady state's own cells have 1, and it
is a population only if no kind has more. Kinds that have as many are *tied* with it.
"""

from collections.abc import Sequence
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from .._errors import SolveError
from .._log import survived, tolerated
from .._solvers.arnoldi import dominant_modes
from .._solvers.system import Action
from .density import Density
from .discretisation import Solution

TIED = 2e-3  # a difference in offspring that a mesh's error may reverse
_CLOSE = 0.8  # of the most offspring: from which a kind may soon matter
_NEAR = 0.02  # to one offspring, from where their number is linear in the growth rate
_DOUBLE = 1e-5  # a difference in offspring within which the solver does not tell modes apart
_MOST_KINDS = 5
_SETTLING = 20  # generations
_EXACT = 1e-11
_KNOWN: WeakKeyDictionary[Solution, "Generations"] = WeakKeyDictionary()


class Generations(NamedTuple):
    """The leading eigenvalues and their modes, the fastest population first."""

    offspring: np.ndarray
    modes: np.ndarray  # [mode, unknown]

    @property
    def tied(self) -> int:
        return int((self.offspring > self.offspring[0] - TIED).sum())

    def kinds(self, density: Density, count: int | None = None) -> list[np.ndarray]:
        """Collective. The subpopulations of which the first modes are mixtures.

        Each is the combination that vanishes where the others are fullest.
        """
        modes = self.modes[:count]
        cells = np.array([density.amplitudes(mode)[:, 0] for mode in modes])
        rest, fullest = cells.copy(), []
        for _ in modes:
            own = [
                (float(rest[:, i] @ rest[:, i]), rest[:, i].tolist(), cells[:, i].tolist())
                for i in np.argsort((rest**2).sum(axis=0))[-1:]
            ]
            size, direction, column = max(x for some in density.comm.allgather(own) for x in some)
            rest -= np.outer(direction, direction @ rest) / (size or 1)
            fullest.append(column)
        kinds = np.linalg.pinv(np.transpose(fullest)) @ modes
        return [kind / count_of(density, kind) for kind in kinds if is_population(density, kind)]


def generations(solution: Solution) -> Generations:
    """Collective. At its shared values and its growth rate."""
    if solution not in _KNOWN:
        _KNOWN[solution] = leading(solution, 1e-4)
    return _KNOWN[solution]


def leading(solution: Solution, tolerance: float) -> Generations:
    """Collective. Modes that hold no cells, and yet have more offspring, are the mesh's own."""
    system, density = solution.system, solution.density
    starts = solution.parts.g, np.random.default_rng(system.comm.rank).random(system.size)
    weights = np.ones(system.size) if system.weights is None else system.weights
    offspring, modes = dominant_modes(
        system.comm,
        _next_generation(solution),
        (starts[0], starts[1] / weights),
        weights,
        tolerance,
    )
    holding = [is_population(density, _embedded(solution, mode)) for mode in modes]
    if not any(holding) and len(tied := modes[offspring > offspring[:1] - _DOUBLE]) > 1:
        # Any combination is a mode of a double eigenvalue. Take the nearest to the state.
        products = system.comm.allreduce(tied @ np.c_[tied.T, starts[0]])
        modes[0] = np.linalg.lstsq(products[:, :-1], products[:, -1])[0] @ tied
        holding[0] = is_population(density, _embedded(solution, modes[0]))
    if not any(holding):
        raise SolveError("no density grows steadily")
    first = holding.index(True)
    close = (offspring < offspring[first] + TIED) & (offspring > _CLOSE * offspring[first])
    close[first] = False
    kept = [first, *np.flatnonzero(close)][:_MOST_KINDS]
    if tolerance > _EXACT and (offspring[kept[1:]] > offspring[first] - 10 * TIED).any():
        return leading(solution, _EXACT)  # a double eigenvalue moves by the root of any error
    return Generations(offspring[kept], modes[kept])


def fastest(solution: Solution, accuracy: float = 0.01, keeps_mixture: bool = True) -> Solution:
    """Collective. With the density that grows fastest. Tied kinds may keep their mixture."""
    tried: list[tuple[float, float]] = []
    for _ in range(12):
        try:
            found = leading(solution, accuracy / 10)
        except SolveError as error:  # Arnoldi's method needs a growth rate that is roughly right
            survived(error, "more generations are taken")
            solution = later(solution, _SETTLING)
            continue
        density, g = solution.density, found.modes[0]
        if keeps_mixture and found.tied > 1 and solution.system.keeps_signs:
            pairs = shares(density, found.kinds(density, found.tied))
            g = np.sum([(share + 1e-9) * kind for share, kind in pairs], axis=0) if pairs else g
        tried.append((solution.growth_rate, found.offspring[0] - 1))
        solution = solution.with_density(g)
        if abs(tried[-1][1]) < accuracy:
            break
        if abs(tried[-1][1]) < _NEAR:
            solution = solution.changed(mu=_growth_rate(tried, solution.rate))
    return solution


def _growth_rate(tried: list[tuple[float, float]], rate: float) -> float:
    """By the secant through growth rates and the excess offspring that they gave.

    The density's own growth rate would not do beside a tie, where any error decides its shares.
    """
    (before, earlier), (last, excess) = tried[max(len(tried) - 2, 0)], tried[-1]
    if (last - before) * (excess - earlier) < 0:
        rate = (last - before) / (earlier - excess)
    return last + rate * excess


def later(solution: Solution, generations: int) -> Solution:
    """Collective. After some generations, in which a few rare cells cannot yet take over."""
    offspring, g = _next_generation(solution), solution.parts.g
    for _ in range(generations):
        g = 0.1 * g + 0.9 * offspring(g)  # damped, since cells may alternate between two kinds
    return solution.with_density(g)


def rivals(solution: Solution, tied: bool = False) -> list[np.ndarray]:
    """Collective. The kinds of cell that nearly keep up with a state, and are not its own.

    If it is known to be `tied`, only those that it ties with: a slower kind may be part of it.
    """
    if not (solution.system.is_linear and solution.system.keeps_signs):
        return []
    with tolerated("no rivals are known"):
        if len((found := generations(solution)).modes) > 1:
            kinds = found.kinds(solution.density, max(2, found.tied) if tied else None)
            pairs = shares(solution.density, kinds)
            return [kind for share, kind in pairs if share < 0.5]
    return []


def shares(density: Density, kinds: Sequence[np.ndarray]) -> list[tuple[float, np.ndarray]]:
    """Collective. Each kind with how far the density overlaps it, the most first."""
    own = density.amplitudes(density.g)[:, 0].clip(0)
    cells = (density.amplitudes(kind)[:, 0].clip(0) for kind in kinds)
    overlaps = [density.comm.allreduce(np.minimum(own, one).sum()) for one in cells]
    return sorted(zip(overlaps, kinds, strict=True), key=lambda pair: -pair[0])


def count_of(density: Density, field: np.ndarray) -> float:
    """Collective. The number of cells."""
    return density.comm.allreduce(density.amplitudes(field)[:, 0].sum())


def is_population(density: Density, field: np.ndarray) -> bool:
    """Collective. Whether it holds cells, and neither trades them nor only rings in elements."""
    amplitudes = density.amplitudes(field)
    cells, sizes = amplitudes[:, 0], np.linalg.norm(amplitudes, axis=1)
    net, gross, size = density.comm.allreduce(
        np.array([cells.sum(), abs(cells).sum(), sizes.sum()])
    )
    return bool(abs(net) > max(0.2 * gross, 0.01 * size))


def _embedded(solution: Solution, field: np.ndarray) -> np.ndarray:
    system = solution.system
    return system.parts(system.embed(np.r_[field, solution.u[system.size :]])).g


def _next_generation(solution: Solution) -> Action:
    """Where division moves no cell, or the cells die out, a clock counts generations too."""
    operator, parts = solution.system.held(solution.u, solution.model), solution.model.definition
    clock = max(0, -2 * solution.growth_rate) + (
        0 if parts.divides and parts.dilutes else solution.rate
    )
    inverse, product = operator.preconditioner(clock, False), operator.product(0, False)
    return lambda g: g - inverse(product(g))
