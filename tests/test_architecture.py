"""Imports run one way, and the public surface is the one that is documented."""

import ast
import re
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

import cpbfem

ROOT = Path(cpbfem.__file__).parent
# In order: each may import those before it.
LAYERS = [
    "_warning_codes",
    "_errors",
    "_log",
    "_parallel",
    "_files",
    "_cache",
    "_c_code",
    "_fenicsx",
    "_model",
    "models",
    "_settings",
    "_measures",
    "_results",
    "_task",
    "_work_queue",
    "_cells",
    "_solvers",
    "_fem",
    "_population",
    "_continuation",
    "_cycles",
    "_studies",
    "_fitting",
    "_cli",
]
# What must stay apart, although the order would allow it.
MAY_NOT_IMPORT = {
    "_measures": ["_model"],
    "_solvers": LAYERS[LAYERS.index("_model") : LAYERS.index("_solvers")],
    "_fem": LAYERS[LAYERS.index("_results") : LAYERS.index("_solvers")],
    "_cli": LAYERS[LAYERS.index("_cells") :],
}
FENICSX = {"dolfinx", "ufl", "basix", "ffcx"}


def imports(path, annotations=True):
    """Of modules, wherever in the file. With `annotations`, also those for type checkers alone."""
    package, tree = ".".join(path.relative_to(ROOT.parent).parts[:-1]), ast.parse(path.read_text())
    if not annotations:
        guards = [
            n for n in tree.body if isinstance(n, ast.If) and "TYPE_CH" in ast.unparse(n.test)
        ]
        tree.body = [node for node in tree.body if node not in guards]
    for node in ast.walk(tree):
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


@pytest.mark.parametrize("layer", LAYERS)
def test_a_layer_imports_only_those_below(layer):
    names = {
        name for module in GRAPH if module.split(".")[1:2] == [layer] for name in GRAPH[module]
    }
    inside = {name.split(".")[1] for name in names if name.startswith("cpbfem.")}
    assert inside - {layer} <= set(LAYERS[: LAYERS.index(layer)]) - set(
        MAY_NOT_IMPORT.get(layer, ())
    )
    if layer not in ("_fem", "_fenicsx"):
        assert not FENICSX & {name.split(".")[0] for name in names}


def test_every_layer_is_listed_and_no_modules_import_in_a_circle():
    assert {module.split(".")[1] for module in GRAPH if "." in module} == {*LAYERS, "__main__"}
    # The package's own file names everything, and others take only its version and lazy names.
    # What prints, stores or draws a result names that result's class in its annotations.
    results = {m: set(imports(path, False)) for m, path in FILES.items() if "._results" in m}
    TopologicalSorter(GRAPH | results | {"cpbfem": set()}).prepare()


def test_the_algorithm_of_continuation_knows_only_solvers():
    package = "cpbfem._continuation.arclength"
    names = {name for module in GRAPH if module.startswith(package) for name in GRAPH[module]}
    others = {name for name in names if name.startswith("cpbfem") and not name.startswith(package)}
    assert others == {"cpbfem._errors", "cpbfem._log", "cpbfem._solvers"}


def test_no_layer_reaches_for_the_private_members_of_another():
    def private(path):
        for node in ast.walk(ast.parse(path.read_text())):
            own = isinstance(node, ast.FunctionDef)
            if re.fullmatch(r"_[a-z]\w*", name := node.name if own else getattr(node, "attr", "")):
                own |= bool(re.fullmatch(r"self\.\w+", ast.unparse(node)))
                yield name, own or isinstance(getattr(node, "ctx", None), ast.Store)

    libraries = {"_replace", "_cpp_object", "_exit"}
    for layer in LAYERS:
        paths = [path for module, path in FILES.items() if module.split(".")[1:2] == [layer]]
        names = [entry for path in paths for entry in private(path)]
        assert {name for name, _ in names} <= {name for name, own in names if own} | libraries


def test_the_public_names_exist_and_are_documented():
    reference = (Path(__file__).parents[1] / "docs/reference.md").read_text()
    for name in cpbfem.__all__:
        assert getattr(cpbfem, name) is not None
        assert f"`{name}" in reference
