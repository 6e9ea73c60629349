"""Formulas, the medium and death in model files."""

import numpy as np
import pytest

import cpbfem as cpb
from cpbfem._model.toml_writer import write_toml

TEXT = """
[parameters]
D = 0.3
[formulas]
uptake = "growth*x"
growth = "S/(1 + S)"
[rates]
x = "uptake"
[medium]
S = "D*(10 - S) - total(uptake) + mean((x - mean(x))^2)"
[death]
rate = "D"
[division]
rate = "uptake"
f = 0.4
"""


def test_a_file_is_written_as_it_was_read():
    about = cpb.models.load(TEXT)._cell.describe()
    assert about["rates"] == {"x": "S/(1 + S)*x"} and about["death"] == {"rate": "D"}
    again = cpb.models.load(write_toml(about, [], {}))
    assert again._cell.describe() == about and not again._cell.notes
    assert eval(repr(again), {"Model": cpb.Model})._cell.describe() == about


def test_what_all_cells_share_is_taken_out_of_a_mean():
    model = cpb.Model({"x": "mean(2*a*x + a - x^2/a)"}, {"a": 3}, f=0.5, m=0)._cell
    assert model.describe()["rates"] == {"x": "2*a*mean(x) + a - mean(x^2)/a"}
    assert model.of_identical_cells().rates(np.array([[3.0]]), np.array([3.0])) == 18


def test_cells_that_do_not_divide_need_no_f():
    model = cpb.models.load("[rates]\nx = '1 - x'\n[division]\nrate = 0")
    assert not model.parameters
    with pytest.raises(cpb.InputError, match="do not divide"):
        model.set(f=0.4)


def test_older_models_may_call_anything_number_or_total():
    model = cpb.Model({"number": "total - number"}, {"total": 2}, f=0.5, m=0)
    (state,) = cpb.simulate(model, 1, start={"number": 1}, method="homogeneous").states
    assert (state.mean["number"], state.number) == pytest.approx((1, np.e))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"S/(1 + S)"', '"mean(uptake)"', "line [56], formula .* defined by itself .* uses growth"),
        ("growth =", "D =", "line 6, formula D: the name is already"),
        ("S = ", "x = ", "line 10, medium x: the name is already"),
        ("[medium]", "[medium]\nnumber = 1", "medium number: the name is kept for the number"),
        ("total(uptake)", "uptake", r"line 10, medium S: x differs .* total\(x\)"),
        ('rate = "D"', 'rate = "number"', r"line 12, death rate: .* total\(1\)"),
        ('rate = "D"', "rate = -1", "death rate: -1 is negative"),
        ('rate = "D"', "rates = 1", "unknown death key 'rates'. Did you mean 'rate'"),
        ("[death]", "[bursts]\nx = { rate = 1, size = 'S' }\n[death]", "size: it depends on S"),
        ("[medium]", "[medium]\n" + "".join(f"A{i} = 0\n" for i in range(50)), "50 at most"),
    ],
)
def test_mistakes_are_named(old, new, message):
    with pytest.raises(cpb.InputError, match=message):
        cpb.models.load(TEXT.replace(old, new))
