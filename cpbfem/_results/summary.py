"""What the summary of each kind of result says."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from . import fit_tables as fit
from .quantities import Quantity, answer, in_time, label, quantity
from .run import LEAK_TOLERANCE, NEGATIVE_TOLERANCE, Run
from .tables import Summary, TextTable

if TYPE_CHECKING:
    from .._model.events import Firing
    from .estimates import Fit
    from .results import Curve, Cycle, Diagram, Map, Result, States, Trajectory
    from .state import State

type Ranges = Mapping[str, tuple[float, float]]

_ROUND_OFF = 1e-10  # of a growth rate, where death balances division
_TITLES = {"hopf": "Hopf", "invasion": "Invasion", "branch point": "Branch", "washout": "Washout"}


def of_state(state: State) -> Summary:
    lines = [_heading("State", state.run), *_fixed_parameters(state.run, [state])]
    return Summary(lines, [TextTable("", _rows([state])), *_extras([state])], state.warnings)


def of_states(result: States) -> Summary:
    tables = [TextTable("States", _rows(result.states)), *_extras(result.states)]
    return _of_result(result, "Steady states", result.states, tables)


def of_trajectory(run: Trajectory) -> Summary:
    tables = [TextTable("States", _rows(run.states or run.history[-1:]))]
    if run.events:
        tables.append(TextTable("Events", [_firing_row(run.run, one) for one in run.events]))
    if cycle := run.oscillation:
        title = f"It ends in an oscillation with the period {cycle.period:.4g}"
        if abs(cycle.trend) > 0.01:
            title += f", whose swing still changes by {cycle.trend:+.0%} in a cycle"
        tables.append(TextTable(title, _extremes(run.states[-1], cycle.range, 4)))
    return _of_result(run, "Trajectory", [*run.history, *run.states], tables)


def of_cycle(cycle: Cycle) -> Summary:
    ends = _extremes(cycle.states[-1], cycle.range, 5)
    tables = [TextTable("", [_cycle_row(cycle)])]
    tables += [TextTable("Through the cycle", ends)] * (len(ends[0]) > 1)
    if cycle.events:
        tables.append(TextTable("Events", [_firing_row(cycle.run, one) for one in cycle.events]))
    return _of_result(cycle, "Cycle", cycle.states, tables)


def _labelled(state: State, ranges: Ranges) -> Ranges:
    """Without the fraction of a model's only state."""
    shown = (name for name in ranges if [name] != list(state.fractions or ()))
    return {label(state, name): ranges[name] for name in shown}


def _extremes(state: State, ranges: Ranges, digits: int) -> list[dict[str, str]]:
    shown = _labelled(state, ranges)
    return [
        {" ": end} | {name: _number(pair[i], digits) for name, pair in shown.items()}
        for i, end in enumerate(["lowest", "highest"])
    ]


def _cycle_row(cycle: Cycle) -> dict[str, str]:
    growth = cycle.growth_rate if cycle.kind != "extinction" else 0
    return {
        in_time(cycle.run, "period"): _number(cycle.period, 6),
        in_time(cycle.run, "growth rate", -1): _number(growth, 5),
        "stability": "" if cycle.kind else "stable" if cycle.stable else "unstable",
        "largest multiplier": _number(abs(cycle.multipliers[0]), 4),
        "error": _number(cycle.error, 2),
    }


def _from_to(values: Sequence[float]) -> str:
    return " to ".join(dict.fromkeys(f"{x:.5g}" for x in (min(values), max(values))))


def _of_cycles(diagram: Diagram, axis: Quantity) -> list[TextTable]:
    def row(cycle: Cycle) -> dict[str, str]:
        place = f"{axis.of(cycle):.6g}"
        place += f" ± {cycle.parameter_error / axis.size:.2g}" if cycle.parameter_error else ""
        shown = _labelled(cycle.states[-1], cycle.range).items()
        ranges = {name: f"{low:.4g} to {high:.4g}" for name, (low, high) in shown}
        return {axis.label: place, "kind": cycle.kind or ""} | ranges | _cycle_row(cycle)

    curves = []
    for curve in diagram.cycles:
        kinds = {"stable" if x.stable else "unstable" for x in curve.points if not x.kind}
        rates = [0 if x.kind == "extinction" else x.growth_rate for x in curve.points]
        own = {in_time(diagram.run, "period"): _from_to([x.period for x in curve.points])}
        own[in_time(diagram.run, "growth rate", -1)] = _from_to(rates)
        own["stability"] = " and ".join(sorted(kinds))
        curves.append({axis.label: ""} | own | _curve_row(curve, axis))
    special = dict.fromkeys(x for x in diagram.cycle_points if x.kind not in (None, "hopf"))
    tables = [
        TextTable("Cycles at the values asked for", list(map(row, diagram.cycles_at))),
        TextTable("Curves of cycles", curves),
        TextTable("Special cycles", list(map(row, special))),
    ]
    return [table for table in tables if table.rows]


