"""Averages over a cell's states, which is what the ODE model makes of them.

In the expressions that are built here, a state's name stands for its fraction of the cells.
"""

from collections.abc import Iterable, Mapping, Sequence
from functools import reduce

from .expression import Expression, apply, number, symbol
from .states import Fate, Switch

type Flows = tuple[tuple[Expression, ...], ...]

_ZERO, _ONE = number(0), number(1)


def in_state(expression: Expression, states: Sequence[str], state: int) -> Expression:
    """What it is for the cells of one state."""
    return _folded(expression, {name: number(i == state) for i, name in enumerate(states)})


def _folded(expression: Expression, values: Mapping[str, Expression]) -> Expression:
    if not expression.uses_any(values):
        return expression
    if expression.op == "symbol":
        return values[expression.name]
    args = [_folded(arg, values) for arg in expression.args]
    if expression.op == "*":
        return product(*args)
    return total(args) if expression.op == "+" else apply(expression.op, *args)


def product(a: Expression, b: Expression) -> Expression:
    if _ZERO in (a, b):
        return _ZERO
    if _ONE in (a, b):
        return b if a == _ONE else a
    return Expression("*", (a, b))


def total(terms: Iterable[Expression]) -> Expression:
    terms = [term for term in terms if term != _ZERO]
    return reduce(lambda a, b: Expression("+", (a, b)), terms) if terms else _ZERO


def _less(term: Expression) -> Expression:
    return _ZERO if term == _ZERO else Expression("negate", (term,))


def mixed(expression: Expression, states: Sequence[str]) -> Expression:
    """Its mean over the states."""
    if not expression.uses_any(states):
        return expression
    return _weighted([in_state(expression, states, i) for i in range(len(states))], states)


def _weighted(values: Sequence[Expression], states: Sequence[str]) -> Expression:
    fractions: dict[Expression, list[Expression]] = {}
    for value, name in zip(values, states, strict=True):
        fractions.setdefault(value, []).append(symbol(name))
    return total(product(value, total(some)) for value, some in fractions.items())


def flows(
    states: Sequence[str],
    switches: Sequence[Switch],
    fates: Sequence[Fate],
    division: Expression,
    death: Expression,
    daughters: float,
) -> Flows:
    """[j][i]: the rate at which a cell in the state i adds to the number in the state j."""
    terms: list[list[list[Expression]]] = [[[] for _ in states] for _ in states]
    for i in range(len(states)):
        terms[i][i] += [_less(division), _less(death)]
    for source, target, rate in switches:
        terms[source][source].append(_less(rate))
        terms[target][source].append(rate)
    for mother, first, second, chance in fates:
        for state in {first, second}:
            count = number(daughters if first == second else daughters / 2)
            terms[state][mother].append(product(count, product(chance, division)))
    return tuple(
        tuple(total(in_state(term, states, i) for term in entry) for i, entry in enumerate(row))
        for row in terms
    )


def fraction_rates(
    states: Sequence[str], matrix: Flows, growth: Expression, restoring: Expression
) -> tuple[Expression, ...]:
    """Of the fractions. Their sum relaxes to 1 at the rate `restoring` plus the growth rate."""
    lacking = Expression("-", (_ONE, total(map(symbol, states))))
    common = total([product(restoring, lacking), _less(growth)])
    return tuple(
        total([_weighted(row, states), product(symbol(name), common)])
        for name, row in zip(states, matrix, strict=True)
    )
