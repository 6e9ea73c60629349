"""The culture with which an experiment begins, in the place of a steady state."""

from collections.abc import Mapping
from typing import Any

from .._model import CellModel, Expression, place
from .._model.units import is_quantity
from .._population.starts import Start, in_time, read_start


class Inoculum:
    """A start as `simulate` takes it, whose values may be expressions of parameters."""

    def __init__(self, model: CellModel, given: Any, spread: Any) -> None:
        self._given, self._spread = given, spread
        self._formulas: dict[str, Expression] = {}
        if isinstance(given, Mapping):
            self._given = model.initial | dict(given)
            for name, value in given.items():
                with place(f"--inoculum {name}"):
                    self._formulas |= {} if is_quantity(value) else {name: model.formula(value, "")}
        self._latest: tuple[Any, Start] | None = None
        with place("--inoculum"):
            self.start(model)

    @property
    def parameters(self) -> set[str]:
        return set().union(*(formula.symbols() for formula in self._formulas.values()))

    def fractions(self, model: CellModel) -> set[str]:
        """The parameters that are the fraction of a cell state."""
        return {self._formulas[x].name for x in model.definition.states if x in self._formulas}

    def start(self, model: CellModel) -> Start:
        values = {name: float(model.evaluate(one)) for name, one in self._formulas.items()}
        if self._latest is None or self._latest[0] != values:
            given = self._given | values if values else self._given
            self._latest = values, in_time(model, read_start(model, given, self._spread))
        return self._latest[1]

    def levels(self, model: CellModel) -> dict[str, float] | None:
        """As a model file's [initial] has them, if they were given by name."""
        if not isinstance(self._given, Mapping):
            return None
        parts, values = model.definition, self.start(model).given_levels.tolist()
        levels = zip(parts.levels, values, strict=True)
        return {name: value for name, value in levels if (name,) != parts.states}

    def describe(self, model: CellModel) -> list[str]:
        """So that a fit with another one does not resume this."""
        start = self.start(model)
        numbers = *start.given_levels, *(marginal.edges[0][-1] for marginal in start.marginals)
        return [*(f"{x:.9g}" for x in numbers), *(f"{x}={e}" for x, e in self._formulas.items())]
