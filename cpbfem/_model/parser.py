"""A recursive-descent parser for rate expressions. No text is ever executed.

comparison = sum [("<" | "<=" | ">" | ">=" | "==" | "!=") sum]
sum        = product {("+" | "-") product}
product    = signed {("*" | "/") signed}
signed     = ("+" | "-") signed | atom [("^" | "**") signed]
atom       = number | name | name "(" comparison {"," comparison} ")" | "(" comparison ")"
"""

import math
import re
from collections.abc import Callable, Collection, Mapping
from functools import partial, reduce
from typing import NamedTuple, NoReturn

from .._errors import InputError
from .expression import (
    COMPARISONS,
    NUMBER,
    TIME,
    UNARY,
    Expression,
    apply,
    average,
    defined,
    number,
    symbol,
)
from .names import NAME, tidy, unknown

MAX_LENGTH = 10_000
MAX_NESTING = 50

_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    rf"|(?P<name>{NAME.pattern})|(?P<sign>\*\*|[<>=!]=|\S)"
)
_DECIMAL_COMMA = re.compile(r"(?<![\w.])[0-9]+,[0-9]")


def _hill(top: Expression, bottom: Expression, n: Expression) -> Expression:
    """1/(1 + (top/bottom)^n), a form that keeps its limit when the power overflows."""
    return apply("/", number(1), apply("+", number(1), apply("^", apply("/", top, bottom), n)))


def _modulo(a: Expression, b: Expression) -> Expression:
    """What is left of a after whole multiples of b. It has the sign of b."""
    return apply("-", a, apply("*", b, apply("floor", apply("/", a, b))))


def _piecewise(*args: Expression) -> Expression:
    result = args[-1]
    for index in range(len(args) - 3, -1, -2):
        result = apply("piecewise", args[index], args[index + 1], result)
    return result


class _Function(NamedTuple):
    arguments: str
    counts: Collection[int]
    build: Callable[..., Expression]


_FUNCTIONS = {name: _Function("x", [1], partial(apply, name)) for name in UNARY} | {
    "ln": _Function("x", [1], partial(apply, "log")),
    "log2": _Function("x", [1], lambda x: apply("/", apply("log", x), number(math.log(2)))),
    "log10": _Function("x", [1], lambda x: apply("/", apply("log", x), number(math.log(10)))),
    "mod": _Function("a, b", [2], _modulo),
    "pow": _Function("x, n", [2], partial(apply, "^")),
    "min": _Function("a, b, ...", range(2, 100), lambda *a: reduce(partial(apply, "min"), a)),
    "max": _Function("a, b, ...", range(2, 100), lambda *a: reduce(partial(apply, "max"), a)),
    "hill": _Function("x, K, n", [3], lambda x, k, n: _hill(k, x, n)),
    "hill_repression": _Function("x, K, n", [3], _hill),
    "piecewise": _Function("value, condition, ..., otherwise", range(3, 100, 2), _piecewise),
}


class _Token(NamedTuple):
    kind: str
    text: str
    start: int


def parse(
    text: str,
    species: Collection[str],
    others: Collection[str],
    formulas: Mapping[str, Expression] | None = None,
    states: Collection[str] = (),
) -> Expression:
    """Parse an expression in the names of the species, of `others`, of formulas and states."""
    if len(text) > MAX_LENGTH:
        raise InputError(f"the expression is longer than {MAX_LENGTH} characters. Shorten it.")
    if not text.strip():
        raise InputError('the expression is empty. Write one, such as "a - d*x".')
    return defined(_Parser(tidy(text), [*species, *states], others, formulas or {}).whole())


