import math
import operator
import time

import numpy as np
import pytest
from hypothesis import assume, given, settings, strategies as st

from cpbfem._errors import InputError
from cpbfem._model.evaluation import evaluate
from cpbfem._model.parser import parse

VALUES = {"x": 3.0, "y": 0.7, "a": 2.0, "mean(x)": 1.5}
quick = settings(derandomize=True, database=None, deadline=None, max_examples=200)


def read(text):
    return parse(text, ["x", "y"], ["a"])


def value(text):
    with np.errstate(all="ignore"):
        return float(evaluate(read(text), VALUES))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-x^2", -9),
        ("-x**2", -9),
        ("a^x^2", 512),
        ("a^-x*4", 0.5),
        ("x - a - 1", 0),
        ("12/x/a", 2),
        ("1/2*x", 1.5),
        ("1e-3*x + .5 + 2.", 2.503),
        ("x − 1", 2),
        ("a × x² · 10⁻¹", 1.8),
        ("x\n\t+\u00a01", 4),
        ("x/mean(x)", 2),
        ("hill(x, a, 2)", 9 / 13),
        ("hill_repression(x, a, 2)", 4 / 13),
        ("Hill(x,1,2)", 0.9),
        ("min(x, a, 5) + max(0,5*x)", 17),
        ("log(exp(x)) + log10(1000) + log2(8) + sqrt(x^2)", 12),
        ("piecewise(1, x < 2, 5, x <= 3, 9)", 5),
        ("(x > a)*7 + (x == a)", 7),
        ("cos(pi)", -1),
    ],
)
def test_meaning(text, expected):
    assert value(text) == pytest.approx(expected, rel=1e-14)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("2x", "character 2.*operator is missing"),
        ("a(x + 1)", r"a\*\("),
        ("0,5*x", "decimal comma"),
        ("exp(-0,5*x)", "decimal comma"),
        ("max(x, 0,5)", "decimal comma"),
        ("hill(x, 2)", r"hill\(x, K, n\)"),
        ("expp(x)", "Did you mean 'exp'"),
        ("X + 1", "Did you mean 'x'"),
        ("piecewise(1, 1/0 > x, 2)", "divides by zero"),
        ("f*x", "division"),
        ("mean(x, y)", "unexpected ','"),
        ("(x + 1", r"Add '\)'"),
        ("1 < x < 2", "chained"),
        ("x/(1 - 1)", "divides by zero"),
        ("log(-1)", "not a finite"),
        ("9^9^9^9", "not a finite"),
        ("1e999", "too large"),
        ("", "empty"),
        ("__import__('os').getcwd()", "unknown function"),
        ("x.real", "unexpected '.'"),
        pytest.param("(" * 4000 + "x" + ")" * 4000, "nesting", id="brackets"),
        pytest.param("-" * 4000 + "x", "nesting", id="signs"),
        pytest.param("x" + "+x" * 4000, "too large", id="chain"),
        pytest.param("x" * 10**6, "longer", id="length"),
    ],
)
def test_quick_refusal(text, message):
    start = time.process_time()
    with pytest.raises(InputError, match=message):
        read(text)
    assert time.process_time() - start < 1


def test_an_undefined_condition_is_not_taken_for_false():
    assert math.isnan(value("piecewise(1, log(-x) > 0, 2)"))


BINARY = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}


def grow(inner):
    """Pairs of a fully bracketed text and a function that gives its value."""

    def binary(sign, a, b):
        return f"({a[0]}){sign}({b[0]})", lambda: BINARY.get(sign, math.pow)(a[1](), b[1]())

    def unary(function, a):
        return f"{function[0]}({a[0]})", lambda: function[1](a[1]())

    functions = st.sampled_from([("-", operator.neg), ("tanh", math.tanh), ("abs", abs)])
    signs = st.sampled_from([*BINARY, "^", "**"])
    return st.builds(binary, signs, inner, inner) | st.builds(unary, functions, inner)


names = st.sampled_from(list(VALUES)).map(lambda name: (name, lambda: VALUES[name]))
numbers = st.floats(1e-3, 9).map(lambda v: (repr(v), lambda: v))
trees = st.recursive(names | numbers, grow, max_leaves=8)


@quick
@given(trees)
def test_values_match_arithmetic_and_printing_loses_nothing(tree):
    text, compute = tree
    try:
        expected = compute()
    except (ArithmeticError, ValueError):
        assume(False)
    assert value(text) == pytest.approx(expected, rel=1e-9)
    assert read(str(read(text))) == read(text)


@quick
@given(st.lists(st.tuples(st.sampled_from(["+", "-", "*", "/", "**"]), st.booleans()), max_size=5))
def test_precedence_is_pythons(steps):
    text = "a" + "".join(f"{sign}{'-' * negative}y" for sign, negative in steps)
    assert value(text) == pytest.approx(eval(text, {"a": 2.0, "y": 0.7}), rel=1e-12)


pieces = st.sampled_from([*"xya0129.e+-*/^(),<= ²β", "mean", "hill", "min", "piecewise", "exp"])


@quick
@given(st.text(max_size=20) | st.lists(pieces, max_size=15).map("".join))
def test_any_text_parses_or_is_refused(text):
    try:
        expression = read(text)
    except InputError:
        return
    assert read(str(expression)) == expression
