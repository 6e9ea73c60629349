"""A linear model in time, on a mesh that stands still.

While its parameters are constant its matrix is too, so the exponential of that gives all times.
"""

from collections.abc import Iterator

import numpy as np
from mpi4py import MPI

from .._errors import SolveError
from .._fem import Upwind
from .._fem.density import Placement
from .._fem.discretisation import Solution
from .._fem.meshing.meshes import moments_on
from .._fem.meshing.tolerances import LEAK_IN_TIME
from .._model import CellModel
from .._model.surroundings import at_levels, surrounded
from .._settings import Settings
from .._solvers import Exponential
from .evolution import Moment, check_in_time
from .heterogeneous import Heterogeneous, projected
from .starts import Start


class Standing(Heterogeneous):
    def __init__(
        self, comm: MPI.Intracomm, settings: Settings, model: CellModel, placement: Placement
    ) -> None:
        super().__init__(comm, settings, model, in_time=True)
        self._system = self.meshing.meshes.placed(placement, model)
        self._box = box_of(self._system)

    def begin(self, model: CellModel, start: Start, fineness: float = 1) -> Solution:
        model = at_levels(model, start.levels)[0]
        if (state := start.state) and state.field and state.domain:
            stretch = start.centre * state.domain / self._box
            g = moments_on(self._system.space, state.field, stretch)
        else:
            g = projected(start, model, self._system, self._box)
        return standing_solution(self._system, g, model)

    def evolve(
        self, now: Moment, times: np.ndarray, model: CellModel, tolerance: float, slack: float
    ) -> Iterator[Moment]:
        """Collective. The population at the increasing `times`. See `Exponential` for the rest."""
        model = surrounded(model, now.solution.coordinates)
        first = standing_solution(self._system, now.solution.parts.g, model)
        # Any other growth rate would only scale the density. This one keeps it from overflowing.
        jacobian, watched = first.jacobian().without_scalars(), self._system.measures.rows()
        densities = Exponential(jacobian, watched, tolerance, slack)(
            first.parts.g, times - now.time
        )
        for time, g in zip(times.tolist(), densities, strict=True):
            solution = standing_solution(self._system, g, model)
            mass = self._system.measures.moments(g).mass
            growth = first.parts.mu * (time - now.time) + np.log(mass)
            yield Moment(time, solution.changed(log_number=first.parts.log_number + growth), 0)

    def confirm(self, now: Moment) -> None:
        """Raise SolveError unless this mesh holds the population."""
        check_in_time(self, now.solution, now.time)
        if now.solution.density.outflows().max() > LEAK_IN_TIME:
            raise SolveError("cells leak out of the domain")


def standing_solution(system: Upwind, g: np.ndarray, model: CellModel) -> Solution:
    """Collective. With the density's own means, and a mass of 1."""
    moments = system.measures.moments(g)
    if not (np.r_[moments.mass, moments.first] > 0).all():
        raise SolveError("a mean falls below what the mesh resolves")
    return system.solution(g / moments.mass, box_of(system) * moments.first / moments.mass, model)


def box_of(system: Upwind) -> np.ndarray:
    """The largest contents."""
    return np.array([anchor.end for anchor in system.placement.anchors])
