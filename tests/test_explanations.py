"""The log, and the codes of warnings."""

import ast
import json
import logging
import pickle
import re
from pathlib import Path

import pytest

import cpbfem as cpb
from cpbfem._warning_codes import CODES

ROOT = Path(__file__).parents[1]
TRUNCATED = "steady feedback --domain 2 --resolution 30"


def test_a_warning_has_its_code_wherever_it_goes(tmp_path):
    with pytest.warns(cpb.ResultWarning) as caught:
        state = cpb.steady(cpb.models.feedback(), domain=2, resolution=30, out=tmp_path)
    assert "leak" in state.warning_codes
    assert [one.message.code for one in caught] == list(state.warning_codes)
    assert {type(text) for text in state.warnings} == {str}
    for copy in cpb.load(tmp_path), pickle.loads(pickle.dumps(state)):
        assert (copy.warnings, copy.warning_codes) == (state.warnings, state.warning_codes)


def test_an_ignored_warning_is_kept_but_not_issued(recwarn):
    state = cpb.steady(cpb.models.feedback(), domain=2, resolution=30, ignore="leak")
    issued = [one.message.code for one in recwarn if one.category is cpb.ResultWarning]
    assert issued == [code for code in state.warning_codes if code != "leak"]
    assert "leak" in state.warning_codes
    with pytest.raises(cpb.InputError, match="Did you mean 'leak'"):
        cpb.steady(cpb.models.feedback(), ignore=["leaks"])


def test_the_command_logs_and_filters(cpbfem):
    plain, done = cpbfem(TRUNCATED), cpbfem(f"{TRUNCATED} --verbose --ignore leak --json")
    assert re.search(r"^cpbfem: warning: .* \[leak\]$", plain.stderr, re.M)
    assert "new mesh" not in plain.stderr and "new mesh: 30, λ = 2" in done.stderr
    assert "[leak]" not in done.stderr and "leak" in json.loads(done.stdout)["warning_codes"]


def test_the_log_tells_each_step_and_each_survived_failure(caplog):
    caplog.set_level(logging.INFO, "cpbfem")
    diagram = cpb.branch(cpb.models.feedback(), "rho", (0.05, 0.2), step=3)
    steps = [text for text in caplog.messages if text.startswith("rho = ")]
    assert len(steps) >= len(diagram.branches[0].points) - len(diagram.folds) - 2
    assert "changing the mesh to fit the density" in caplog.messages
    assert any(text.startswith("the step is shortened, since ") for text in caplog.messages)


def test_no_failed_solve_is_dropped_in_silence():
    """A handler must raise, log, or pass the error on to someone else."""
    for path in (ROOT / "cpbfem").rglob("*.py"):
        source = path.read_text()
        assert "suppress(SolveError" not in source, path
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, ast.ExceptHandler) and "SolveError" in ast.unparse(node.type):
                body = ast.unparse(node.body)
                assert "raise" in body or (node.name and node.name in body), (path, node.lineno)


def test_every_code_is_explained():
    pages = "".join((ROOT / f"docs/{name}.md").read_text() for name in ("warnings", "fitting"))
    assert [code for code in CODES if f"`{code}`" not in pages] == []
