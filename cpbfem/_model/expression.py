"""Expression trees: the one form of a rate that every reader makes and every solver uses.

SymPy is kept out of this role: it takes half a second to import, and it evaluates as it builds,
in unbounded precision.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._errors import InputError

MAX_DEPTH = 100
MAX_SIZE = 5_000


def _indicator(compare: np.ufunc) -> Callable[..., Any]:
    # An undefined side must not pass for "false".
    return lambda a, b: np.where(np.isnan(a) | np.isnan(b), np.nan, compare(a, b))


COMPARISONS = {"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal}
COMPARISONS |= {"==": np.equal, "!=": np.not_equal}
UNARY = ("exp", "log", "sqrt", "abs", "sin", "cos", "tan", "sinh", "cosh", "tanh", "floor", "ceil")
OPERATIONS: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "negate": np.negative,
    "min": np.minimum,
    "max": np.maximum,
    "piecewise": lambda a, test, b: np.where(np.isnan(test), np.nan, np.where(test, a, b)),
    **{name: getattr(np, name) for name in UNARY},
    **{sign: _indicator(compare) for sign, compare in COMPARISONS.items()},
}
_PRECEDENCE = dict.fromkeys(COMPARISONS, 0) | {"+": 1, "-": 1, "*": 2, "/": 2, "^": 4}
_SIGNED, _ATOM = 3, 5


@dataclass(frozen=True)
class Expression:
    """A "number" with its `value`, a "symbol" with its `name`, or one of OPERATIONS on `args`."""

    op: str
    args: tuple["Expression", ...] = ()
    value: float = 0.0
    name: str = ""
    depth: int = 1
    size: int = 1

    def symbols(self) -> set[str]:
        if self.op == "symbol":
            return {self.name}
        return set().union(*(arg.symbols() for arg in self.args))

    def __str__(self) -> str:
        """The text that parses back to this expression."""
        if self.op == "number":
            return repr(self.value).removesuffix(".0")
        if self.op == "symbol":
            return self.name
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


def apply(op: str, *args: Expression) -> Expression:
    """Build an operation. One on numbers alone is worked out at once, in floating point."""
    depth = 1 + max(arg.depth for arg in args)
    size = 1 + sum(arg.size for arg in args)
    if depth > MAX_DEPTH or size > MAX_SIZE:
        raise InputError(
            f"the expression is too large: the limits are {MAX_DEPTH} nested or chained "
            f"operations and {MAX_SIZE} numbers, names and operations in all. Simplify it."
        )
    expression = Expression(op, args, depth=depth, size=size)
    if op == "/" and args[1] == number(0):
        raise InputError(f"{expression} divides by zero. Correct it.")
    if any(arg.op != "number" for arg in args):
        return expression
    with np.errstate(all="ignore"):
        value = OPERATIONS[op](*(arg.value for arg in args))
    if not np.isfinite(value):
        raise InputError(f"{expression} is not a finite real number. Correct it.")
    return number(value)
