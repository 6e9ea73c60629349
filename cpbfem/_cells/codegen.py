"""A model's rates as C.

Whatever does not depend on a cell's contents becomes a coefficient, computed once a time step.
"""

from collections.abc import Sequence
from typing import Any

import sympy as sp
from sympy.printing.c import C99CodePrinter

from .._model.symbolic import Symbolic

# Defined in elementary.c.
_OWN = {name: sp.Function(name) for name in ("power", "whole_power", "logarithm", "times")}
_RENAMED = {"exp": "exponential", "log": "logarithm", "ramp": "ramp", "blend": "blend"}
_RENAMED["is_state"] = "is_state"


def translate(model: Symbolic) -> tuple[str, list[sp.Expr]]:
    """C source for `rates(x, c, k)`, and the expressions for c.

    What it puts in k is listed in cells.c.
    """
    lowering, contents = _Lowering(model.contents), model.contents
    jumps = [(rate, size) for _, rate, size in model.bursts]
    moves = [(j, axis, 1.0) for j, (axis, _, _) in enumerate(model.bursts)]
    for changes, rate in model.reactions:
        moves += [(len(jumps), axis, change) for axis, change in enumerate(changes) if change]
        jumps.append((rate, sp.S.One))
    rates = *model.rates, model.division_rate, *(rate for rate, _ in jumps), *model.switches
    rates += *(size for _, size in jumps), *model.fates, *model.shares
    rates += model.death_rate, *model.observed
    shared, results = sp.cse([lowering(rate) for rate in rates], sp.numbered_symbols("t"))
    coefficients = list(lowering.coefficients) or [sp.S.Zero]  # C has no empty arrays
    code = _Printer({"user_functions": _RENAMED | {name: name for name in _OWN}}).doprint
    lines = [
        f"#define D {len(contents)}",
        f"#define C {len(coefficients)}",
        f"#define B {len(jumps)}",
        f"#define BURSTS {len(model.bursts)}",
        f"#define M {len(moves)}",
        f"#define S {len(model.switches)}",
        f"#define V {len(model.shares)}",
        f"#define BINOMIAL {int(model.is_binomial)}",
        f"#define KILLS {int(model.death_rate != 0)}",
        f"#define OBSERVED {len(model.observed)}",
        _array("COUNTED", [*model.counted, 0]),
        *map(_array, ("MOVER", "MOVED", "MOVE"), zip(*moves, (0, 0, 0), strict=True)),
        "INLINE void rates(const double *x, const double *c, double *k) {",
        *(f"  double {name} = {code(value)};" for name, value in shared),
        *(f"  k[{i}] = {code(value)};" for i, value in enumerate(results)),
        "}\n",
    ]
    return "\n".join(lines), coefficients


def _array(name: str, entries: Sequence[float]) -> str:
    return f"static const int {name}[] = {{{', '.join(str(int(x)) for x in entries)}}};"


class _Lowering:
    """Rewrites expressions in terms of x[i], c[j] and the functions of elementary.c."""

    def __init__(self, contents: Sequence[sp.Symbol]) -> None:
        self.contents = {x: sp.Symbol(f"x[{i}]") for i, x in enumerate(contents)}
        self.coefficients: dict[sp.Expr, sp.Symbol] = {}

    def __call__(self, node: Any) -> Any:
        if node.is_Number or (node.is_Atom and not isinstance(node, sp.Expr)):
            return node
        if node in self.contents:
            return self.contents[node]
        if isinstance(node, sp.Expr) and not node.has(*self.contents):
            return self.coefficients.setdefault(node, sp.Symbol(f"c[{len(self.coefficients)}]"))
        if node.is_Add or node.is_Mul:
            fixed, varying = node.as_independent(*self.contents, as_Add=node.is_Add)
            parts = [self(fixed), *map(self, node.func.make_args(varying))]
            return sp.Add(*parts) if node.is_Add else _product(parts)
        if node.is_Pow:
            return self._power(*node.args)
        return node.func(*map(self, node.args))

    def _power(self, base: sp.Expr, exponent: sp.Expr) -> sp.Expr:
        if exponent.is_Number and exponent < 0:
            return 1 / self._power(base, -exponent)
        if exponent.is_Number and float(exponent) == 1:
            return self(base)
        if exponent.is_Number and float(exponent) in range(16):
            return _OWN["whole_power"](self(base), int(exponent))
        if exponent.is_Number and float(exponent) == 0.5:
            return sp.Pow(self(base), sp.S.Half, evaluate=False)
        factor, rest = base.as_independent(*self.contents, as_Add=False)
        # Powers of one content then share a logarithm. A factor with a variable numerator could be
        # zero, and its logarithm could not be interpolated in time.
        if rest in self.contents and sp.numer(factor).is_Number:
            logarithm = _OWN["logarithm"](self(rest)) + self(sp.log(factor))
            return sp.exp(_OWN["times"](self(exponent), logarithm))
        return _OWN["power"](self(base), self(exponent))


def _product(factors: list[sp.Expr]) -> sp.Expr:
    """The product of the factors, with their exponentials merged into one."""
    exponentials, others = sp.sift(factors, lambda factor: factor.func is sp.exp, binary=True)
    return sp.Mul(*others, sp.exp(sp.Add(*(factor.args[0] for factor in exponentials))))


class _Printer(C99CodePrinter):
    def _print_Min(self, node: sp.Expr) -> str:
        return self._nested("smaller", node.args)

    def _print_Max(self, node: sp.Expr) -> str:
        return self._nested("larger", node.args)

    def _print_Integer(self, node: sp.Integer) -> str:
        return repr(float(node))  # a long integer would overflow in C

    def _print_BooleanTrue(self, _: sp.Basic) -> str:
        return "1"

    def _print_BooleanFalse(self, _: sp.Basic) -> str:
        return "0"

    def _nested(self, name: str, arguments: Sequence[sp.Expr]) -> str:
        first, *rest = arguments
        code = self._print(first)
        return f"{name}({code}, {self._nested(name, rest)})" if rest else code
