"""Jumps in rates: where they lie, and the ramps that stand for them in equations.

A jump makes a residual jump as it passes a node of the mesh, and hides its threshold from every
derivative. So solvers spread it over a ramp, of a width that they choose for each species.
"""

from collections.abc import Iterator, Sequence, Set
from functools import partial, reduce

from .expression import STEPS, Expression, number, substituted, symbol

NARROWEST = 1e-4  # the ramps' relative half-width where no mesh sets it

_SIGNS = {">": 1, ">=": 1, "<": -1, "<=": -1}
_ZERO, _ONE = number(0), number(1)


def width_of(species: str) -> str:
    """The name of the symbol for the ramps' half-width in a species, relative to its content."""
    return f"width({species})"


def levels(expressions: Sequence[Expression], names: Set[str]) -> Iterator[Expression]:
    """For each comparison of these variables, the expression that is zero on its threshold."""
    for part in (part for expression in expressions for part in expression.parts()):
        if part.op in _SIGNS and part.symbols() & names:
            yield _build("-", *part.args)


def with_ramps(expression: Expression, species: Sequence[str], shared: Set[str]) -> Expression:
    """With a ramp for each jump that a content can cross, or what the cells have `shared`."""
    widths = {name: symbol(width_of(name)) for name in species}
    widths |= dict.fromkeys(shared, number(NARROWEST))
    return _ramped(expression, widths)


def with_fixed_ramps(expression: Expression, species: Sequence[str], width: float) -> Expression:
    """With a ramp of one relative half-width for each jump that a content can cross."""
    return _ramped(expression, dict.fromkeys(species, number(width)))


def place_on_ramp(level: Expression, shared: Set[str]) -> Expression:
    """For a threshold on `shared` values: −1 where its ramp begins, and 1 at its end."""
    widths = dict.fromkeys(shared, number(NARROWEST))
    return _build("/", _centred(level, widths), _spread(level, widths))


def _ramped(expression: Expression, widths: dict[str, Expression]) -> Expression:
    if not _jumps(expression, widths):
        return expression
    op, args = expression.op, tuple(_ramped(arg, widths) for arg in expression.args)
    if op == "piecewise" and _is_logical(expression.args[1]):
        return _build("blend", *args)
    if op in ("==", "!=") and args[1] == _ZERO and _is_logical(expression.args[0]):
        return args[0] if op == "!=" else _build("-", _ONE, args[0])
    if op in _SIGNS:
        level = _build("-", *args[:: _SIGNS[op]])
        return _ramp(_centred(level, widths), _spread(level, widths), expression)
    if op in ("floor", "ceil"):
        nearest = _build("floor", _build("+", args[0], number(0.5)))
        level = _build("-", args[0], nearest)
        spread = _build("min", _spread(args[0], widths), number(0.5))
        step = _ramp(level, spread, _build(">=" if op == "floor" else ">", level, _ZERO))
        return _build("+", _build("-", nearest, number(op == "floor")), step)
    return _build(op, *args)


def _jumps(expression: Expression, widths: dict[str, Expression]) -> bool:
    return any(part.op in STEPS and part.symbols() & widths.keys() for part in expression.parts())


def _is_logical(expression: Expression) -> bool:
    """Whether it is always 0 or 1, as comparisons are that SBML's `and` and `or` have joined."""
    if expression.op in ("*", "min", "max"):
        return all(map(_is_logical, expression.args))
    return expression.op in (*_SIGNS, "==", "!=")


def _ramp(level: Expression, spread: Expression, sharp: Expression) -> Expression:
    """Where the contents are zero a relative width is none, and the jump stays `sharp`."""
    return _build("piecewise", _build("ramp", _build("/", level, spread)), spread, sharp)


def _spread(level: Expression, widths: dict[str, Expression]) -> Expression:
    """How far the level changes when each content moves by its width."""
    changes = [_build("abs", _build("-", *pair)) for pair in _neighbours(level, widths)]
    return _build("/", reduce(partial(_build, "+"), changes), number(2))


def _centred(level: Expression, widths: dict[str, Expression]) -> Expression:
    """The middle of its values a width away. So a ramp ends where those have one sign.

    With the level itself, the ramp at a multiple root would be as many times too wide.
    """
    pairs = _neighbours(level, widths)
    total = reduce(partial(_build, "+"), (value for pair in pairs for value in pair))
    return _build("/", total, number(2 * len(pairs)))


def _neighbours(level: Expression, widths: dict[str, Expression]) -> list[list[Expression]]:
    """For each variable, the level a width above it and a width below it."""
    return [
        [substituted(level, {x: _build(op, symbol(x), _build("exp", widths[x]))}) for op in "*/"]
        for x in sorted(level.symbols() & widths.keys())
    ]


def _build(op: str, *args: Expression) -> Expression:
    """Without the limits on size that hold for what users write."""
    return Expression(op, args)
