"""The unit box at given unknowns: where it stands, and the values of the forms' coefficients."""

from collections.abc import Callable
from functools import cached_property
from types import SimpleNamespace
from typing import Any

import numpy as np

from .._model import CellModel
from .._model.kinetics.faults import negative_events
from .assembly import Assembly
from .matrices import Blocks
from .rate_points import RatePoints
from .unknowns import Slots

_GIBBS = 1e-4  # of the population, which an element may hold by the density's oscillations alone


class Frame:
    """Collective throughout. `parts` has the density as discontinuous quadratics."""

    def __init__(
        self,
        assembly: Assembly,
        points: RatePoints,
        model: CellModel,
        parts: SimpleNamespace,
        domain: np.ndarray,
        integrals: Slots,
    ) -> None:
        self.assembly, self.space, self.points = assembly, assembly.space, points
        self.model, self.parts, self.domain = model, parts, domain
        self.mean = np.exp(parts.log_mean)
        self.box = (domain * self.mean)[:, None]  # the largest contents
        self.values: dict[str, Any] = {
            "g": parts.g,
            "log_mean": parts.log_mean,
            "box": self.box[:, 0],
            "nu": parts.nu,
            "mu": parts.mu[0],
        }
        self._integrals = integrals
        self._remembered: dict[str, Any] = {}

    def vector(self, name: str, **others: Any) -> np.ndarray:
        """A linear form, perhaps with `others` for some of the coefficients."""
        return self.assembly.vector(name, self.values | others)

    def total(self, name: str, **others: Any) -> np.ndarray:
        return self.assembly.total(name, self.values | others)

    def matrix(self, name: str, **others: Any) -> Blocks:
        return self.assembly.matrix(name, self.values | others)

    @cached_property
    def integrals(self) -> dict[str, np.ndarray]:
        """Those that the processes write as forms, by name."""
        return self._integrals.views(self.total("integrals"))

    def negative_events(self) -> str:
        """Names a rate of events that is negative where there are cells, if any."""
        space = self.space
        occupied = space.by_element(self.parts.g)[:, 0] > _GIBBS
        contents = self.box * space.centres[occupied].T
        model = self.model.in_states(space.states[occupied])
        return max(space.comm.allgather(negative_events(model, contents, self.mean)))

    def once[T](self, name: str, compute: Callable[[], T]) -> T:
        """What several callers need of this frame. None of them may change it."""
        if name not in self._remembered:
            self._remembered[name] = compute()
        return self._remembered[name]