class _Parser:
    def __init__(
        self,
        text: str,
        in_cells: Collection[str],
        others: Collection[str],
        formulas: Mapping[str, Expression],
    ) -> None:
        self.text = text
        self.in_cells, self.formulas = in_cells, formulas
        self.names = dict.fromkeys([*in_cells, *others, *formulas])
        self.tokens = [_Token(m.lastgroup or "", m[0], m.start()) for m in _TOKEN.finditer(text)]
        self.tokens.append(_Token("end", "", len(text)))
        self.position = 0
        self.nesting = 0

    @property
    def next(self) -> _Token:
        return self.tokens[self.position]

    def take(self, *signs: str) -> str:
        """Consume and return the next token if it is one of `signs`, else return ""."""
        if self.next.text not in signs:
            return ""
        self.position += 1
        return self.tokens[self.position - 1].text

    def whole(self) -> Expression:
        result = self.comparison()
        if self.next.kind != "end":
            self.unexpected("an operator")
        return result

    def comparison(self) -> Expression:
        result = self.sum()
        if sign := self.take(*COMPARISONS):
            result = apply(sign, result, self.sum())
        if self.next.text in COMPARISONS:
            self.fail(self.next, "comparisons cannot be chained. Write (a < x)*(x < b).")
        return result

    def sum(self) -> Expression:
        result = self.product()
        while sign := self.take("+", "-"):
            result = apply(sign, result, self.product())
        return result

    def product(self) -> Expression:
        result = self.signed()
        while sign := self.take("*", "/"):
            result = apply(sign, result, self.signed())
        return result

    def signed(self) -> Expression:
        self.nesting += 1
        if self.nesting > MAX_NESTING:
            self.fail(self.next, f"the nesting is deeper than {MAX_NESTING} levels. Simplify it.")
        if sign := self.take("+", "-"):
            result = apply("negate", self.signed()) if sign == "-" else self.signed()
        else:
            result = self.atom()
            if self.take("^", "**"):
                result = apply("^", result, self.signed())
        self.nesting -= 1
        return result

    def atom(self) -> Expression:
        if self.take("("):
            result = self.comparison()
            self.close()
            return result
        token = self.next
        if token.kind not in ("number", "name"):
            self.unexpected("a number, a name or '('")
        self.position += 1
        if token.kind == "number":
            if math.isinf(float(token.text)):
                self.fail(token, "the number is too large. Keep it below 1e308.")
            return number(float(token.text))
        return self.call(token) if self.take("(") else self.name(token)

    def name(self, token: _Token) -> Expression:
        if token.text in self.names:
            return self.formulas.get(token.text) or symbol(token.text)
        if token.text in ("pi", "π"):
            return number(math.pi)
        if token.text in ("t", "time"):
            return symbol(TIME)
        if token.text in ("f", "m"):
            self.fail(token, f"{token.text} is kept for the division law. Use another name.")
        if token.text == "number":
            self.fail(token, "the number of cells is written total(1).")
        message = unknown(token.text, "name", self.names)
        self.fail(token, f"{message} A new parameter needs a value under parameters.")

    def call(self, token: _Token) -> Expression:
        name = token.text.lower()
        if name == "mean":
            return self.mean()
        if name == "total":
            each = self.mean()
            return symbol(NUMBER) if each == number(1) else apply("*", symbol(NUMBER), each)
        if name == "time" and self.take(")"):
            return symbol(TIME)
        if name not in _FUNCTIONS:
            if token.text in self.names:
                self.fail(token, f"{token.text} is not a function. Write {token.text}*(...).")
            self.fail(token, unknown(token.text, "function", [*_FUNCTIONS, "mean", "total"]))
        args = [self.comparison()]
        commas = []
        while self.take(","):
            commas.append(self.at_decimal_comma(self.position - 1))
            args.append(self.comparison())
        self.close()
        function = _FUNCTIONS[name]
        counted = len(args) in function.counts
        # max(x, 0,5) has a legal number of arguments, but is hardly meant as three.
        if any(commas) and (not counted or (name in ("min", "max") and len(args) > 2)):
            self.fail(
                token,
                f"{name}({function.arguments}) seems to hold a decimal comma. "
                "Write decimals with a point, and a space after each comma between arguments.",
            )
        if not counted:
            self.fail(token, f"wrong number of arguments. Write {name}({function.arguments}).")
        return function.build(*args)

    def mean(self) -> Expression:
        inside = self.comparison()
        self.close()
        return average(inside, self.in_cells)

    def close(self) -> None:
        if not self.take(")"):
            self.unexpected("')'")

    def at_decimal_comma(self, position: int) -> bool:
        before, comma = self.tokens[position - 1], self.tokens[position]
        return comma.text == "," and bool(_DECIMAL_COMMA.match(self.text, before.start))

    def unexpected(self, wanted: str) -> NoReturn:
        token = self.next
        if self.at_decimal_comma(self.position):
            self.fail(token, "this is a decimal comma. Write a point, as in 0.5.")
        if token.kind == "end":
            self.fail(token, f"the expression ends too early. Add {wanted}.")
        if token.kind != "sign" or token.text == "(":
            self.fail(token, f"an operator is missing before {token.text!r}. Write * to multiply.")
        self.fail(token, f"unexpected {token.text!r}. Remove it, or write {wanted}.")

    def fail(self, token: _Token, message: str) -> NoReturn:
        excerpt = self.text[max(0, token.start - 30) : token.start + 30]
        raise InputError(f"at character {token.start + 1}, in {excerpt!r}: {message}")
