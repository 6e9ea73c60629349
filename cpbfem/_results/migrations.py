"""Bringing what earlier formats stored up to today's. No other module knows of them."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .results import Diagram, Map, Trajectory
from .run import Run
from .state import State

LISTS_ITS_FILES = 10  # the first format whose output folders say which files are the result's

_RENAMED = {"crossing": "branch point", "piece": "branch"}  # since formats 1 and 6
_SLICES_OF_MAPS = (0, 0.0), (0, 1.0), (0, 0.5), (1, 0.0), (1, 1.0)  # in turn, up to format 6


def migrated(kind: str, fields: dict[str, Any], version: int) -> dict[str, Any]:
    """The fields of one stored object. Those that it holds are migrated already."""
    if version < 10 and kind == "Run":
        return fields | {"settings": {"lineage": False} | fields["settings"]}
    if version < 11 and kind == "State":  # a washed-out one had the levels of a trace of cells too
        return {key: value for key, value in fields.items() if key != "last_cells"}
    return fields


def as_stored(run: Run, stored: Run, version: int) -> Run:
    """Today's run as that format would have it, to tell whether it is the stored one.

    Before format 12 a model's description had no events. They were knots of the schedule.
    """
    if version >= 12 or not (events := run.model.get("events")):
        return run
    request, changed = run.settings["request"], {name for one in events for name in one["set"]}
    if knots := stored.settings["request"].get("schedule"):
        of_events = {name: pairs for name, pairs in knots.items() if name in changed}
        request = request | {"schedule": of_events | request.get("schedule", {})}
    model = {key: value for key, value in run.model.items() if key != "events"}
    return replace(run, model=model, settings=run.settings | {"request": request})


def resumable(result: Any, version: int) -> Any:
    """An unfinished result with today's checkpoint."""
    if isinstance(result, Trajectory) and result.checkpoint and version < 10:
        return _trajectory(_with_numbers(result, result.checkpoint) if version < 8 else result)
    if isinstance(result, Diagram) and result.checkpoint:
        return _diagram(result)
    if isinstance(result, Map) and result.checkpoint:
        return replace(result, checkpoint=_map(result.checkpoint))
    return result


def _trajectory(run: Trajectory) -> Trajectory:
    """It goes on in a window of its own, and has no coarser pass to be checked against so far."""
    state = (checkpoint := run.checkpoint or {})["state"]
    scalars = np.array([*(state.medium or {}).values(), np.log(state.number)])
    added = {"coarser": [], "earlier": [], "windows": [], "room": 1, "window": None}
    return replace(run, checkpoint=added | {"scalars": scalars} | checkpoint)


def _with_numbers(run: Trajectory, checkpoint: dict[str, Any]) -> Trajectory:
    """The number of cells at each time, from the growth rates."""
    timeline = *run.history, checkpoint["state"]
    times, rates = np.transpose([(state.time or 0, state.growth_rate) for state in timeline])
    logs = np.r_[0, np.cumsum(np.diff(times) * (rates[1:] + rates[:-1]) / 2)]

    def counted(state: State) -> State:
        return replace(state, number=float(np.exp(np.interp(state.time or 0, times, logs))))

    return replace(
        run,
        states=tuple(map(counted, run.states)),
        history=tuple(map(counted, run.history)),
        checkpoint=checkpoint | {"state": counted(checkpoint["state"])},
    )


def _diagram(diagram: Diagram) -> Diagram:
    marks = diagram.run.settings["request"]["at"]
    added = {"unscanned": list(marks), "found": []}
    return replace(diagram, checkpoint=added | _curves(diagram.checkpoint or {}))


def _map(checkpoint: dict[str, Any]) -> dict[str, Any]:
    checkpoint = _curves(checkpoint)
    if "errands" in checkpoint:
        return checkpoint
    # Format 1 followed only folds, so its slices are drawn again for their other points.
    slices, unfinished = checkpoint["slices"], checkpoint["unfinished"]
    if "hopf" not in checkpoint:
        slices, unfinished = [], None
    items = [
        {"kind": "slice", "arguments": place, "reached": None}
        for place in _SLICES_OF_MAPS[len(slices) :]
    ]
    if items and unfinished:
        items[0]["reached"] = _curves(unfinished)
    return checkpoint | {"slices": slices, "errands": items}


def _curves(stored: Any) -> Any:
    """With today's keys in the curves that have been followed, at any depth."""
    if isinstance(stored, Diagram) and stored.checkpoint:
        return _diagram(stored)
    if isinstance(stored, list):
        return list(map(_curves, stored))
    if not isinstance(stored, Mapping):
        return stored
    result = {key: _curves(value) for key, value in stored.items()}
    if "pieces" not in result:
        return result
    for piece in result["pieces"]:
        piece["kinds"] = [_RENAMED.get(kind, kind) for kind in piece["kinds"]]
    fronts = [{_RENAMED.get(k, k): value for k, value in end.items()} for end in result["fronts"]]
    return {"below_zero": False} | result | {"fronts": fronts}
