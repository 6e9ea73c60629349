"""The names that a model's expressions may use, among them its formulas."""

from collections.abc import Mapping
from graphlib import CycleError, TopologicalSorter
from typing import Any, NamedTuple

from .._errors import InputError
from .expression import Expression, number
from .names import PlacedError, brief, place
from .parser import parse
from .units import quantity


class Scope(NamedTuple):
    species: tuple[str, ...]
    others: tuple[str, ...]  # parameters, and the variables of the medium
    formulas: Mapping[str, Expression]
    states: tuple[str, ...] = ()

    def read_rate(self, given: Any, *more: str) -> Expression:
        """The rate or chance of an event."""
        rate = self.read(given, *more)
        if rate.op == "number" and rate.value < 0:
            raise InputError(f"{rate} is negative. Make it positive, or 0 for none.")
        return rate

    def read(self, given: Any, *more: str) -> Expression:
        """An expression as a user gives it, which may use `more` names."""
        if isinstance(given, Expression):
            return given
        if isinstance(given, str):
            return parse(given, self.species, [*self.others, *more], self.formulas, self.states)
        if isinstance(given, int | float):
            return number(quantity(given)[0])
        raise InputError(f'{brief(given)} is not an expression. Give a string, such as "a - d*x".')


def scope_of(plain: Scope, given: Mapping[str, Any]) -> Scope:
    """The formulas that are `given` may use each other, in any order."""
    needs = {}
    for name, text in given.items():
        with place(f"formula {name}"):
            needs[name] = _names_in(plain.read(text, *given)) & given.keys()
    try:
        order = list(TopologicalSorter(needs).static_order())
    except CycleError as error:
        circle = error.args[1][::-1]
        raise PlacedError(
            f"it is defined by itself ({' uses '.join(circle)}). Write one of them out.",
            f"formula {circle[0]}",
        ) from None
    formulas: dict[str, Expression] = {}
    for name in order:
        with place(f"formula {name}"):
            formulas[name] = plain._replace(formulas=formulas).read(given[name])
    return plain._replace(formulas=formulas)


def _names_in(expression: Expression) -> set[str]:
    inner = [_names_in(part.averaged) for part in expression.parts() if part.averaged]
    return expression.symbols().union(*inner)
