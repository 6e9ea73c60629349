"""The generated C, and the cache that holds it."""

import numpy as np
import pytest

from cpbfem import _c_code as build
from cpbfem._cells.kernel import compiled
from cpbfem._errors import SolveError
from cpbfem._model.model import Model
from cpbfem.models import toggle

ANSWER = "int answer(void) { return 42; }"


@pytest.mark.parametrize(
    ("rates", "division_rate"),
    [
        (["exp(-a*x) + exp(y)", "log(x) * (y/a)^b", "(z - 2)^n"], "(x/mean(x))^b * y^0.3"),
        (["min(sqrt(x - 1), a) + max(y, z, 1)", "(y - 2)^b", "z^-3 + z^20"], "abs(x - 1)^zero"),
        (["a^x + x^y", "tanh(y) + 1e25/(1 + y^-b)", "(zero*z)^b + z^zero"], "2"),
    ],
)
def test_compiled_rates_agree_with_numpy_including_nan_and_infinity(rates, division_rate):
    parameters = {"a": 1.7, "b": 2.4, "n": 3, "zero": 0}
    rates = dict(zip("xyz", rates, strict=True))
    model = Model(rates, parameters, f=0.5, division_rate=division_rate)
    x = np.tile([0, 1, 2, 1e-100, 1e100, *np.geomspace(1e-6, 1e3, 501)], (3, 1))
    mean, kernel = np.array([0.3, 2, 5]), compiled(model._cell)
    result = kernel.rates(kernel.coefficients(model._cell, np.r_[mean, 1][None])[0], x)
    np.testing.assert_allclose(result[0], model._cell.rates(x, mean), rtol=1e-10)
    np.testing.assert_allclose(result[1][0], model._cell.division_rate(x, mean), rtol=1e-10)


def test_parameter_values_need_no_new_code():
    assert compiled(toggle()._cell) is compiled(toggle(f=0.3, m=(1, 2), iptg=0)._cell)


@pytest.fixture
def load(tmp_path, monkeypatch):
    """As in a new process, with an empty cache."""
    monkeypatch.setenv("CPBFEM_CACHE", str(tmp_path))
    return build.load.__wrapped__


def test_code_is_reused_only_on_a_like_cpu(load, tmp_path, monkeypatch):
    assert load(ANSWER).answer() == 42
    with monkeypatch.context() as patch:
        patch.setattr(build, "_compile", None)
        assert load(ANSWER).answer() == 42
    command, macros = build._native_command("cc")
    monkeypatch.setattr(build, "_native_command", lambda *cc: (command, macros))
    load(ANSWER)
    before = len(list(tmp_path.rglob("*.so")))
    macros = [*macros, "#define __ANOTHER_INSTRUCTION_SET__ 1"]
    load(ANSWER)
    assert len(list(tmp_path.rglob("*.so"))) == before + 1


def test_a_failing_compiler_is_named_and_leaves_no_library(load, tmp_path, monkeypatch):
    monkeypatch.setenv("CC", "false")
    with pytest.raises(SolveError, match="'false' could not compile"):
        load(ANSWER)
    assert not list(tmp_path.rglob("*.so"))
