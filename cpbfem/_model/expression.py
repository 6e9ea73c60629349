"""Expression trees: the one form of a rate that every reader makes and every solver uses.

SymPy is kept out of this role: it takes half a second to import, and it evaluates as it builds,
in unbounded precision.
"""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._errors import InputError

MAX_DEPTH = 100
MAX_SIZE = 5_000
TIME = "time()"  # the symbol of time, which no name can clash with
NUMBER = "total(1)"  # and that of the number of cells in a unit of volume


def _indicator(compare: np.ufunc) -> Callable[..., Any]:
    # An undefined side must not pass for "false".
    return lambda a, b: np.where(np.isnan(a) | np.isnan(b), np.nan, compare(a, b))


def _ramp(z: Any) -> Any:
    """From 0 at z = −1 to 1 at z = 1, without a kink."""
    z = np.clip(z, -1, 1)
    return 0.5 + z * (0.75 - 0.25 * z * z)


def _blend(a: Any, share: Any, b: Any) -> Any:
    """A share of a and the rest of b. Either may be undefined beyond its own side of a ramp."""
    mixed = share * a + (1 - share) * b
    return np.where(np.isfinite(mixed) | np.isnan(share), mixed, np.where(share > 0.5, a, b))


COMPARISONS = {"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal}
COMPARISONS |= {"==": np.equal, "!=": np.not_equal}
STEPS = (*COMPARISONS, "floor", "ceil")  # which are constant in pieces
UNARY = ("exp", "log", "sqrt", "abs", "sin", "cos", "tan", "sinh", "cosh", "tanh", "floor", "ceil")
OPERATIONS: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "negate": np.negative,
    "undefined": lambda: np.nan,
    "min": np.minimum,
    "max": np.maximum,
    "piecewise": lambda a, test, b: np.where(np.isnan(test), np.nan, np.where(test, a, b)),
    "ramp": _ramp,
    "blend": _blend,
    **{name: getattr(np, name) for name in UNARY},
    **{sign: _indicator(compare) for sign, compare in COMPARISONS.items()},
}
_PRECEDENCE = dict.fromkeys(COMPARISONS, 0) | {"+": 1, "-": 1, "*": 2, "/": 2, "^": 4}
_SIGNED, _ATOM = 3, 5


@dataclass(frozen=True)
class Expression:
    """A "number" with its `value`, a "symbol" with its `name`, or one of OPERATIONS on `args`.

    An "undefined" one, such as 1/0, has the reason as its `name`. Only a piecewise may hold one.
    The symbol for the population's mean of an expression keeps that as `averaged`.
    """

    op: str
    args: tuple["Expression", ...] = ()
    value: float = 0.0
    name: str = ""
    depth: int = 1
    size: int = 1
    averaged: "Expression | None" = None

    def symbols(self) -> set[str]:
        return set(self._symbols)

    def uses_any(self, names: Iterable[str]) -> bool:
        return not self._symbols.isdisjoint(names)

    @cached_property
    def _symbols(self) -> frozenset[str]:
        return frozenset(part.name for part in self.parts() if part.op == "symbol")

    @cached_property
    def steps(self) -> list[tuple["Expression", tuple[int, ...]]]:
        """Each distinct part once, after its arguments, with their places in this list."""
        known: dict[tuple, tuple[int, Expression]] = {}

        def place(part: Expression) -> int:
            key = part.op, part.value, part.name, tuple(map(place, part.args))
            return known.setdefault(key, (len(known), part))[0]

        place(self)
        return [(part, key[-1]) for key, (_, part) in known.items()]

    def parts(self) -> Iterator["Expression"]:
        yield self
        for arg in self.args:
            yield from arg.parts()

    def __str__(self) -> str:
        """The text that parses back to this expression."""
        if self.op == "number":
            return repr(self.value).removesuffix(".0")
        if self.op == "symbol":
            return self.name
        if self.op == "undefined":
            return "(0/0)"
        if self.op == "negate":
            return "-" + self.args[0]._bracketed(_SIGNED + 1)
        if self.op not in _PRECEDENCE:
            return f"{self.op}({', '.join(map(str, self.args))})"
        level = _PRECEDENCE[self.op]
        left = self.args[0]._bracketed(level if level in (1, 2) else level + 1)
        right = self.args[1]._bracketed(level + 1)
        return f"{left} {self.op} {right}" if level < 2 else f"{left}{self.op}{right}"

    def _bracketed(self, level: int) -> str:
        text = str(self)
        own = _PRECEDENCE.get(self.op, _SIGNED if text.startswith("-") else _ATOM)
        return text if own >= level else f"({text})"


def number(value: float) -> Expression:
    return Expression("number", value=float(value))


def symbol(name: str) -> Expression:
    return Expression("symbol", name=name)


def mean_of(species: str) -> str:
    """The name of the symbol for a species' population mean."""
    return f"mean({species})"


def substituted(expression: Expression, others: Mapping[str, Expression]) -> Expression:
    """With other expressions in the place of some symbols."""
    if expression.op == "symbol":
        return others.get(expression.name, expression)
    return replace(expression, args=tuple(substituted(arg, others) for arg in expression.args))


def apply(op: str, *args: Expression) -> Expression:
    """Build an operation. One on numbers alone is worked out at once, in floating point."""
    depth = 1 + max(arg.depth for arg in args)
    size = 1 + sum(arg.size for arg in args)
    if depth > MAX_DEPTH or size > MAX_SIZE:
        raise InputError(
            f"the expression is too large: the limits are {MAX_DEPTH} nested or chained "
            f"operations and {MAX_SIZE} numbers, names and operations in all. Simplify it."
        )
    if op == "piecewise" and args[1].op == "number":
        return args[0] if args[1].value else args[2]
    for arg in args[1:2] if op == "piecewise" else args:
        if arg.op == "undefined":
            return arg
    expression = Expression(op, args, depth=depth, size=size)
    if op == "/" and args[1] == number(0):
        return Expression("undefined", name=f"{expression} divides by zero")
    if any(arg.op != "number" for arg in args):
        return expression
    with np.errstate(all="ignore"):
        value = OPERATIONS[op](*(arg.value for arg in args))
    if not np.isfinite(value):
        return Expression("undefined", name=f"{expression} is not a finite real number")
    return number(value)


def defined(expression: Expression) -> Expression:
    if expression.op == "undefined":
        raise InputError(f"{expression.name}. Correct it.")
    return expression


def average(expression: Expression, in_cells: Collection[str]) -> Expression:
    """Its mean. Each symbol of a mean is an unknown, so what all cells share is taken out."""

    def varies(part: Expression) -> bool:
        return part.uses_any(in_cells)

    if not varies(expression):
        return expression
    op, args = expression.op, expression.args
    if op == "symbol":
        return symbol(mean_of(expression.name))
    is_scaled = (op == "*" and not all(map(varies, args))) or (op == "/" and not varies(args[1]))
    if op in ("+", "-", "negate") or is_scaled:
        return apply(op, *(average(arg, in_cells) for arg in args))
    return Expression("symbol", name=mean_of(str(expression)), averaged=expression)


def averages_in(expressions: Iterable[Expression]) -> dict[str, Expression]:
    """What is averaged, by the name of its mean. A mean within another comes first."""
    found: dict[str, Expression] = {}
    for part in (part for expression in expressions for part in expression.parts()):
        if part.averaged is not None:
            found |= averages_in([part.averaged])
            found[part.name] = part.averaged
    return found
