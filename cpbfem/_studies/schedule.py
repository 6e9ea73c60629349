"""Parameters that follow straight lines between knots in time."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from .._errors import InputError
from .._model import CellModel
from .._settings import number, several


class Schedule:
    """Two knots at one time make a jump. Before the first and after the last, a value holds."""

    def __init__(
        self, model: CellModel, knots: Mapping[str, Any] | None, stops: list[float]
    ) -> None:
        if not isinstance(knots, Mapping | None):
            raise InputError("Give the schedule by parameter: {'iptg': [(0, 0), (5, '60 uM')]}.")
        self.model = model
        given = (knots or {}).items()
        self.knots = {model.resolve(name): _read(model, name, pairs) for name, pairs in given}
        for knot in (knot for pairs in self.knots.values() for knot in pairs):
            knot[0] = next((t for t in stops if abs(t - knot[0]) < 1e-12 * t), knot[0])

    @property
    def breaks(self) -> list[float]:
        return sorted({time for pairs in self.knots.values() for time, _ in pairs})

    def at(self, time: float) -> CellModel:
        """The model at a time. At a jump it has the later value."""
        return self.between(time, np.inf)(time)

    def between(self, begin: float, end: float) -> Callable[[float], CellModel]:
        """The model over a stretch with no knot inside, up to and including its ends."""
        lines = {}
        for name, pairs in self.knots.items():
            before = [pair for pair in pairs if pair[0] <= begin][-1:]
            after = [pair for pair in pairs if pair[0] > begin][:1]
            lines[name] = np.transpose(before + after)
        return lambda t: self.model.set(**{k: float(np.interp(t, *v)) for k, v in lines.items()})


def _read(model: CellModel, name: str, pairs: Any) -> list[list[float]]:
    knots = [several(pair) for pair in several(pairs)]
    if not knots or any(len(knot) != 2 for knot in knots):
        raise InputError(f"Give the schedule of {name} as a list of (time, value) pairs.")
    knots = [[number(t, f"schedule of {name}"), model.quantity(name, v)] for t, v in knots]
    if (np.diff([time for time, _ in knots]) < 0).any():
        raise InputError(f"The times in the schedule of {name} go backwards. Put them in order.")
    for _, value in knots:
        model.set(**{name: value})
    return knots
