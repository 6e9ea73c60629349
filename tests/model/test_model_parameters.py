import json
import math
import pickle
import subprocess
import sys
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

from cpbfem import models
from cpbfem._errors import InputError
from cpbfem._model.model import Model
from cpbfem._model.units import quantity


def test_set_leaves_the_original_alone():
    toggle = models.toggle()
    other = toggle.set(iptg="70 µM", β=2.5, f="0.25", m="1,0.5")
    assert [other.parameters[k] for k in ("iptg", "beta", "f", "m")] == [7e-5, 2.5, 0.25, (1, 0.5)]
    assert toggle.parameters["iptg"] == 1e-5
    assert toggle.units == {"iptg": "M", "K": "M"}
    with pytest.raises(TypeError):
        toggle.parameters["iptg"] = 0
    with pytest.raises(AttributeError):
        toggle.species = ("u",)


def test_one_species_entry():
    model = models.toggle(**{"m.y": 1, "m": np.float32(2)})
    assert model.parameters["m"] == (2, 1)
    assert (model._cell.value("m.y"), model._cell.value("f.x"), model._cell.value("f")) == (
        1,
        0.5,
        0.5,
    )
    with pytest.raises(InputError, match=r"m\.x"):
        model._cell.value("m")


@pytest.mark.parametrize(
    "name", ["self", "name", "lambda", "gamma", "I", "S", "E", "N", "pi", "exp"]
)
def test_names_that_mean_something_elsewhere(name):
    model = Model({"x": f"{name}*x"}, {name: 1}, 0.5, 0).set(**{name: 4})
    assert model._cell.rates(np.array([[2.0]]), np.ones(1)) == 8
    assert models.feedback().with_terms(**{name: 3}).parameters[name] == 3


def test_both_forms_of_mu_are_one_name():
    model = Model({"x": "\u03bc*x"}, {"\u00b5": 1}, 0.5, 0)
    assert {model._cell.resolve(name) for name in ("\u00b5", "\u03bc", "mu")} == {"\u03bc"}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("10uM", (1e-5, "M")),
        ("10 \u00b5M", (1e-5, "M")),
        ("10 \u03bcM", (1e-5, "M")),
        ("2.5 mmol/L", (2.5e-3, "M")),
        ("−1.5×10⁻³ nM", (-1.5e-12, "M")),
        ("100 ng/mL", (1e-4, "g/L")),
        ("3 nM/min", (3e-9, "M/min")),
        ("2 1/nM/h", (2e9, "1/M/h")),
        ("0.1 min⁻¹", (0.1, "1/min")),
        ("1_000", (1000, "")),
    ],
)
def test_units(text, expected):
    assert quantity(text) == expected


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"ipgt": 1}, "Did you mean 'iptg'"),
        ({"k": 1}, "Did you mean 'K'"),
        ({"x": 1}, "species"),
        ({"beta": 1, "β": 2}, "once"),
        ({"iptg": "3 ng/mL"}, "not M"),
        ({"iptg": "3 um"}, "not a known unit"),
        ({"a1": "3 uM"}, "plain number"),
        ({"a1": "1,5"}, "decimal comma"),
        ({"a1": "1 000"}, "not a known unit"),
        ({"a1": math.nan}, "finite"),
        ({"a1": 10**5000}, "not a number"),
        ({"a1": True}, "not a number"),
        ({"a1": 1j}, "not a number"),
        ({"a1": [1, 2]}, "not a number"),
        ({"f": -0.1}, "from 0 to 1"),
        ({"f.x": 1.5}, "from 0 to 1"),
        ({"f": "0,25"}, "decimal comma"),
        ({"m": "0,35"}, "decimal comma"),
        ({"m": -1}, "0 or more"),
        ({"m": [1, 2, 3]}, "3 values"),
        ({"m.z": 1}, "unknown species"),
        ({"shape": 2}, "fixed partition has no shape"),
    ],
)
def test_bad_values(values, message):
    with pytest.raises(InputError, match=message):
        models.toggle(**values)


anything = st.recursive(
    st.none() | st.floats() | st.integers() | st.text("0123456789.,-e uM/^", max_size=8), st.lists
)


@settings(derandomize=True, database=None, deadline=None)
@given(st.sampled_from(["iptg", "n", "f", "m", "m.x"]), anything)
def test_any_value_is_finite_or_refused(name, value):
    try:
        model = models.toggle(**{name: value})
    except InputError:
        return
    assert np.isfinite(model._cell.vector()).all()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"rates": {}}, "rates"),
        ({"rates": {f"x{i}": "1" for i in range(51)}}, "51 species"),
        ({"rates": {"dx/dt": "1"}}, "not a name"),
        ({"rates": {"x": abs}}, "not an expression"),
        ({"parameters": {"x": 1}}, "already"),
        ({"parameters": {"m": 1}}, "clashes"),
        ({"parameters": {"a": "1/h", "b": "1/min"}}, "mix units of time"),
        ({"f": None}, "f: no value"),
        ({"m": None}, "m: no value"),
        ({"division_rate": "x"}, "does not use m"),
        ({"division_rate": -1, "m": None}, "-1 is negative"),
        ({"partition": "uniform"}, "has no f"),
        ({"partition": "beta", "f": None}, "shape: no value"),
        ({"partition": "unifrom"}, "Did you mean 'uniform'"),
        ({"terms": [3]}, "not a function"),
    ],
)
def test_bad_models(change, message):
    with pytest.raises(InputError, match=message):
        Model(**{"rates": {"x": "1"}, "f": 0.5, "m": 1} | change)


def test_readings_that_could_surprise_are_noted():
    assert "two values" in models.toggle(m="1,5")._cell.notes[0]
    assert not models.toggle(m="1,5").set(m=1.5)._cell.notes


def test_description_tells_models_apart():
    def scaled(k):
        return lambda g: k * g

    toggle = models.toggle()
    terms = [
        scaled(1),
        scaled(2),
        lambda g: g + 1,
        lambda g: g + 2,
        partial(pow, 2),
        partial(pow, 3),
    ]
    terms += [scaled(SimpleNamespace(k=1)), scaled(SimpleNamespace(k=2))]
    variants = [toggle, toggle.set(f=0.4), *(toggle.with_terms(term) for term in terms)]
    assert len({json.dumps(model._cell.describe()) for model in variants}) == len(variants)
    assert toggle.with_terms(scaled(1))._cell.describe() == variants[2]._cell.describe()
    assert json.loads(json.dumps(toggle.set(m=[1, 2])._cell.describe()))["parameters"]["m"] == [
        1,
        2,
    ]


def test_repr_and_pickle_rebuild_the_model():
    model = models.toggle(m=[1, 2])
    assert eval(repr(model))._cell.describe() == model._cell.describe()
    assert pickle.loads(pickle.dumps(model))._cell.describe() == model._cell.describe()


def test_a_new_process_gives_the_same_description_and_imports_little():
    script = """
import sys
from cpbfem import models
print(models.toggle().with_terms(lambda g: g in {"a", "b", "c"} and sys.exit)._cell.describe())
assert not {"sympy", "libsbml", "antimony", "dolfinx", "petsc4py"} & set(sys.modules)
"""
    first, second = (subprocess.check_output([sys.executable, "-c", script]) for _ in range(2))
    assert first == second
