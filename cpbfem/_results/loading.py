"""Reading a saved result."""

import math
import os
from typing import Any

from .._files import result_path
from .._measures import CONTENTS, Coordinates, Counts, Distribution, Field, Histogram
from .._model.events import Firing
from .._warning_codes import CodedWarning
from .archive import NUMBERS, Reader, StoredElements
from .cultures import Culture
from .estimates import Estimate, Fit, Sample
from .migrations import migrated, resumable
from .oscillation import Oscillation
from .results import Curve, Cycle, Diagram, Map, Result, States, Trajectory
from .run import Run
from .state import State
from .subpopulation import Subpopulation

# A file can make nothing but these, so opening one never runs its author's code.
_KINDS = State, States, Trajectory, Diagram, Map, Curve, Run, Distribution, Histogram, Coordinates
TYPES: dict[str, Any] = {kind.__name__: kind for kind in (*_KINDS, Fit, Estimate, Sample)}
TYPES |= {"Oscillation": Oscillation, "Subpopulation": Subpopulation, "Firing": Firing}
TYPES |= {"Culture": Culture, "Cycle": Cycle, "Counts": Counts}


def load(path: str | os.PathLike[str]) -> State | States | Trajectory | Cycle | Diagram | Map | Fit:
    """The result saved in the file `path`, or in the output folder `path`. Not collective."""
    return read(path)


def read(path: str | os.PathLike[str], comm: Any = None, for_resuming: bool = False) -> Any:
    """Densities are read when they are needed, or with `comm` this rank's shares at once."""
    reader = Reader(result_path(path))
    with reader.checked():
        decoder = _Decoder(reader, comm)
        for entry in reader.header.pop("objects"):
            decoder.objects.append(decoder.build(entry))
        result = decoder.objects[-1]
        if not isinstance(result, State | Result):
            raise ValueError("it holds no result")
    return resumable(result, reader.header["format_version"]) if for_resuming else result


class _Decoder:
    """Undoes `saving.Encoder`."""

    def __init__(self, reader: Reader, comm: Any) -> None:
        self.reader, self.comm = reader, comm
        self.numbers = reader.array(NUMBERS)
        self.objects: list[Any] = []

    def build(self, entry: dict[str, Any]) -> Any:
        if entry["type"] == "Field":
            index = entry["cells"]
            share = StoredElements(self.reader, index, self.reader.header["chunks"][index])
            coordinates = self.decode(entry.get("coordinates")) or CONTENTS
            field = Field(share, self.decode(entry["nodes"]), coordinates)
            return field.held(self.comm) if self.comm else field
        kind, version = entry.pop("type"), self.reader.header["format_version"]
        # A field that the class lacks is an error, so that nothing stored is dropped unseen.
        return TYPES[kind](**migrated(kind, self.decode(entry), version))

    def decode(self, value: Any) -> Any:
        if isinstance(value, list):
            return [self.decode(item) for item in value]
        if not isinstance(value, dict):
            return value
        key = next(iter(value), "")
        if key.startswith("$"):
            return self._tagged(key, value[key])
        return {key: self.decode(item) for key, item in value.items()}

    def _tagged(self, tag: str, content: Any) -> Any:
        match tag:
            case "$object":
                return self.objects[content]
            case "$array":
                start, shape = content
                return self.numbers[start : start + math.prod(shape)].reshape(shape)
            case "$tuple":
                return tuple(self.decode(content))
            case "$dict":
                return dict(self.decode(content))
            case "$complex":
                return complex(*self.decode(content))
            case "$warning":
                return CodedWarning(*content)
            case "$float":
                return float(content)
        raise ValueError(f"unknown tag {tag}")
