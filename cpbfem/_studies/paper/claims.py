"""What each of the three answers says to the paper's checkable claims."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from ..._results.results import Diagram
from ..._results.state import State
from .computations import ANSWERS, BELOW_ONE, FAMILIES, IPTGS, THREE_STATES, Key, key

Results = Mapping[Key, Any]
SYMBOLS = {"f": "f", "m": "m", "beta": "β"}


def claims(results: Results) -> list[dict[str, str]]:
    """A row for each claim whose runs are all there."""
    rows = []
    for claim, check in _CLAIMS.items():
        with suppress(KeyError):
            rows.append({"claim": claim} | {answer: check(results, answer) for answer in ANSWERS})
    return rows


def micromolar(state: State) -> float:
    return 1e6 * state.parameters["iptg"]


def edge(diagram: Diagram, high: bool) -> State | None:
    """The first fold or Hopf point met from the high state at no IPTG, or the low one at most.

    If the branch breaks off before it has one, its last point.
    """
    end, special = diagram.range[0 if high else 1], (*diagram.folds, *diagram.hopfs)
    walks = [curve.points[::way] for curve in diagram.branches for way in (1, -1)]
    walks = [walk for walk in walks if walk[0].parameters["iptg"] == end]
    walk = (max if high else min)(walks, key=lambda walk: walk[0].mean["x"], default=())
    broken = walk[-1] if walk and walk[-1].parameters["iptg"] not in diagram.range else None
    return next((state for state in walk if state in special), broken)


def _place(diagram: Diagram, state: State, digits: int) -> str:
    note = "" if state in diagram.folds else " (breaks off)"
    if state in diagram.hopfs:
        note = " (Hopf)"
    return f"{micromolar(state):.{digits}f}{note}"


def _right_fold(results: Results, answer: str) -> str:
    parts = []
    for f in FAMILIES[5][1]:
        diagram = results[key("diagram", answer, f=f)]
        fold = edge(diagram, high=True)
        found = _place(diagram, fold, 2) if fold else f"none, steepest at {_steepest(diagram):.1f}"
        parts.append(f"f = {f}: {found}")
    return "; ".join(parts)


def _steepest(diagram: Diagram) -> float:
    pairs = [pair for curve in diagram.branches for pair in pairwise(curve.points)]
    slopes = [(a.mean["x"] - b.mean["x"]) / (micromolar(a) - micromolar(b)) for a, b in pairs]
    return float(np.mean([micromolar(state) for state in pairs[np.abs(slopes).argmax()]]))


def _count(iptg: float, results: Results, answer: str) -> str:
    diagram = results[key("diagram", answer)]
    states = [state for state in diagram.at if state.parameters["iptg"] == iptg]
    text = f"{len(states)}, of which {sum(bool(state.stable) for state in states)} stable"
    ends = [curve.points[i].parameters["iptg"] for curve in diagram.branches for i in (0, -1)]
    return text if set(ends) <= set(diagram.range) else f"{text} (a branch breaks off)"


def _window(figure: int, results: Results, answer: str) -> str:
    name, values = FAMILIES[figure]
    parts = []
    for value in values:
        diagram = results[key("diagram", answer, **{name: value})]
        left, right = edge(diagram, high=False), edge(diagram, high=True)
        low = "below 0" if left is None else _place(diagram, left, 1)
        window = "none" if right is None else f"{low} to {_place(diagram, right, 1)}"
        parts.append(f"{SYMBOLS[name]} = {value}: {window}")
    return "; ".join(parts)


def _humps(results: Results, answer: str) -> str:
    states = {f: results[key("steady", answer, iptg=IPTGS[-1], m=2, f=f)] for f in (0.25, 0.5)}
    return "; ".join(f"f = {f}: {state.humps()}" for f, state in states.items())


def _settled(results: Results, answer: str) -> str:
    run, final = (results[key(s, answer, iptg=IPTGS[-1], m=2)] for s in ("time", "steady"))
    gaps = {name: run.states[-1].mean[name] / mean - 1 for name, mean in final.mean.items()}
    return "; ".join(f"⟨{name}⟩ {gap:+.0%}" for name, gap in gaps.items()) + " from steady"


_CLAIMS: dict[str, Callable[[Results, str], str]] = {
    "The right fold is near 40 µM": _right_fold,
    "Three states at 10 µM (f = 0.5)": partial(_count, THREE_STATES),
    "One stable state below 1 µM (f = 0.5, 0.5 µM)": partial(_count, BELOW_ONE),
    "The window (µM) narrows as f falls": partial(_window, 5),
    "The window widens with m": partial(_window, 7),
    "The window widens with β": partial(_window, 8),
    "Two humps at f = 0.25 (m = 2, 165 µM)": _humps,
    "Practically steady by t = 6": _settled,
}
