"""Switches, daughters and division rules, as users write them."""

import pytest

import cpbfem as cpb
from cpbfem._model.model import cell_of
from cpbfem._model.toml_writer import write_toml

FILE = """
[parameters]
p = 0.1
[switches]
{switch} = 0.5*hill(x, 2, 2)
"on -> off" = 0.4
[rates]
x = "1 + on - x"
age = "1"
c = "1 - c"
[division]
rate = "age"
f = 0.4
reset = {reset}
copied = ["c"]
{daughters}
"""
INLINE = 'daughters = { on = { on = "1 - p", off = "p" }, off = ["off", "stuck"], stuck = "off" }'
TABLE = '[division.daughters]\non = { on = 1 - p, off = p }\noff = ["off", "stuck"]\nstuck = off'
USUAL = {"switch": '"off -> on"', "reset": '["age"]', "daughters": INLINE}


def described(**changes):
    return cell_of(cpb.models.load(FILE.format(**USUAL | changes))).describe()


@pytest.mark.parametrize(
    "change",
    [
        {"switch": "off -> on"},
        {"switch": "off→on"},
        {"switch": "“off-->on”"},
        {"reset": "age"},
        {"daughters": TABLE},
    ],
)
def test_other_spellings_read_alike(change):
    assert described(**change) == described()


def test_a_model_is_written_as_it_was_read():
    about = described()
    assert about["states"] == ["off", "on", "stuck"]
    assert cell_of(cpb.models.load(write_toml(about, [], {}))).describe() == about
    model = cpb.models.load(FILE.format(**USUAL))
    assert cell_of(eval(repr(model), {"Model": cpb.Model})).describe() == about


@pytest.mark.parametrize(
    ("parts", "why"),
    [
        ({"switches": {"off <-> on": 1}}, "each direction a line"),
        ({"switches": {"on -> on": 1, "on -> off": 1}}, "same state"),
        ({"switches": {"off -> on": -1}}, "off -> on: -1 is negative"),
        ({"switches": {"off -> on": "onn"}}, "unknown name 'onn'"),
        ({"switches": {"off -> on": 1, "On -> off": 1}}, "unknown state 'On'"),
        ({"switches": {"off -> x": 1}}, "state x: the name is already"),
        ({"switches": {f"s{i} -> s{i + 1}": 1 for i in range(12)}}, "13 states"),
        ({"daughters": {"of": "on"}}, "unknown state 'of'"),
        ({"daughters": {"on": ["on", "off", "on"]}}, "no rule for 'on'"),
        ({"daughters": {"on": {"on": 0.9, "off": 0.2}}}, "daughters of on add up to 1.1"),
        ({"daughters": {"on": {"on": 0.5, "off": "hill(x, 1, 1)"}}}, "add up to"),
        ({"daughters": {"on": {"on": 1.5, "off": -0.5}}}, "off after on: -0.5 is negative"),
        ({"medium": {"S": "on - S"}}, r"Write total\(on\)"),
        ({"reset": ["y"]}, "reset: unknown species 'y'"),
        ({"reset": ["x"], "copied": ["x"]}, "x is reset too"),
        ({"f": "0.5*hill(y, 1, 1)"}, "f: .*unknown name"),
        ({"f": ["0.5*on", 0.2]}, "2 shares are given"),
        ({"f": {"on": 0.3, "off": 0.5}}, "or an expression"),
        ({"partition": "beta", "shape": 2, "f": "0.5*on"}, "the beta partition has no f"),
    ],
)
def test_mistakes_are_named(parts, why):
    with pytest.raises(cpb.InputError, match=why):
        cpb.Model({"x": "1 - x"}, **{"switches": {"off -> on": 1}, "f": 0.5, "m": 0} | parts)


@pytest.mark.parametrize(
    ("values", "why"),
    [({"k": -1}, "rate of off -> on, k, is negative"), ({"p": 2}, "probability of on after on")],
)
def test_negative_values_are_refused_by_a_study(values, why):
    parts = {"switches": {"off -> on": "k"}, "daughters": {"on": {"on": "1 - p", "off": "p"}}}
    with pytest.raises(cpb.InputError, match=why):
        cpb.steady(cpb.Model(parameters={"k": 1, "p": 0.1}, **parts).set(**values))


def test_a_mistake_in_a_file_has_its_line():
    with pytest.raises(cpb.InputError, match="line 5, switch off -> off"):
        described(switch='"off -> off"')
