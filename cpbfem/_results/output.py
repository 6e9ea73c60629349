"""The tables and figures of an output folder."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from .._errors import InputError
from .files import as_path, atomic
from .fit import Fit
from .fit_tables import sample_rows
from .paraview import write_series
from .record import Record
from .results import Diagram, States, Trajectory
from .state import State

if TYPE_CHECKING:
    import pandas
    from matplotlib.figure import Figure


FORMATS = ("png", "pdf", "svg")
_MOST_SNAPSHOTS = 12
_MOST_FRAMES = 40


def write_outputs(result: Any, folder: str | os.PathLike[str], format: str = "png") -> list[Path]:
    """Write a result's table and figures, replacing earlier ones. Not collective."""
    if format not in FORMATS:
        raise InputError(f"There is no figure format {format!r}. Use {', '.join(FORMATS)}.")
    folder, kind = as_path(folder), type(result).__name__.lower()
    paths = [write_table(result.to_pandas(), folder / f"{kind}.csv")]
    if getattr(result, "homogeneous", None):
        table = result.homogeneous.to_pandas()
        paths.append(write_table(table, folder / f"{kind}_homogeneous.csv"))
    paths.append(write_figure(result.plot(), folder / f"{kind}.{format}"))
    if isinstance(result, Diagram) and _has_memory(result):
        paths += write_measures(result, {"relaxation_time": {}}, folder, format)
    if _has_distributions(result):
        paths += write_measures(result, {"distribution": {}}, folder, format)
    for name, state in _snapshots(result):
        paths.append(write_figure(state.plot(), folder / f"{name}.{format}"))
    for name, state in _stacks(result):
        paths.append(write_figure(state.plot(stack=True), folder / f"{name}_stacked.{format}"))
    if isinstance(result, Trajectory):
        paths += _series(result, folder)
    if isinstance(result, Fit):
        paths += _of_fit(result, folder)
    return paths


def _of_fit(fit: Fit, folder: Path) -> list[Path]:
    import pandas

    with atomic(model := folder / "fit.toml", overwrite=True) as stream:
        stream.write(fit.to_toml().encode())
    samples = pandas.DataFrame(sample_rows(fit))
    return [write_table(samples, folder / "fit_samples.csv"), model]


def _has_memory(diagram: Diagram) -> bool:
    return diagram.run.has_jumps and any(p.relaxation_time for p in diagram.points)


def _has_distributions(record: Record) -> bool:
    """Whether there are enough for a heat map."""
    if isinstance(record, Trajectory):
        return len(_spaced(record.timeline(), 2)) == 2
    if not isinstance(record, Diagram):
        return False
    from .figures.heat_map import stable_states

    return any(stable_states(record))


def write_measures(
    result: Any, measures: dict[str, dict[str, Any]], folder: Path, format: str
) -> list[Path]:
    """A figure for each measure, which is drawn with its keywords."""
    kind = type(result).__name__.lower()
    return [
        write_figure(result.plot(measure=name, **keywords), folder / f"{kind}_{name}.{format}")
        for name, keywords in measures.items()
    ]


def write_table(frame: pandas.DataFrame, path: Path) -> Path:
    frame = frame.rename(columns=_inert)
    for name in frame.select_dtypes(exclude=["number", "bool"]):
        frame[name] = frame[name].map(_inert)
    text = frame.to_csv(index=False, lineterminator="\n")
    with atomic(path, overwrite=True) as stream:
        # Spreadsheets read names such as β rightly only after a byte-order mark.
        stream.write(text.encode("ascii" if text.isascii() else "utf-8-sig"))
    return path


def _inert(cell: Any) -> Any:
    """A cell that no spreadsheet takes for a formula."""
    risky = isinstance(cell, str) and cell.lstrip().startswith(tuple("=+-@"))
    return f"'{cell}" if risky else cell


def write_figure(figure: Figure, path: Path) -> Path:
    from matplotlib import rc_context

    # Many journals refuse the Type 3 fonts that Matplotlib embeds by default.
    with atomic(path, overwrite=True) as stream, rc_context({"pdf.fonttype": 42}):
        figure.savefig(stream, format=path.suffix[1:])
    return path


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


def _series(trajectory: Trajectory, folder: Path) -> list[Path]:
    from .figures.corner import animate

    frames = _spaced(trajectory.timeline(), _MOST_FRAMES)
    if not frames:
        return []
    asked = [state for state in trajectory.states if state.distribution is not None]
    by_time = {state.time or 0.0: state for state in (*frames, *asked)}
    paths = [folder / "density.pvd"]
    write_series([by_time[time] for time in sorted(by_time)], paths[0])
    if len(frames) > 1:
        paths.append(folder / "density.gif")
        with atomic(paths[1], overwrite=True) as stream:
            animate(frames, stream)
    return paths


def _spaced(states: Sequence[State], most: int) -> list[State]:
    """Up to `most` of the states that have a distribution, from the first to the last."""
    states = [state for state in states if state.distribution is not None]
    chosen = np.linspace(0, len(states) - 1, min(most, len(states))).round().astype(int)
    return [states[index] for index in chosen]
