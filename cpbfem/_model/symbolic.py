"""A model's expressions in SymPy, for generating code."""

import operator
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

import sympy

from .._errors import InputError
from .definition import Definition
from .expression import COMPARISONS, NUMBER, Expression, apply, defined, mean_of, number, symbol
from .states import only_in
from .thresholds import with_fixed_ramps

# The half-width of the ramps for jumps in production. Cells may come to rest on a threshold, and
# steps that chattered across a true jump would misjudge their rate.
_RAMPS = 1e-3
# Defined in elementary.c. Written out, they would make SymPy simplify conditions, and fail.
RAMP, BLEND = sympy.Function("ramp"), sympy.Function("blend")
IS_STATE = sympy.Function("is_state")


_OPERATIONS = {
    "blend": BLEND,
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": operator.pow,
    "negate": operator.neg,
    "ceil": sympy.ceiling,
    # Evaluating these compares their arguments symbolically, which is slow and can fail.
    "min": lambda a, b: sympy.Min(a, b, evaluate=False),
    "max": lambda a, b: sympy.Max(a, b, evaluate=False),
    # Abs would split its argument into real and imaginary parts.
    "abs": lambda a: sympy.Max(a, -a, evaluate=False),
}


@dataclass(frozen=True)
class Symbolic:
    """Expressions in symbols with generated names (x0, mean0, p0), so safe in any language."""

    rates: tuple[sympy.Expr, ...]  # between bursts
    division_rate: sympy.Expr
    bursts: tuple[tuple[int, sympy.Expr, sympy.Expr], ...]  # the species, the rate and the size
    reactions: tuple[tuple[tuple[float, ...], sympy.Expr], ...]  # of molecules: changes, and rate
    counted: tuple[bool, ...]  # for each species
    switches: tuple[sympy.Expr, ...]  # the rate at which a cell enters each state
    fates: tuple[sympy.Expr, ...]  # the chance of each state for one daughter, then for the other
    shares: tuple[sympy.Expr, ...]  # of the first daughter, if they vary between mothers
    is_binomial: bool
    death_rate: sympy.Expr  # where it differs between cells, and otherwise zero
    observed: tuple[sympy.Expr, ...]  # the whole death rate, and then what is averaged
    contents: tuple[sympy.Symbol, ...]  # and last the index of the cell's state, if it has one
    shared: tuple[sympy.Symbol, ...]  # the means, the medium, the number, averages and fractions
    parameters: tuple[sympy.Symbol, ...]


@lru_cache(maxsize=32)
def to_sympy(definition: Definition, parameters: tuple[str, ...]) -> Symbolic:
    states = definition.states
    contents = _symbols("x", [*definition.species, *(["state()"] if states else [])])
    names = *map(mean_of, definition.species), *definition.medium, NUMBER, *definition.counted
    means = _symbols("mean", names)
    constants = _symbols("p", parameters)
    symbols = contents | means | constants
    symbols |= {name: IS_STATE(contents["state()"], i) for i, name in enumerate(states)}

    def into_each(moves: Sequence[tuple[int, int, Expression]]) -> list[sympy.Expr]:
        rates = [sympy.S.Zero] * len(states)
        for source, target, rate in moves:
            rates[target] += _convert(only_in(states[source], rate), symbols)
        return rates

    first = into_each([(fate.mother, fate.first, fate.chance) for fate in definition.all_fates])
    second = into_each([(fate.mother, fate.second, fate.chance) for fate in definition.all_fates])
    averaged = *definition.averaged, *map(symbol, states)
    counted = tuple(name in definition.molecules for name in definition.species)
    drifts = [
        number(0) if is_counted else with_fixed_ramps(rate, definition.continuous, _RAMPS)
        for rate, is_counted in zip(definition.drifts, counted, strict=True)
    ]
    fired = definition.reactions if definition.molecules else ()
    drifts += [number(0)] if states else []
    death = _convert(definition.death_rate or number(0), symbols)
    return Symbolic(
        rates=tuple(_convert(rate, symbols) for rate in drifts),
        division_rate=_convert(definition.division_rate, symbols),
        bursts=tuple(
            (axis, _convert(rate, symbols), _convert(size, symbols))
            for axis, rate, size in definition.bursts
        ),
        reactions=tuple((one.changes, _convert(one.rate, symbols)) for one in fired),
        counted=counted,
        switches=tuple(into_each(definition.switches)),
        fates=(*first, *second),
        shares=tuple(_convert(share, symbols) for share in definition.first_shares),
        is_binomial=definition.law == "binomial",
        death_rate=death if death.has(*contents.values()) else sympy.S.Zero,
        observed=(death, *(_convert(one, symbols) for one in averaged)),
        contents=tuple(contents.values()),
        shared=tuple(means.values()),
        parameters=tuple(constants.values()),
    )


def _symbols(prefix: str, names: Sequence[str]) -> dict[str, sympy.Symbol]:
    return {name: sympy.Symbol(f"{prefix}{index}") for index, name in enumerate(names)}


def _convert(expression: Expression, symbols: Mapping[str, sympy.Symbol]) -> sympy.Expr:
    op = expression.op
    if op == "symbol":
        return symbols[expression.name]
    if op == "number":
        return sympy.Float(expression.value)
    if op == "undefined":
        return sympy.nan
    if op in COMPARISONS:
        return _convert(Expression("piecewise", (number(1), expression, number(0))), symbols)
    if op == "piecewise" and expression.args[0].op == "ramp":
        ramp, _, sharp = expression.args
        level, spread = (_convert(arg, symbols) for arg in ramp.args[0].args)
        return RAMP(level, spread, sympy.Float(int("=" in sharp.op)))
    if op == "piecewise":
        a, test, b = expression.args
        pieces = (_convert(a, symbols), _condition(test, symbols)), (_convert(b, symbols), True)
        return sympy.Piecewise(*pieces)
    args = [_convert(arg, symbols) for arg in expression.args]
    if all(arg.is_Number for arg in args):
        # Names can cancel, and SymPy would then work out a tower of powers without bound.
        return sympy.Float(defined(apply(op, *map(number, args))).value)
    result = (_OPERATIONS.get(op) or getattr(sympy, op))(*args)
    if result.has(sympy.zoo):
        raise InputError(f"{expression} divides by zero. Correct it.")
    return result


def _condition(test: Expression, symbols: Mapping[str, sympy.Symbol]) -> sympy.Basic:
    if test.op not in COMPARISONS:
        return sympy.Ne(_convert(test, symbols), 0)
    return sympy.Rel(*(_convert(arg, symbols) for arg in test.args), test.op)
