"""The tables and figures of a result, by the names of their files."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, BinaryIO

import numpy as np

from .estimates import Fit
from .fit_tables import sample_rows
from .folder import Output
from .paraview import series
from .record import Record
from .results import Cycle, Diagram, States, Trajectory
from .state import State

if TYPE_CHECKING:
    import pandas
    from matplotlib.figure import Figure

type Measures = dict[str, dict[str, Any]]  # the keywords of `plot` for each measure

FORMATS = ("png", "pdf", "svg")
# For each kind of result, patterns for all that it can have beside its table and its figure.
_MORE_FIGURES = {
    "state": [],
    "states": ["states_stacked", "state_[0-9]", "state_[0-9][0-9]", "state_[0-9]*_stacked"],
    "diagram": [
        "diagram_relaxation_time",
        "diagram_distribution",
        "diagram_period",
        "diagram_growth_rate",
        "cycle_[0-9]*",
    ],
    "cycle": ["cycle_distribution"],
    "trajectory": ["traces", "trajectory_distribution", "snapshot_t[0-9]*"],
    "map": [],
    "fit": [],
}
_ON_REQUEST = "diagram_cv", "diagram_fraction_above"
_MORE_FILES = {
    "diagram": ["diagram_homogeneous.csv", "diagram_cycles.csv"],
    "map": ["map_homogeneous.csv"],
    "trajectory": ["traces.csv", "density.pvd", "density.gif", "density/[0-9][0-9][0-9][0-9]*.vtu"],
    "fit": ["fit_samples.csv", "fit.toml"],
}
KINDS = tuple(_MORE_FIGURES)
_MOST_SNAPSHOTS = 12
_MOST_FRAMES = 40


def patterns(kind: str, formats: Iterable[str], on_request: bool = False) -> list[str]:
    """The names that a result's files may have, as far as is known before it is computed."""
    figures = [
        kind,
        *_MORE_FIGURES[kind],
        *(_ON_REQUEST if on_request and kind == "diagram" else ()),
    ]
    drawn = [f"{name}.{format}" for format in formats for name in figures]
    return [f"{kind}.csv", *_MORE_FILES.get(kind, []), *drawn]


def outputs(result: Any, format: str, measures: Measures | None = None) -> Iterator[Output]:
    """Nothing is drawn until it is written."""
    kind = type(result).__name__.lower()
    yield table(f"{kind}.csv", result.to_pandas())
    if getattr(result, "homogeneous", None):
        yield table(f"{kind}_homogeneous.csv", result.homogeneous.to_pandas())
    yield figure(kind, format, result.plot)
    if isinstance(result, Trajectory) and result.lineages is not None:
        yield table("traces.csv", result.traces)
        yield figure("traces", format, partial(result.plot, measure="traces"))
    if isinstance(result, Diagram):
        yield from _of_cycles(result, format)
    for name, keywords in (_usual_measures(result) | (measures or {})).items():
        yield figure(f"{kind}_{name}", format, partial(result.plot, measure=name, **keywords))
    for name, state in _snapshots(result):
        yield figure(name, format, state.plot)
    for name, state in _stacks(result):
        yield figure(f"{name}_stacked", format, partial(state.plot, stack=True))
    if isinstance(result, Trajectory):
        yield from _series(result)
    if isinstance(result, Fit):
        yield from _of_fit(result)


def _of_cycles(diagram: Diagram, format: str) -> Iterator[Output]:
    if diagram.cycles and diagram.branches:
        yield table("diagram_cycles.csv", diagram.to_pandas(cycles=True))
    for measure in "period", "growth_rate":
        if np.ptp([getattr(cycle, measure) for cycle in diagram.cycle_points] or [0]) > 1e-6:
            yield figure(f"diagram_{measure}", format, partial(diagram.plot, measure=measure))
    for number, cycle in enumerate(diagram.cycles_at[:_MOST_SNAPSHOTS], 1):
        yield figure(f"cycle_{number}", format, cycle.plot)
        if _has_distributions(cycle):
            draw = partial(cycle.plot, measure="distribution")
            yield figure(f"cycle_{number}_distribution", format, draw)