def _firing_row(run: Run, event: Firing) -> dict[str, str]:
    values = ", ".join(f"{x} = {_parameter(run, x, value)}" for x, value in event.set.items())
    return {in_time(run, "time"): _number(event.time, 7), "event": event.name, "sets": values}


def of_fit(result: Fit) -> Summary:
    found = _of_result(result, "Fit", [], fit.tables(result))
    if result.log_likelihood is not None:
        found.lines.append(f"log-likelihood = {result.log_likelihood:.2f}")
    return found


def _extras(states: Sequence[State]) -> list[TextTable]:
    tables = []
    for state in states:
        means = ", ".join(f"{name} = {mean}" for name, mean in _means(state).items())
        of = f" for {means}" if len(states) > 1 else ""
        if state.by_state:
            rows = [_state_row(state, name) for name in state.by_state]
            tables.append(TextTable(f"By cell state{of}", rows))
        if state.cells is not None:
            tables.append(TextTable(f"Monte Carlo simulation{of}", _rows([state.cells])))
        if slopes := state.sensitivity:
            rows = [
                {"p": name}
                | {_by_parameter(label(state, x)): _number(slopes[x][name], 5) for x in slopes}
                for name in next(iter(slopes.values()))
            ]
            tables.append(TextTable(f"Sensitivity{of}, in base units", rows))
    return tables


def _by_parameter(name: str) -> str:
    return f"d({name})/dp" if " " in name else f"d{name}/dp"


def _state_row(state: State, name: str) -> dict[str, str]:
    assert state.by_state and state.fractions
    own, row = state.by_state[name], {"state": name, "fraction": _number(state.fractions[name], 5)}
    row |= {label(state, species): _number(mean, 5) for species, mean in own.mean.items()}
    return row | _cvs(own.cv, own.cv_error if own.standard_error else None)


def _cvs(cvs: Mapping[str, float], error: float | None) -> dict[str, str]:
    """Simulated cells have a relative standard `error`."""
    return {
        f"cv {name}": _number(cv, 4)
        + (f" ± {cv * error:.2g}" if error and 0 < cv < math.inf else "")
        for name, cv in cvs.items()
    }


def of_diagram(diagram: Diagram) -> Summary:
    axis = quantity(diagram.run, diagram.parameter, diagram.range)
    tables = [
        TextTable("Branches", [_curve_row(curve, axis) for curve in diagram.branches]),
        TextTable(
            "Folds (saddle-node bifurcations)", [_landmark(fold, axis) for fold in diagram.folds]
        ),
    ]
    for kind, states in diagram.special().items():
        if states and kind != "fold":
            tables.append(
                TextTable(f"{_TITLES[kind]} points", [_landmark(s, axis) for s in states])
            )
    if diagram.at:
        pairs = zip(diagram.at, _rows(diagram.at), strict=True)
        rows = [_position(state, axis) | row for state, row in pairs]
        tables.insert(0, TextTable("States at the values asked for", rows))
    if diagram.homogeneous is not None and diagram.homogeneous.folds:
        rows = [_landmark(fold, axis) for fold in diagram.homogeneous.folds]
        tables.append(TextTable("Folds of the ODE model", rows))
    tables = [
        *(tables if diagram.branches or not diagram.cycles else ()),
        *_of_cycles(diagram, axis),
    ]
    title = f"Diagram over {_span(axis, diagram.range)}"
    shown = diagram.points or [state for cycle in diagram.cycle_points for state in cycle.states]
    return _of_result(diagram, title, shown, tables, axis.name)


def of_curve(curve: Curve) -> Summary:
    """Its points, with the parameters that vary along it."""
    run, points = curve.points[0].run, curve.points
    names = (
        x
        for x, first in points[0].parameters.items()
        if any(p.parameters[x] != first for p in points)
    )
    axes = [quantity(run, name, [point.value(name) for point in points]) for name in names]
    rows = [_cycle_row(x) for x in points] if hasattr(points[0], "period") else _rows(points)
    rows = [_position(point, *axes) | row for point, row in zip(points, rows, strict=True)]
    return Summary([_heading("Curve", run)], [TextTable("", rows)], ())


def of_map(chart: Map) -> Summary:
    axis = quantity(chart.run, chart.parameter, chart.range)
    across = quantity(chart.run, chart.across, chart.across_range)
    tables = [
        TextTable("Fold curves", [_curve_row(curve, axis, across) for curve in chart.curves]),
        TextTable("Cusps", [_landmark(cusp, axis, across) for cusp in chart.cusps]),
    ]
    for kind, curves in chart.by_kind().items():
        if curves and kind != "fold":
            title = f"Curves of {_TITLES[kind] if kind == 'hopf' else _TITLES[kind].lower()} points"
            tables.append(TextTable(title, [_curve_row(curve, axis, across) for curve in curves]))
    for title, states in ("Folds asked for", chart.at), ("Hopf points asked for", chart.hopfs_at):
        if states:
            tables.append(TextTable(title, [_landmark(state, axis, across) for state in states]))
    points = [point for curve in chart.boundaries() for point in curve.points]
    title = f"Map over {_span(axis, chart.range)} and {_span(across, chart.across_range)}"
    return _of_result(chart, title, points, tables, axis.name, across.name)


