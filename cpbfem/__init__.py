"""Cell population balances by finite elements: dynamics, steady states and bifurcations."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from cpbfem._errors import InputError, ResultWarning, SolveError

if _TYPE_CHECKING:
    from cpbfem import models
    from cpbfem._fitting.fit import fit
    from cpbfem._model.model import Model
    from cpbfem._results import Curve, Cycle, Diagram, Fit, Map, State, States, Trajectory, load
    from cpbfem._studies.branch import branch
    from cpbfem._studies.cycle import cycle
    from cpbfem._studies.groups import in_groups
    from cpbfem._studies.map import map
    from cpbfem._studies.paper import paper
    from cpbfem._studies.simulate import simulate
    from cpbfem._studies.steady import steady, steady_states

__version__ = "0.1.0"
__all__ = ["InputError", "Model", "ResultWarning", "SolveError", "models"]
__all__ += ["Curve", "Cycle", "Diagram", "Fit", "Map", "State", "States", "Trajectory", "load"]
__all__ += [
    "branch",
    "cycle",
    "fit",
    "in_groups",
    "map",
    "paper",
    "simulate",
    "steady",
    "steady_states",
]

# Imported on first use, so that models and saved results need no FEniCSx.
_HOMES = {
    "_fitting.fit": ["fit"],
    "_model.model": ["Model"],
    "_studies.paper": ["paper"],
    "_results": [
        "Curve",
        "Cycle",
        "Diagram",
        "Fit",
        "Map",
        "State",
        "States",
        "Trajectory",
        "load",
    ],
    "_studies.branch": ["branch"],
    "_studies.cycle": ["cycle"],
    "_studies.groups": ["in_groups"],
    "_studies.map": ["map"],
    "_studies.simulate": ["simulate"],
    "_studies.steady": ["steady", "steady_states"],
}


def __getattr__(name: str) -> object:
    if name == "models":
        return _import_module(".models", __name__)
    for home, names in _HOMES.items():
        if name in names:
            if home.startswith(("_studies", "_fitting", "_studies.paper")):
                _import_module("._fenicsx", __name__).start()
            return getattr(_import_module(f".{home}", __name__), name)
    raise AttributeError(f"module 'cpbfem' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
