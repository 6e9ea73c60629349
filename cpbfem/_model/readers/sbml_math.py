"""MathML, as libSBML holds it, to expressions."""

import math
from collections.abc import Callable, Mapping
from functools import partial, reduce
from itertools import pairwise
from typing import Any

import libsbml

from ..._errors import InputError
from .. import TIME, UNARY, Expression, apply, number

MAX_STEPS = 100_000

type Scope = Callable[[str], Expression]

_ZERO, _ONE = number(0), number(1)


def _fold(op: str, empty: float, *args: Expression) -> Expression:
    return reduce(partial(apply, op), args) if args else number(empty)


def _chain(op: str, *args: Expression) -> Expression:
    return _fold("*", 1, *(apply(op, a, b) for a, b in pairwise(args)))


def _logic(op: str, empty: float, *args: Expression) -> Expression:
    return _fold(op, empty, *(apply("!=", arg, _ZERO) for arg in args))


def _piecewise(*args: Expression) -> Expression:
    # With no otherwise the value is undefined there, which the solvers then report.
    result = args[-1] if len(args) % 2 else number(math.nan)
    for value, test in reversed(list(zip(args[::2], args[1::2], strict=False))):
        result = apply("piecewise", value, test, result)
    return result


_NAMED: dict[str, Callable[..., Expression]] = {
    **{f"FUNCTION_{op.upper()}": partial(apply, op) for op in UNARY if op not in ("sqrt", "ceil")},
    "PLUS": partial(_fold, "+", 0),
    "TIMES": partial(_fold, "*", 1),
    "MINUS": lambda *args: apply("-" if len(args) == 2 else "negate", *args),
    "DIVIDE": partial(apply, "/"),
    "POWER": partial(apply, "^"),
    "FUNCTION_POWER": partial(apply, "^"),
    "FUNCTION_ROOT": lambda *a: apply("^", a[-1], apply("/", _ONE, a[0] if a[1:] else number(2))),
    "FUNCTION_LN": partial(apply, "log"),
    "FUNCTION_LOG": lambda *a: apply(
        "/", apply("log", a[-1]), apply("log", a[0] if a[1:] else number(10))
    ),
    "FUNCTION_CEILING": partial(apply, "ceil"),
    "FUNCTION_MIN": partial(_fold, "min", math.nan),
    "FUNCTION_MAX": partial(_fold, "max", math.nan),
    "FUNCTION_PIECEWISE": _piecewise,
    "RELATIONAL_LT": partial(_chain, "<"),
    "RELATIONAL_LEQ": partial(_chain, "<="),
    "RELATIONAL_GT": partial(_chain, ">"),
    "RELATIONAL_GEQ": partial(_chain, ">="),
    "RELATIONAL_EQ": partial(_chain, "=="),
    "RELATIONAL_NEQ": partial(_chain, "!="),
    "LOGICAL_AND": partial(_logic, "min", 1),
    "LOGICAL_OR": partial(_logic, "max", 0),
    "LOGICAL_XOR": partial(_logic, "!=", 0),
    "LOGICAL_NOT": lambda a: apply("==", a, _ZERO),
    "LOGICAL_IMPLIES": lambda a, b: _logic("max", 0, apply("==", a, _ZERO), b),
    "CONSTANT_E": partial(number, math.e),
    "CONSTANT_PI": partial(number, math.pi),
    "CONSTANT_TRUE": partial(number, 1),
    "CONSTANT_FALSE": partial(number, 0),
    "NAME_AVOGADRO": partial(number, 6.02214179e23),  # the value that SBML level 3 fixes
}
_BUILDERS = {getattr(libsbml, f"AST_{name}"): build for name, build in _NAMED.items()}


class MathReader:
    """Translates the formulas of one model, expanding its function definitions."""

    def __init__(self, model: Any) -> None:
        self.functions = {each.getId(): each for each in model.getListOfFunctionDefinitions()}
        self.steps = 0

    def read(self, node: Any, scope: Scope) -> Expression:
        """`scope` gives the meaning of each id, and of TIME."""
        self.steps += 1
        if self.steps > MAX_STEPS:
            raise InputError(f"the formulas expand to over {MAX_STEPS} parts. Simplify them.")
        if node is None:
            raise InputError("the formula is missing. Add it.")
        kind = node.getType()
        if node.isNumber():
            return number(node.getValue())
        if kind in (libsbml.AST_NAME, libsbml.AST_NAME_TIME):
            return scope(node.getName() if kind == libsbml.AST_NAME else TIME)
        if kind == libsbml.AST_FUNCTION_DELAY:
            raise InputError("delays are not supported. Use an intermediate species instead.")
        args = [self.read(node.getChild(i), scope) for i in range(node.getNumChildren())]
        if kind == libsbml.AST_FUNCTION:
            return self._call(node.getName(), args, scope)
        if kind not in _BUILDERS:
            raise InputError(f"the function {node.getName()} is not supported. Write it out.")
        if not node.hasCorrectNumberArguments():
            name = node.getName() or node.getOperatorName()
            raise InputError(f"{name} has the wrong number of arguments. Correct the formula.")
        return _BUILDERS[kind](*args)

    def _call(self, name: str, args: list[Expression], outer: Scope) -> Expression:
        if name not in self.functions:
            raise InputError(f"the function {name} is not defined. Add its definition.")
        function = self.functions[name]
        names = [function.getArgument(i).getName() for i in range(function.getNumArguments())]
        if len(names) != len(args):
            raise InputError(f"{name} takes {len(names)} arguments, not {len(args)}. Correct it.")
        bound = dict(zip(names, args, strict=True))
        return self.read(function.getBody(), partial(_argument, name, bound, outer))


def _argument(
    function: str, bound: Mapping[str, Expression], outer: Scope, name: str
) -> Expression:
    if name == TIME:
        return outer(name)
    if name not in bound:
        raise InputError(f"the function {function} uses {name}. Make that one of its arguments.")
    return bound[name]
