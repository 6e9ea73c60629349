"""The other steady states beside some that are known, in either frame.

A given domain moves with every mean, and which cells leak from it decides which grow fastest. So a
scan at held means misses states there. Instead, a gain on the first species' rate moves its mean.
That branch is followed through its folds, and wherever the gain is 1 again it has met a state.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain

import numpy as np

from .._fem.discretisation import Solution
from .._fem.meshing.mesh_limits import RATIO
from .._log import tolerated
from .._model import CellModel, apply, number, symbol
from .._model.kinetics import bounds
from .._population import Kept, population_for
from .._population.finding import StateSearch
from .._population.refinement import Sameness, is_among
from .._population.solver import SteadySolver
from .._solvers import TOLERANCE
from .._task import Task
from .arclength.parameter_axis import Axis
from .equations import SteadyStates
from .spectra import Spectra
from .stepper import Stepper

_GAIN = Axis("gain()", 1 / 20, 20, marks=(1.0,))  # under a name that no model can have


def other_states(task: Task, _: None, known: Sequence[Kept], for_curves: bool) -> list[Kept]:
    """For the work queue: the other steady states at the parameters of those that are known."""
    if not known:
        return []
    model = task.model.set(**known[0].state.parameters)
    population = population_for(task, for_curves)
    solver = SteadySolver(population, task.settings.solver, task.report)
    search = StateSearch(solver, model, [population.restore(model, *one) for one in known])
    found = chain(search.beside(search.found[0]), all_states(search))
    return [population.kept(other, task.run) for other in found]


def all_states(search: StateSearch, scanning: bool = True) -> Iterator[Solution]:
    """Collective. Those that are new. Without `scanning`, only near the ODE model's."""
    population, model = search.population, search.model
    yield from search.everywhere(means := search.solver.homogeneous_means(model), scanning)
    is_truncated = population.has_density and not population.untruncated
    if not (scanning and is_truncated) or population.is_linear(model):
        return
    same, met = Sameness.of(population.meshing.error), list[Solution]()
    for origin in list(search.found):
        for sketch in (
            () if is_among(origin, met, same.rough) else _on_branch(search, origin, means)
        ):
            met.append(sketch)
            if not is_among(sketch, search.found, same.likely):
                yield from search.tried([population.meshing.with_fineness(sketch, 1) or sketch])


def _on_branch(search: StateSearch, origin: Solution, means: np.ndarray) -> Iterator[Solution]:
    """The other steady states on the branch through one, on a coarse mesh."""
    solver, population = search.solver, search.population
    with tolerated("the scan keeps the finer mesh"):
        if sketch := population.meshing.with_fineness(origin, 1 / RATIO):
            origin = solver.resolve(sketch)
    highest = bounds.reach(origin.model, origin.mean)
    ends = bounds.floor(origin.model, origin.mean, highest)[0], highest[0]
    logs = np.log([*ends, origin.mean[0] / 1.5, 1.5 * origin.mean[0], *means[:, 0].clip(ends[0])])
    model = _with_gain(origin.model)
    equations = SteadyStates(origin.system, model, (_GAIN,), "newton", TOLERANCE * origin.rate)
    stepper = Stepper(Spectra(population, wanted=False), longest=0.6, shortest=5e-3)
    for sign in 1, -1:
        with tolerated("the scan ends"):
            start = equations.point(replace(origin, model=model), sign * equations.along())
            for segment in stepper.follow(start, 0.2, start.position):
                for point in (point for point in segment.points if _GAIN.value(point.q) == 1):
                    yield replace(point.solution, model=origin.model)
                if not logs.min() < np.log(reached := segment.last.solution.mean[0]) < logs.max():
                    break
                solver.report(f"scanning, first mean {reached:.4g}")


def _with_gain(model: CellModel) -> CellModel:
    """In a culture whose number is limited by death, the gain is on the death rate."""
    gain, parts, parameters = symbol(_GAIN.name), model.definition, {_GAIN.name: 1.0}
    if parts.counts and parts.death_rate:
        parts = replace(parts, death_rate=apply("*", parts.death_rate, gain))
        return replace(model, definition=parts, parameters=model.parameters | parameters)
    supply = None
    if not parts.dilution[0]:  # then the rate holds the dilution, which is to stay
        dilution = apply("*", symbol(model.species[0]), parts.division_rate)
        supply = apply("*", apply("-", gain, number(1)), dilution)
    return replace(model.with_rate(0, gain, supply), parameters=model.parameters | parameters)
