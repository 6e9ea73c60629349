"""The paper's figures, each with the table of what it shows."""

from collections.abc import Callable
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
import pandas
from matplotlib.figure import Figure

from ..._results.figures.canvas import GREY, PALETTE, ResultFigure, tidy
from ..._results.state import State
from . import computations
from .claims import SYMBOLS, Results, edge, micromolar
from .computations import key

Drawing = tuple[Figure, pandas.DataFrame]
_TITLES = {
    "published": "as published, λ = 5",
    "converged": "mesh-converged, λ = 5",
    "untruncated": "untruncated",
}


def _panels(rows: int, columns: int, title: str, size: float = 3.5, **shared: Any) -> Any:
    figsize = size * columns, 0.95 * size * rows + 0.4
    figure = Figure(figsize=figsize, dpi=200, layout="constrained")
    figure.suptitle(title, fontsize="medium")
    axes = figure.subplots(rows, columns, squeeze=False, **shared)
    for ax in axes.flat:
        tidy(ax)
    return figure, axes


def _table(results: dict[str, Any]) -> pandas.DataFrame:
    frames = [result.to_pandas().assign(run=name) for name, result in results.items()]
    return pandas.concat(frames, ignore_index=True)


def _densities(states: dict[str, State]) -> pandas.DataFrame:
    frames = []
    for name, state in states.items():
        contents, density = state.density()
        x, y = np.meshgrid(*contents, indexing="ij")
        columns = {"x": x.ravel(), "y": y.ravel(), "density": density.ravel()}
        frames.append(pandas.DataFrame({"panel": name, **columns}))
    return pandas.concat(frames, ignore_index=True)


def _homogeneous(results: Results) -> Drawing:
    figure = ResultFigure(7.4, 3.8)
    axes = [tidy(ax) for ax in figure.subplots(1, 2)]
    diagrams = {
        f"β = {b}": results[key("diagram", "homogeneous", beta=b)] for b in computations.BETAS
    }
    for label, diagram in diagrams.items():
        diagram.plot(axes, label=label)
    figure.suptitle("Fig. 2: a homogeneous population", fontsize="medium")
    return figure, _table(diagrams)


def _snapshots(results: Results) -> Drawing:
    answers = "published", "untruncated"
    figure, axes = _panels(
        2, len(computations.TIMES), "Fig. 3: the density at 165 µM, f = 0.5, m = 2", 2.9
    )
    states = {}
    for row, answer in zip(axes, answers, strict=True):
        trajectory = results[key("time", answer, iptg=computations.IPTGS[-1], m=2)]
        for ax, state in zip(row, trajectory.states, strict=True):
            state.plot(ax, log=False)
            ax.set_title(f"t = {state.time:g}, {_TITLES[answer]}", fontsize="small")
            states[f"{answer} t={state.time:g}"] = state
    return figure, _densities(states)


def _steady_densities(results: Results) -> Drawing:
    title = "Fig. 4: steady densities, m = 2, λ = 5 (the paper does not list its values of IPTG)"
    figure, axes = _panels(len(computations.IPTGS), len(computations.FRACTIONS), title, 3.2)
    states = {}
    for row, iptg in zip(axes, computations.IPTGS, strict=True):
        for ax, f in zip(row, computations.FRACTIONS, strict=True):
            state = results[key("steady", "converged", iptg=iptg, m=2, f=f)]
            state.plot(ax, log=False)
            ax.set_title(name := f"{micromolar(state):g} µM, f = {f}", fontsize="small")
            states[name] = state
    return figure, _densities(states)


