"""Values and exact derivatives of expressions, with NumPy.

SymPy's derivatives would add half a second of import to every run, and give NaN where a saturated
Hill function makes 0·∞.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from .expression import OPERATIONS, Expression

type Values = Mapping[str, Any]  # by symbol


@np.errstate(all="ignore")
def tabulate(
    expressions: Sequence[Expression], values: Values, shape: tuple[int, ...]
) -> np.ndarray:
    """[i] is expression i, of the given shape even if it is constant."""
    result = np.empty((len(expressions), *shape))
    for i, expression in enumerate(expressions):
        result[i] = evaluate(expression, values)
    return result


@np.errstate(all="ignore")
def tabulate_derivatives(
    expressions: Sequence[Expression],
    values: Values,
    motions: Sequence[Values],
    shape: tuple[int, ...],
) -> np.ndarray:
    """[j, i] is the derivative of expression i when symbols move at the speeds of motion j."""
    result = np.zeros((len(motions), len(expressions), *shape))
    for j, seeds in enumerate(motions):
        for i, expression in enumerate(expressions):
            if not expression.uses_any(seeds):
                continue
            if (slope := differentiate(expression, values, seeds)[1]) is not None:
                result[j, i] = slope
    return result


def tabulate_responses(
    expressions: Sequence[Expression],
    values: Values,
    motions: Sequence[Values],
    shape: tuple[int, ...],
) -> np.ndarray:
    """The same for many motions at few points, where one pass for all of them is quicker."""
    seeds: dict[str, np.ndarray] = {}
    for j, motion in enumerate(motions):
        for name, speed in motion.items():
            seeds.setdefault(name, np.zeros((len(motions), *shape)))[j] = speed
    found = tabulate_derivatives(expressions, values, [seeds], (len(motions), *shape))
    return found[0].swapaxes(0, 1)


def evaluate(expression: Expression, values: Values) -> Any:
    if expression.op == "symbol":
        return values[expression.name]
    if expression.op == "number":
        return expression.value
    return OPERATIONS[expression.op](*[evaluate(arg, values) for arg in expression.args])


def with_constants(whole: Expression, constants: Values) -> Callable[[Values], list[Any]]:
    """Its arguments as a function of the other symbols. Each distinct part is worked out once."""
    *steps, (_, results) = whole.steps
    fixed: list[Any] = []
    given, computed = [], []
    for index, (part, places) in enumerate(steps):
        is_fixed = part.symbols() <= constants.keys()
        fixed.append(evaluate(part, constants) if is_fixed else None)
        if not is_fixed and places:
            computed.append((index, OPERATIONS[part.op], places))
        elif not is_fixed:
            given.append((index, part.name))

    def evaluated(values: Values) -> list[Any]:
        found = fixed.copy()
        for index, name in given:
            found[index] = values[name]
        for index, operation, places in computed:
            found[index] = operation(*[found[i] for i in places])
        return [found[i] for i in results]

    return evaluated


def differentiate(expression: Expression, values: Values, seeds: Values) -> tuple[Any, Any]:
    """The value, and its derivative when the symbols move at the speeds `seeds`.

    The derivative is None where it vanishes identically.
    """
    found: list[Any] = []
    speeds: list[Any] = []
    for part, places in expression.steps:
        if not places:
            found.append(evaluate(part, values))
            speeds.append(seeds.get(part.name))
            continue
        args, speed = [found[i] for i in places], None
        found.append(OPERATIONS[part.op](*args))
        for rule, i in zip(_CHAIN_RULES.get(part.op, ()), places, strict=False):
            if speeds[i] is not None:
                term = rule(speeds[i], found[-1], *args)
                speed = term if speed is None else speed + term
        speeds.append(speed)
    return found[-1], speeds[-1]


def _times(a: Any, b: Any) -> Any:
    """A product in which 0·∞ = 0: a factor that has saturated no longer responds."""
    product = np.multiply(a, b)
    if np.isnan(product).any():
        return np.where((a == 0) | (b == 0), 0.0, product)
    return product


def _finite(slope: Any) -> Any:
    return np.where(np.isfinite(slope), slope, 0)


def _power_by_base(s: Any, v: Any, a: Any, b: Any) -> Any:
    # s/a stays near 1 for tiny contents, where a^(b-1) may overflow.
    result = _times(b * v, s / a)
    if np.all(a):
        return result
    return np.where(a == 0, _times(_times(b, np.power(a, b - 1)), s), result)


# One rule an argument: what its speed s adds to that of the value v. Steps have none.
_CHAIN_RULES: dict[str, tuple[Callable[..., Any], ...]] = {
    "+": (lambda s, v, a, b: s, lambda s, v, a, b: s),
    "-": (lambda s, v, a, b: s, lambda s, v, a, b: -s),
    "*": (lambda s, v, a, b: _times(s, b), lambda s, v, a, b: _times(s, a)),
    "/": (lambda s, v, a, b: s / b, lambda s, v, a, b: _times(-v, s / b)),
    "^": (_power_by_base, lambda s, v, a, b: _times(_times(v, np.log(a)), s)),
    "negate": (lambda s, v, a: -s,),
    "exp": (lambda s, v, a: _times(v, s),),
    "log": (lambda s, v, a: s / a,),
    "sqrt": (lambda s, v, a: _times(s, 0.5 / v),),
    "abs": (lambda s, v, a: np.sign(a) * s,),
    "sin": (lambda s, v, a: np.cos(a) * s,),
    "cos": (lambda s, v, a: -np.sin(a) * s,),
    "tan": (lambda s, v, a: (1 + v * v) * s,),
    "sinh": (lambda s, v, a: np.cosh(a) * s,),
    "cosh": (lambda s, v, a: np.sinh(a) * s,),
    "tanh": (lambda s, v, a: _times(1 - v * v, s),),
    "min": (lambda s, v, a, b: np.where(a <= b, s, 0), lambda s, v, a, b: np.where(a <= b, 0, s)),
    "max": (lambda s, v, a, b: np.where(a >= b, s, 0), lambda s, v, a, b: np.where(a >= b, 0, s)),
    "ramp": (lambda s, v, z: _times(0.75 * np.maximum(1 - z * z, 0), s),),
    "blend": (
        lambda s, v, a, share, b: _finite(share * s),
        lambda s, v, a, share, b: _finite((a - b) * s),
        lambda s, v, a, share, b: _finite((1 - share) * s),
    ),
    "piecewise": (
        lambda s, v, a, test, b: np.where(test, s, 0),
        lambda s, v, a, test, b: 0 * s,
        lambda s, v, a, test, b: np.where(test, 0, s),
    ),
}