def _of_result(
    result: Result, title: str, states: Sequence[State], tables: list[TextTable], *varied: str
) -> Summary:
    lines = [_heading(title, result.run), *_fixed_parameters(result.run, states, varied)]
    if not result.complete:
        lines.append("Incomplete: this is only what the run had reached.")
    return Summary(lines, tables, result.run.warnings)


def _heading(title: str, run: Run) -> str:
    return f"{title}: {run.model.get('name')} ({answer(run)})"


def _span(axis: Quantity, ends: tuple[float, float]) -> str:
    return f"{axis.name} = {ends[0] / axis.size:.6g} to {axis.format(ends[1])}"


def _fixed_parameters(run: Run, states: Sequence[State], varied: Sequence[str] = ()) -> list[str]:
    """A line with the parameters that all the states share, if there are any."""
    fixed = [
        f"{name} = {_parameter(run, name, value)}"
        for name, value in (states[0].parameters.items() if states else ())
        if name not in varied and all(state.parameters.get(name) == value for state in states)
    ]
    return [", ".join(fixed)] if fixed else []


def _parameter(run: Run, name: str, value: Any) -> str:
    if isinstance(value, tuple | list):
        return "(" + ", ".join(_parameter(run, name, item) for item in value) + ")"
    return value if isinstance(value, str) else quantity(run, name, [value]).format(value)


def _curve_row(curve: Curve, *axes: Quantity) -> dict[str, str]:
    row = {}
    for axis in axes:
        values = [axis.of(point) for point in curve.points]
        row[axis.label] = f"{min(values):.6g} to {max(values):.6g}" if values else ""
    return row | {"shape": "isola" if curve.closed else "", "points": str(len(curve.points))}


def _position(state: State, *axes: Quantity) -> dict[str, str]:
    return {axis.label: f"{axis.of(state):.6g}" for axis in axes}


def _landmark(state: State, axis: Quantity, *across: Quantity) -> dict[str, str]:
    """The row of a fold or other special point."""
    row = _position(state, axis, *across)
    if state.parameter_error is not None:
        row[axis.label] += f" ± {state.parameter_error / axis.size:.2g}"
    if state.fit_interval:
        row["95 % by the fit"] = " to ".join(f"{x / axis.size:.4g}" for x in state.fit_interval)
    flag = "" if state.resolved is None or state.resolved else "unresolved"
    return row | _means(state) | {"frequency": _number(state.frequency, 4), "note": flag}


def _means(state: State) -> dict[str, str]:
    errors = state.standard_error or {}
    if state.number and state.number_error and (errors or state.number_error > 1e-3):
        errors = {"number": state.number * state.number_error} | errors
    return {
        label(state, name): _number(mean, 5)
        + (f" ± {errors[name]:.2g}" if name in errors and math.isfinite(mean) else "")
        for name, mean in state.levels.items()
        if [name] != list(state.fractions or ())  # which is 1
    }


def _rows(states: Sequence[State]) -> list[dict[str, str]]:
    """The answers first. The mesh's own numbers follow only where a warning refers to them."""
    rows = [_row(state) for state in states]
    leaks = any(state.leak > LEAK_TOLERANCE for state in states)
    # A mesh that follows the density is negative only beside a pile-up, which does no harm.
    rings = any(s.negative_mass > NEGATIVE_TOLERANCE and s.run.has_fixed_mesh for s in states)
    for row, state in zip(rows, states, strict=True):
        if state.run.is_counted and state.run.method == "fem":
            row["beyond the box"] = _number(max(state.leak, 0), 1)
        elif leaks:
            row |= {"mass": _number(state.mass, 5), "leak": _number(state.leak, 2)}
        if rings:
            row["negative mass"] = _number(state.negative_mass, 2)
    return rows


def _row(state: State) -> dict[str, str]:
    row = {in_time(state.run, "time"): _number(state.time, 6)} | _means(state)
    if state.run.method != "homogeneous":
        row |= _cvs(state.cv, state.cv_error if state.standard_error else None)
    stability = {None: "", True: "stable", False: "unstable"}[state.stable]
    row["stability"] = "never mix" if state.unmixed and state.stable is not False else stability
    row[in_time(state.run, "relaxation time")] = _relaxation(state)
    growth = state.growth_rate if abs(state.growth_rate) > _ROUND_OFF else 0
    row[in_time(state.run, "growth rate", -1)] = _number(growth, 5)
    return row | {"error": _number(state.error, 2)}


def _relaxation(state: State) -> str:
    if state.relaxation_time is None:
        return ""
    text, error = _number(state.relaxation_time, 4), state.relaxation_error or 0
    if state.relaxation_is_bound:
        return f"over {text}"
    return f"{text} ± {error * state.relaxation_time:.2g}" if error > 1e-3 else text


def _number(value: float | None, digits: int) -> str:
    text = "" if value is None else f"{value:.{digits}g}"
    return {"inf": "infinite", "nan": "unknown"}.get(text, text)