def _of_fit(fit: Fit) -> Iterator[Output]:
    import pandas

    yield table("fit_samples.csv", pandas.DataFrame(sample_rows(fit)))
    yield "fit.toml", lambda stream: stream.write(fit.to_toml().encode())


def _usual_measures(record: Record) -> Measures:
    has_memory = isinstance(record, Diagram) and _has_memory(record)
    wanted = {"relaxation_time": has_memory, "distribution": _has_distributions(record)}
    return {name: {} for name, is_wanted in wanted.items() if is_wanted}


def _has_memory(diagram: Diagram) -> bool:
    return diagram.run.has_jumps and any(p.relaxation_time for p in diagram.points)


def _has_distributions(record: Record) -> bool:
    """Whether there are enough for a heat map."""
    if isinstance(record, Cycle):
        record = record.as_trajectory()
    if isinstance(record, Trajectory):
        return len(_spaced(record.timeline(), 2)) == 2
    if not isinstance(record, Diagram):
        return False
    from .figures.heat_map import stable_states

    return any(stable_states(record))


def table(name: str, frame: pandas.DataFrame) -> Output:
    frame = frame.rename(columns=_inert)
    for column in frame.select_dtypes(exclude=["number", "bool"]):
        frame[column] = frame[column].map(_inert)
    text = frame.to_csv(index=False, lineterminator="\n")
    # Spreadsheets read names such as β rightly only after a byte-order mark.
    content = text.encode("ascii" if text.isascii() else "utf-8-sig")
    return name, lambda stream: stream.write(content)


def _inert(cell: Any) -> Any:
    """A cell that no spreadsheet takes for a formula."""
    risky = isinstance(cell, str) and cell.lstrip().startswith(tuple("=+-@"))
    return f"'{cell}" if risky else cell


def figure(name: str, format: str, draw: Callable[[], Figure]) -> Output:
    def write(stream: BinaryIO) -> None:
        from matplotlib import rc_context

        # Many journals refuse the Type 3 fonts that Matplotlib embeds by default.
        with rc_context({"pdf.fonttype": 42}):
            draw().savefig(stream, format=format)

    return f"{name}.{format}", write


def _snapshots(result: Record) -> Iterator[tuple[str, State]]:
    """The states that get a figure of their own, with its name."""
    if isinstance(result, States) and len(result.states) > 1:
        for number, state in enumerate(result.states, 1):
            if state.distribution is not None:
                yield f"state_{number}", state
    if isinstance(result, Trajectory):
        for state in _spaced(result.states, _MOST_SNAPSHOTS):
            yield f"snapshot_t{state.time:.10g}", state


def _stacks(result: Record) -> list[tuple[str, State]]:
    """Those whose marginals are also drawn by cell state."""
    states = list(_snapshots(result))
    if isinstance(result, States) and len(result.states) == 1:
        states = [("states", result[0])]
    return [(name, state) for name, state in states if state.by_state and state.distribution]


def _series(trajectory: Trajectory) -> Iterator[Output]:
    from .figures.corner import animate

    if not (frames := _spaced(trajectory.timeline(), _MOST_FRAMES)):
        return
    asked = [state for state in trajectory.states if state.distribution is not None]
    by_time = {state.time or 0.0: state for state in (*frames, *asked)}
    yield from series([by_time[time] for time in sorted(by_time)], "density")
    if len(frames) > 1:
        yield "density.gif", partial(animate, frames)


def _spaced(states: Sequence[State], most: int) -> list[State]:
    """Up to `most` of the states that have a distribution, from the first to the last."""
    states = [state for state in states if state.distribution is not None]
    chosen = np.linspace(0, len(states) - 1, min(most, len(states))).round().astype(int)
    return [states[index] for index in chosen]