def _family(number: int, results: Results) -> Drawing:
    name, values = computations.FAMILIES[number]
    figure = ResultFigure(10.5, 4.1)
    diagrams = {}
    for ax, answer in zip(figure.subplots(1, 3, sharey=True), computations.ANSWERS, strict=True):
        for value in values:
            diagram = results[key("diagram", answer, **{name: value})]
            label = f"{SYMBOLS[name]} = {value}"
            diagram.plot(tidy(ax), species="x", label=label, homogeneous=value == values[1])
            diagrams[f"{answer} {label}"] = diagram
        ax.set_title(_TITLES[answer], fontsize="small")
    # The legend is that of the last panel drawn, which may lack the others' markers.
    pairs = (zip(*ax.get_legend_handles_labels(), strict=True) for ax in figure.axes)
    entries = {label: handle for handle, label in chain(*pairs)}
    entries = dict(sorted(entries.items(), key=lambda entry: "=" not in entry[0]))
    figure.legends.clear()
    style = {"frameon": False, "fontsize": "small", "ncols": -(-len(entries) // 2)}
    figure.legend(entries.values(), entries, loc="outside lower center", **style)
    figure.suptitle(f"Fig. {number}: the effect of {SYMBOLS[name]}", fontsize="medium")
    return figure, _table(diagrams)


def _stability(results: Results) -> Drawing:
    pairs = results[key("step", "converged")]
    title = "Fig. 6: a step from 10 to 11 µM, and the eigenvalues at 10 µM (f = 0.5, λ = 5)"
    figure, axes = _panels(2, len(pairs), title, 3.2)
    tables: dict[str, Any] = {}
    for (above, below), (state, trajectory) in zip(axes.T, pairs, strict=True):
        trajectory.plot(above, log=True)
        name = f"⟨x⟩ = {state.mean['x']:.4g}"
        above.set_title(
            f"from {name}: {'stable' if state.stable else 'unstable'}", fontsize="small"
        )
        values = np.array(state.eigenvalues or ())
        below.axvline(0, color=GREY, linewidth=0.8)
        below.plot(values.real, values.imag, "o", color=PALETTE[0])
        below.set(xlabel="real part", ylabel="imaginary part", xlim=(-1.1, 0.3), ylim=(-0.5, 0.5))
        tables |= {f"state {name}": state, f"from {name}": trajectory}
    return figure, _table(tables)


def _domains(results: Results) -> Drawing:
    figure, ((left, right),) = _panels(1, 2, "The window against the domain λ, at f = 0.25", 4.2)
    answers = {f"λ = {end}": computations.domain_answer(end) for end in computations.DOMAINS}
    diagrams = {label: results[key("diagram", answer, f=0.25)] for label, answer in answers.items()}
    for end, (label, diagram), colour in zip(
        computations.DOMAINS, diagrams.items(), PALETTE, strict=False
    ):
        diagram.plot(left, species="x", label=label, color=colour, homogeneous=False)
        low, high = edge(diagram, high=False), edge(diagram, high=True)
        if high is None:
            right.annotate("no fold", (end, 37.5), color=colour, ha="center", fontsize="small")
        else:
            window = [micromolar(low) if low else 0, micromolar(high)]
            right.plot([end, end], window, "o-", color=colour, linewidth=3)
    diagrams["untruncated"] = whole = results[key("diagram", "untruncated", f=0.25)]
    whole.plot(left, species="x", label="untruncated", color="black", homogeneous=False)
    right.set(xlabel="λ", ylabel="bistable window of iptg (µM)", xscale="log", xlim=(3.4, 18))
    right.set_xticks(computations.DOMAINS, map(str, computations.DOMAINS))
    right.minorticks_off()
    return figure, _table(diagrams)


def _map(results: Results) -> Drawing:
    chart = results[key("map", "converged")]
    figure = chart.plot()
    figure.suptitle("Where the toggle is bistable, at λ = 5", fontsize="medium")
    return figure, _table({"converged": chart, "homogeneous": chart.homogeneous})


FIGURES: dict[int, Callable[[Results], Drawing]] = {
    n: partial(_family, n) for n in computations.FAMILIES
}
FIGURES |= {2: _homogeneous, 3: _snapshots, 4: _steady_densities, 6: _stability}
FIGURES |= {9: _domains, 10: _map}
