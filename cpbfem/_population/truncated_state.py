"""A solution in the moving frame as a State."""

from typing import Any

import numpy as np

from .._fem.discretisation import Solution
from .._fem.measures import RAREST
from .._fem.meshing.moving import moving
from .._fem.moving_density import MovingDensity
from .._measures import CONTENTS, Coordinates, Distribution, Histogram
from .._model.surroundings import named_surroundings
from .._results import Run, State, Subpopulation
from . import tails
from .population import Detail
from .validity import TIED

BINS = {"coarse": (128, 48, 16), "full": (4096, 160, 48)}  # per axis, by number of species


def describe(solution: Solution, run: Run, detail: Detail) -> State:
    """The means are those of Eq. 2.13, which differ from the density's own where cells leak."""
    system, model, density = solution.system, solution.model, moving(solution)
    own = density.moments.first / density.moments.mass / solution.mean
    found = tails.WithTail(solution.mean, density.moments.covariance / np.outer(own, own))
    return State(
        parameters=dict(model.parameters),
        mean=model.by_species(found.mean),
        cv=model.by_species(found.cv),
        growth_rate=solution.parts.mu.item(),
        **named_surroundings(model, solution.levels) | _states(solution, detail),
        mass=float(density.moments.mass),
        leak=density.leak(),
        negative_mass=float(density.moments.negative[0]),
        dofs=system.dofs,
        domain=density.grid.domain,
        run=run,
        distribution=_distribution(density, density.g, found, detail) if detail in BINS else None,
        field=density.space.field(density.g) if detail in ("restart", "full") else None,
    )


@np.errstate(divide="ignore", invalid="ignore")
def _states(solution: Solution, detail: Detail) -> dict[str, Any]:
    """The `fractions` and `by_state` of a State."""
    if not (names := solution.model.definition.states):
        return {}
    density, model, by_state = moving(solution), solution.model, {}
    integrals = density.measures.of_states(density.g)
    (mass,), first, second = np.split(integrals, [1, len(model.species) + 1])
    # As for all the cells, the means are those of Eq. 2.13.
    unit = solution.mean * mass.sum() / first.sum(axis=1)
    for i in np.flatnonzero(mass > RAREST):
        mean = unit * first[:, i] / mass[i]
        squares = second[:, i] * mass[i] / first[:, i] ** 2 - 1
        cv = np.sqrt(squares.clip(0))
        lacking = mean < RAREST * solution.mean  # as a clock that has not begun to run
        mean[lacking] = cv[lacking] = 0
        distribution = None
        if detail == "full":
            g = density.space.weighted(density.g, np.eye(len(names))[i] / mass[i])
            covariance = density.measures.moments(g).covariance * np.outer(density.box, density.box)
            distribution = _distribution(density, g, tails.WithTail(mean, covariance), detail)
        own = Subpopulation(model.by_species(mean), model.by_species(cv), distribution)
        by_state[names[i]] = own
    fractions = mass.clip(0) / mass.clip(0).sum()
    return {"fractions": dict(zip(names, fractions.tolist(), strict=True)), "by_state": by_state}


def _distribution(
    density: MovingDensity, g: np.ndarray, found: tails.WithTail, detail: Detail
) -> Distribution:
    measures, d = density.measures, density.space.d
    marginals = tuple(map(Histogram.stretched, measures.marginals(g), density.box))
    joint = measures.joint(g, BINS[detail][d - 1]).stretched(density.box)
    return with_joint(joint, marginals, found.mean, found.covariance, CONTENTS)


def with_joint(
    joint: Histogram,
    marginals: tuple[Histogram, ...],
    mean: np.ndarray,
    covariance: np.ndarray,
    coordinates: Coordinates,
) -> Distribution:
    """With this joint histogram, unless the cells lie on a line, which no bins are as thin as."""
    if len(mean) != 2 or not mean.all() or not _is_on_ray(covariance, mean):
        return Distribution(marginals, joint, covariance, coordinates)
    ratios = mean[1] / mean[0] * np.array([0.999, 1.001])
    line = Histogram((*marginals[0].edges, ratios), marginals[0].mass[:, None])
    return Distribution(marginals, line, covariance, Coordinates(0, (1,)))


def _is_on_ray(covariance: np.ndarray, mean: np.ndarray) -> bool:
    """Whether all the cells lie on the ray through the means."""
    if not np.isfinite(covariance).all():
        return False
    along, across = Coordinates(0, (1,)).spreads(covariance / np.outer(mean, mean))
    return bool(across**2 < TIED * along**2)
