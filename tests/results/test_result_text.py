"""JSON documents, printed tables and pandas tables."""

import json
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from synthetic_results import every_empty_kind, every_kind, make_diagram, make_run, make_state

from cpbfem._results.quantities import quantity

RESULTS = every_kind()


@pytest.mark.parametrize(
    ("kind", "keys"),
    [
        ("states", {"states"}),
        ("trajectory", {"states"}),
        ("diagram", {"branches", "folds", "hopfs", "at"}),
        ("map", {"curves", "cusps", "at"}),
    ],
)
def test_documents_have_their_keys_even_when_empty(kind, keys):
    for result in (RESULTS[kind], every_empty_kind()[kind]):
        document = result.to_dict()
        assert keys | {"method", "scheme", "warnings", "complete"} <= set(document)
        assert json.loads(json.dumps(document, allow_nan=False)) == document


def test_a_state_document_is_plain_json_without_missing_values():
    state = make_state(
        parameters={"m": (1.0, 0.5)},
        stable=np.False_,
        dofs=np.int64(600),
        eigenvalues=(0.138, np.complex128(-1 + 2j)),
        error=float("nan"),
    )
    assert json.loads(json.dumps(state.to_dict(), allow_nan=False)) == {
        "parameters": {"iptg": 1e-5, "f": 0.25, "m": [1.0, 0.5]},
        "mean": {"x": 150.0, "y": 0.25},
        "cv": {"x": 0.5, "y": 0.5},
        "growth_rate": 0.97,
        "mass": 1.0,
        "leak": 0.0,
        "negative_mass": 0.0,
        "dofs": 600,
        "stable": False,
        "eigenvalues": [[0.138, 0.0], [-1.0, 2.0]],
    }


def test_a_diagram_prints_its_landmarks_in_micromolar():
    diagram = make_diagram()
    text = repr(replace(diagram, folds=(replace(diagram.folds[0], resolved=False),)))
    for part in ("iptg (µM)", "28 ± 0.75", "unresolved", "frequency", "0.158", "f = 0.25"):
        assert part in text
    assert "unresolved" not in repr(diagram)
    assert "Incomplete" not in text


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({}, "upwind scheme, λ = 5)"),
        ({"scheme": "published", "domain": [5, 8]}, "published scheme, λ = 5, 8)"),
        ({"domain": "auto"}, "untruncated"),
        ({"method": "homogeneous"}, "(ODE model)"),
        ({"method": "cells"}, "(Monte Carlo simulation, untruncated)"),
    ],
)
def test_a_result_says_which_answer_it_is(settings, words):
    assert words in repr(make_state(make_run(**settings)))


@pytest.mark.parametrize("kind", every_empty_kind())
def test_an_empty_result_prints_as_incomplete(kind):
    result = every_empty_kind()[kind]
    assert "Incomplete" in repr(result)
    assert "Incomplete" in result._repr_html_()
    assert len(result.to_pandas()) == 0


def test_a_table_shows_the_meshs_own_numbers_only_where_they_matter():
    def heading(settings, **numbers):
        return repr(make_state(make_run(**settings), stable=True, **numbers)).splitlines()[2]

    assert heading({}, leak=1e-9, negative_mass=0.3).split()[-3:] == ["stability", "growth", "rate"]
    assert heading({}, leak=0.02).split()[-2:] == ["mass", "leak"]
    assert heading({"scheme": "published"}, negative_mass=0.3).endswith("negative mass")


def test_html_escapes_names_and_shows_warnings():
    run = make_run(["<i>", "y"], name="<script>", warnings=["a <leak>"])
    html = make_diagram(run)._repr_html_()
    assert not any(tag in html for tag in ("<script>", "<i>", "<leak>"))
    assert "a &lt;leak&gt;" in html


@pytest.mark.parametrize(
    ("unit", "value", "text"),
    [
        ("M", 70e-6, "70 µM"),
        ("M", 1e-6, "1 µM"),
        ("M", 1e-3, "1 mM"),
        ("M", -5e-9, "-5 nM"),
        ("M", 0.0, "0 M"),
        ("M", 2000.0, "2000 M"),
        ("M^2", 1e-6, "1e-06 M^2"),
    ],
)
def test_prefixes(unit, value, text):
    run = make_run()
    run.model["units"]["k"] = unit
    assert quantity(run, "k", [value]).format(value) == text


def test_one_species_entry_of_a_parameter():
    state = make_state(parameters={"m": (1.0, 0.5)})
    assert [state.value(name) for name in ("m.x", "m.y", "f.y")] == [1.0, 0.5, 0.25]
    assert state.to_pandas()["m.y"][0] == 0.5


def test_states_are_a_sequence():
    states = RESULTS["states"]
    assert list(states) == [states[0], states[-1]] == list(states.states)
    assert states.index(states[1]) == 1


def test_the_table_of_a_diagram_marks_each_landmark_once():
    table = make_diagram().to_pandas()
    assert table.kind.value_counts().to_dict() == {"point": 54, "fold": 2, "hopf": 1, "at": 1}
    assert table[table.kind == "fold"].iptg.tolist() == pytest.approx([28e-6, 38e-6])


def test_a_parameter_does_not_hide_a_column_of_the_same_name():
    row = make_state(parameters={"leak": 7.0, "stable": 0.3}, leak=0.01).to_pandas().iloc[0]
    assert (row["leak"], row["parameter_leak"], row["parameter_stable"]) == (0.01, 7.0, 0.3)


def test_importing_results_imports_no_heavy_library():
    heavy = {"matplotlib", "pandas", "scipy", "meshio", "dolfinx", "petsc4py", "mpi4py"}
    code = f"import sys, cpbfem._results; sys.exit(str({heavy} & set(sys.modules) or '') or 0)"
    subprocess.run([sys.executable, "-c", code], check=True)
