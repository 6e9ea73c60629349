"""A scan over the first mean, for the steady states that no start leads to.

Multiplying the first species' rate by a gain moves its mean. The scan follows that branch through
its folds, and every time the gain is 1 again it has met a steady state of the model itself. In a
culture whose number is limited by death, the gain is on the death rate.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from .._fem.discretisation import Solution
from .._fem.meshing.tolerances import RATIO
from .._log import tolerated
from .._model import GAIN
from .._model.kinetics import bounds
from .._model.surroundings import coordinates_of
from .._population import Kept, population_for
from .._population.sameness import Sameness, is_among
from .._population.solver import SteadySolver
from .._solvers import TOLERANCE
from .._task import Task
from .arclength.axis import Axis
from .equations import SteadyStates
from .spectra import Spectra
from .stepper import Stepper

_GAIN = Axis(GAIN, 1 / 20, 20, marks=(1.0,))
_NEAR = 50  # times the mesh's error: a homogeneous state so near to a known one leads to it
_SKETCH = 1 / RATIO  # the fineness of the mesh on which to scan


def other_states(task: Task, _: None, known: Sequence[Kept], for_curves: bool) -> list[Kept]:
    """An errand: the other steady states at the parameters of those that are known."""
    if not known:
        return []
    model = task.model.set(**known[0].state.parameters)
    population = population_for(task, for_curves)
    solver = SteadySolver(population, task.settings.solver, task.report)
    solutions = [population.restore(model, *one) for one in known]
    found = others(solver, solutions, solver.homogeneous_means(model))
    return [population.kept(other, task.run) for other in found]


def others(
    solver: SteadySolver, known: Sequence[Solution], means: np.ndarray, scanning: bool = True
) -> Iterator[Solution]:
    """Collective. The other steady states: near the homogeneous `means`, and from scans."""
    population, found, scanned = solver.population, list(known), list[Solution]()
    same = Sameness.of(population.meshing.error)

    def new(guesses: Iterator[Solution]) -> Iterator[Solution]:
        with tolerated("this guess leads to no state"):
            solution = solver.direct(
                guesses, lambda solution: is_among(solution, found, same.likely)
            )
            if not is_among(solution, found, same.likely):
                found.append(solution)
                yield solution

    for mean in means if known else ():
        place = coordinates_of(known[0].model, mean)
        gaps = [np.abs(place - one.coordinates).max() for one in found]
        if min(gaps) >= _NEAR * population.meshing.error:
            yield from new(population.guesses(known[0].model, mean))
    if not (scanning and known and population.has_density) or population.is_linear(known[0].model):
        return
    for origin in list(found):
        if is_among(origin, scanned, same.rough):
            continue
        for sketch in _scan(solver, origin, means):
            scanned.append(sketch)
            if not is_among(sketch, found, same.likely):
                finer = population.meshing.with_fineness(sketch, 1)
                yield from new(iter([finer or sketch]))


def _scan(solver: SteadySolver, origin: Solution, means: np.ndarray) -> Iterator[Solution]:
    """The other steady states on the branch through one, on a coarse mesh."""
    population = solver.population
    with tolerated("the scan keeps the finer mesh"):
        if sketch := population.meshing.with_fineness(origin, _SKETCH):
            origin = solver.resolve(sketch)
    ends = [bound(origin.model, origin.mean)[0] for bound in (bounds.floor, bounds.reach)]
    logs = np.log([*ends, origin.mean[0] / 1.5, 1.5 * origin.mean[0], *means[:, 0]])
    model = origin.model.with_gain()
    equations = SteadyStates(origin.system, model, (_GAIN,), "newton", TOLERANCE * origin.rate)
    stepper = Stepper(Spectra(population, wanted=False), longest=0.6, shortest=5e-3)
    for sign in 1, -1:
        with tolerated("the scan ends"):
            forward = sign * equations.along()
            start = equations.point(replace(origin, model=model), forward)
            for segment in stepper.follow(start, 0.2, start.position):
                for point in segment.points:
                    if _GAIN.value(point.q) == 1:
                        yield replace(point.solution, model=origin.model)
                if not logs.min() < (reached := segment.last.position[0]) < logs.max():
                    break
                solver.report(f"scanning, first mean {np.exp(reached):.4g}")
