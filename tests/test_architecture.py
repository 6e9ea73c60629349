"""Imports run one way, and the public surface is the one that is documented."""

import ast
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

import cpbfem

ROOT = Path(cpbfem.__file__).parent
BASE = {"_errors", "_parallel", "_cache", "_signals"}
MAY_IMPORT = {
    **dict.fromkeys(BASE | {"_model", "_results", "_solvers"}, frozenset()),
    "models": {"_model"},
    "_settings": {"_model"},
    "_cells": {"_model", "_results"},
    "_continuation": {"_solvers"},
    "_fem": {"_model", "_results", "_solvers"},
    "_population": {"_model", "_results", "_settings", "_solvers", "_continuation", "_fem"},
    "_studies": {
        "_model",
        "_results",
        "_settings",
        "_solvers",
        "_continuation",
        "_population",
        "_cells",
    },
    "_paper": {"models", "_results", "_settings", "_studies"},
    "_cli": {"_results", "_settings"},
}
FENICSX = {"dolfinx", "ufl", "basix", "ffcx"}


def statements(node):
    for child in ast.iter_child_nodes(node):
        if not (isinstance(child, ast.If) and "TYPE_CHECKING" in ast.unparse(child.test)):
            yield child
            yield from statements(child)


def imports(path):
    """Of modules, wherever in the file, but for those that only type checkers see."""
    package = ".".join(path.relative_to(ROOT.parent).parts[:-1])
    for node in statements(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = resolve_name("." * node.level + (node.module or ""), package)
            yield from (
                f"{base}.{a.name}" if f"{base}.{a.name}" in FILES else base for a in node.names
            )


FILES = {
    ".".join(path.relative_to(ROOT.parent).with_suffix("").parts).removesuffix(".__init__"): path
    for path in ROOT.rglob("*.py")
}
GRAPH = {module: set(imports(path)) for module, path in FILES.items()}


@pytest.mark.parametrize("layer", sorted(MAY_IMPORT))
def test_a_layer_imports_only_those_below(layer):
    names = {
        name for module in GRAPH if module.split(".")[1:2] == [layer] for name in GRAPH[module]
    }
    inside = {name.split(".")[1] for name in names if name.startswith("cpbfem.")}
    assert inside <= MAY_IMPORT[layer] | BASE | {layer}
    if layer not in ("_fem", "_cli"):
        assert not FENICSX & {name.split(".")[0] for name in names}


def test_every_layer_is_listed_and_no_modules_import_in_a_circle():
    assert {module.split(".")[1] for module in GRAPH if "." in module} == {*MAY_IMPORT, "__main__"}
    TopologicalSorter(GRAPH).prepare()


def test_the_public_names_exist_and_are_documented():
    reference = (Path(__file__).parents[1] / "docs/reference.md").read_text()
    for name in cpbfem.__all__:
        assert getattr(cpbfem, name) is not None
        assert f"`{name}" in reference
