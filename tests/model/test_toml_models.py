import re
from pathlib import Path

import pytest
from hypothesis import HealthCheck, given, settings, strategies as st

from cpbfem import models
from cpbfem._errors import InputError

CLEAN = """[parameters]
K = "10 uM"  # binding
b = -0.5

[rates]
x = "K/(1 + x) + b*x"
y = "x - y"

[division]
f = 0.25
m = [1, 0.5]
"""


@pytest.fixture
def load(tmp_path):
    def write_and_load(content, /, **values):
        path = tmp_path / "circuit.toml"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return models.load(path, **values)

    return write_and_load


def test_clean_file(load):
    model = load(CLEAN)
    assert (model.name, model.species, model._cell.notes) == ("circuit", ("x", "y"), ())
    assert model.parameters == {"K": 1e-5, "b": -0.5, "f": 0.25, "m": (1, 0.5)}


VARIANTS = {
    **{code: CLEAN.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "code page": CLEAN.replace("uM", "µM").replace("-", "–").encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "mu": CLEAN.replace("uM", "μM"),
    "minus": CLEAN.replace("-", "−"),
    "quoted numbers": CLEAN.replace("-0.5", '"-0.5"').replace("0.25", "'0.25'"),
    "no quotes": CLEAN.replace('"', ""),
    "curly quotes": re.sub('"(.*)"', r"“\1”", CLEAN),
    "capitals": CLEAN.replace("[rates]", "[Rates]").replace("[division]", "[ DIVISION ]"),
    "no leading zero": CLEAN.replace("0.25", ".25"),
    "several lines": CLEAN.replace('"x - y"', '"""x\n  - y"""'),
}


@pytest.mark.parametrize("variant", VARIANTS)
def test_files_as_people_save_them(load, variant):
    assert load(VARIANTS[variant])._cell.describe() == load(CLEAN)._cell.describe()


def test_greek_names(load):
    model = load(CLEAN.replace("b =", "β =").replace("b*", "β*"), beta=2)
    assert model.parameters["β"] == 2


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("-0.5", "-0,5", "line 3, parameter b: .*decimal comma"),
        ("[1, 0.5]", "1,5", "line 11, m: .*decimal comma"),
        ("b*x", "0,5*x", "line 6, rate of x: .*decimal comma"),
        ("b*x", "bb*x", "line 6, rate of x: .*Did you mean 'b'"),
        ("[rates]", "[rate]", "line 5, .*Did you mean 'rates'"),
        ("f = 0.25", "partiton = 'uniform'", "line 10, .*Did you mean 'partition'"),
        ("b = ", "m = ", "line 3, parameter m: .*clashes"),
        ("b = ", "K = ", "line 3, .*twice"),
        ("[parameters]", "", "line 2, K: .*outside any table"),
        ("f = 0.25", "", "f: no value"),
        ("f = 0.25", "f = 2", "line 10, f: .*from 0 to 1"),
        ("f = 0.25", "f = 0.25\nrate = 'x'", "line 12, m: .*does not use m"),
        ('"x - y"', '"x - y', "line 7"),
        ("-0.5", "nan", "line 3, parameter b"),
        ("-0.5", "{value = 1}", "line 3, parameter b"),
        pytest.param("-0.5", "[" * 5000, "nested", id="deep list"),
        pytest.param("b =", "b." * 40_000 + "b =", "nested", id="deep key"),
        pytest.param("binding", "x" * 3_000_000, "2 MB", id="large"),
        pytest.param(CLEAN, "PK\3\4", "not a text file", id="binary"),
        pytest.param(CLEAN, "", "empty", id="empty"),
    ],
)
def test_mistakes_are_placed(load, old, new, message):
    with pytest.raises(InputError, match=rf"circuit\.toml: .*{message}"):
        load(CLEAN.replace(old, new))


def test_values_supply_the_division(load):
    model = load(CLEAN.partition("[division]")[0], f="0.3", m="1,2", K="1 mM")
    assert model.parameters == {"K": 1e-3, "b": -0.5, "f": 0.3, "m": (1, 2)}


def test_other_division_laws(load):
    division = "rate = 'x/mean(x)'\npartition = 'beta'\nshape = 4"
    model = load(CLEAN.partition("f = ")[0] + division)
    assert model.parameters == {"K": 1e-5, "b": -0.5, "shape": 4}
    assert model._cell.partition.shape == 4


def test_an_unused_parameter_is_noted(load):
    assert load(CLEAN.replace("b*x", "x"))._cell.notes == ("No rate uses these parameters: b.",)


@pytest.mark.parametrize(
    ("given", "message"),
    [("togle", "Did you mean 'toggle'"), (".", "folder"), (3, "not a model"), ("a\0", "no such")],
)
def test_things_that_are_not_models(given, message):
    with pytest.raises(InputError, match=message):
        models.load(given)


@settings(
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=200,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)
@given(st.integers(0, len(CLEAN)), st.integers(0, 9), st.text("[]{}\"'=.,#\\\n 1xfβ²", max_size=4))
def test_a_damaged_file_loads_or_is_refused(load, start, length, patch):
    try:
        load(CLEAN[:start] + patch + CLEAN[start + length :])._cell.describe()
    except InputError as error:
        assert "circuit.toml" in str(error)


def test_the_manuals_files_load(load):
    manual = (Path(__file__).parents[2] / "docs" / "models.md").read_text(encoding="utf-8")
    files = re.findall(r"```toml\n(.*?)```", manual, re.DOTALL)
    assert files
    for content in files:
        assert not load(content)._cell.notes


@pytest.mark.parametrize("code", ["cp932", "gbk", "cp1251", "mac-roman"])
def test_comments_in_other_code_pages_do_no_harm(load, code):
    remark = {"cp1251": "связывание", "mac-roman": "Größe"}.get(code, "表達")
    assert load(CLEAN.replace("binding", remark).encode(code)).parameters["K"] == 1e-5
