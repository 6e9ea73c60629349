"""From records to the public classes."""

import os
from typing import Any

from .._records import Record
from .._storage.loading import load_record
from .fit import Fit, Sample
from .results import Curve, Diagram, Map, States, Trajectory
from .state import State
from .view import attributes

_KINDS = State, States, Trajectory, Curve, Diagram, Map, Fit, Sample
_VIEWS: dict[str, Any] = {kind.__name__: kind for kind in _KINDS}


def public(record: Record) -> Any:
    """The public form of a record. A state that stands in several places gets one view."""
    made: dict[int, Any] = {}

    def view(value: Any) -> Any:
        if isinstance(value, tuple):
            return tuple(map(view, value))
        if (kind := _VIEWS.get(type(value).__name__)) and id(value) not in made:
            shown = {name: view(getattr(value, name)) for name in attributes(kind)}
            made[id(value)] = kind(**shown, _record=value)
        return made.get(id(value), value)

    return view(record)


def load(path: str | os.PathLike[str]) -> State | States | Trajectory | Diagram | Map | Fit:
    """The result saved in the file `path`, or in the output folder `path`. Not collective."""
    return public(load_record(path))
