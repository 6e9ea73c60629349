"""Bistability maps: bifurcations as two parameters vary."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain, pairwise
from typing import Unpack

import numpy as np

from .._continuation.axis import Axis
from .._continuation.tracer import LONGEST_STEP
from .._errors import InputError, SolveError
from .._model.model import Model, cell_model
from .._parallel import on_root
from .._population import kinetics
from .._population.equilibrium import Equilibria
from .._population.solution import Solution
from .._records.results import Diagram, Map
from .._records.state import State
from .._results import results as views
from .._settings import Options
from . import cautions
from .branch import Tracing, conclude, read_axis, refuse_cells
from .explorer import Explorer
from .job import Job

# The diagrams whose special points start the curves, as (the axis varied, where the other is held).
# A curve that meets none of them is a loop within one half of the map.
_SLICES = (0, 0.0), (0, 1.0), (0, 0.5), (1, 0.0), (1, 1.0)
_KINDS = "fold", "hopf", "invasion", "branch point"


def map(
    model: Model,
    parameter: str,
    range: Sequence[float | str],
    across: str,
    across_range: Sequence[float | str],
    *,
    at: Iterable[float | str] = (),
    **options: Unpack[Options],
) -> views.Map:
    """The curves of bifurcations over two parameters, which bound the bistable region. Collective.

    Args:
        parameter, range: The horizontal axis, as for `branch`.
        across, across_range: The vertical axis.
        at: Values of `across` at which to give every fold and Hopf point exactly.
    """
    cell = cell_model(model)
    axes = read_axis(cell, parameter, range), read_axis(cell, across, across_range, at)
    names = [axis.name for axis in axes]
    if names[0] == names[1] or any(
        name.partition(".")[0] == other for name, other in (names, names[::-1])
    ):
        raise InputError(f"{' and '.join(names)} are the same parameter. Give two different ones.")
    request = {"study": "map", "at": list(axes[1].marks)}
    job = Job(cell, options, request | {"axes": [[a.name, a.low, a.high] for a in axes]})
    refuse_cells(job)
    kinetics.check_signs(cell.set(**{a.name: (a.low + a.high) / 2 for a in axes}))
    return job.execute(lambda: _compute(job, axes))


def _compute(job: Job, axes: tuple[Axis, Axis]) -> Map:
    mapping = _Mapping(job, axes)
    if job.previous is not None:
        mapping.resume(job.previous)
    elif job.settings.method != "homogeneous":
        beside = _Mapping(job.beside("homogeneous"), axes)
        for _ in beside.advance():
            pass
        failed = any(explorer.failures for explorer in beside.explorers.values())
        mapping.homogeneous = replace(beside.result(), complete=not failed)
    for _ in mapping.advance():
        job.reach(mapping.so_far)
    job.reach(mapping.so_far)
    if not any(diagram.branches for diagram in mapping.slices):
        raise SolveError(" ".join([*mapping.folds.notes[:1], "Check the rates and the ranges."]))
    for text in on_root(job.comm, lambda: cautions.extinctions(job, axes[0])):
        job.warn(text)
    return conclude(job, list(mapping.explorers.values()), mapping.result())


class _Mapping:
    def __init__(self, job: Job, axes: tuple[Axis, Axis]) -> None:
        self.job, self.axes, self.population = job, axes, job.population(tracing=True)
        unmarked = axes[0], replace(axes[1], marks=())
        self.explorers = {
            kind: Explorer(job, job.model, self.population, along, 1.5 * LONGEST_STEP, kind)
            for kind, along in zip(_KINDS, (axes, axes, unmarked, unmarked), strict=True)
        }
        self.folds = self.explorers["fold"]
        self.slices: list[Diagram] = []
        self.homogeneous: Map | None = None
        self._unfinished: Diagram | None = None
        self._tracing: Tracing | None = None

    def advance(self) -> Iterator[None]:
        yield from self._follow()
        for varied, level in _SLICES[len(self.slices) :]:
            axis, held = replace(self.axes[varied], marks=()), self.axes[1 - varied]
            model = self.job.model.set(**{held.name: held.value(level)})
            self._tracing = tracing = Tracing(
                self.job, model, self.population, axis, 2 * LONGEST_STEP
            )
            if self._unfinished is None:
                tracing.plan()
            else:
                tracing.resume(self._unfinished)
            yield from tracing.advance(whole=True)
            self._finish(tracing)
            yield from self._follow()

    def _follow(self) -> Iterator[None]:
        for explorer in self.explorers.values():
            yield from explorer.advance()

    def _finish(self, tracing: Tracing) -> None:
        self._sow(diagram := tracing.diagram(), tracing.explorer.directions("fold"))
        name = next(axis.name for axis in self.axes if axis.name != tracing.axis.name)
        where = self.job.show(name, tracing.model.value(name))
        self.folds.notes += [f"With {where}: {note}" for note in tracing.explorer.notes]
        self.folds.failures += tracing.explorer.failures
        self.slices.append(replace(diagram, homogeneous=None))
        self._tracing = self._unfinished = None

    def _sow(self, diagram: Diagram, folds: Sequence[tuple[State, list[float]]] = ()) -> None:
        """Start a curve at each special point. A fold's null vector is the diagram's direction."""
        heading = np.array([axis.name != diagram.parameter for axis in self.axes], dtype=float)
        starts = [("fold", fold, direction[:-1]) for fold, direction in folds]
        for hopf in diagram.hopfs:
            starts.append(("hopf", hopf, [0, hopf.frequency or 0]))
        for kind in _KINDS[2:]:
            starts += [(kind, state, [0, 0]) for state in diagram.special()[kind]]
        for kind, state, null in starts:
            explorer, name = self.explorers[kind], kind.replace("hopf", "Hopf point")
            place = explorer.place(state)
            if state.resolved is False:
                self.job.warn(f"The unresolved {name} at {place} is not followed.")
                continue
            try:
                if solution := self._start(kind, state, diagram):
                    explorer.fronts += explorer.fronts_at(solution, heading, null)
            except SolveError as error:
                explorer.failures.append(f"The {name} at {place} cannot be followed: {error}.")

    def _start(self, kind: str, state: State, diagram: Diagram) -> Solution | None:
        """At a crossing, a stable state beside it. One without any bounds no stable region."""
        if kind in _KINDS[:2]:
            return self.population.restore(self.job.model.set(**state.parameters), state)
        for curve in diagram.branches:
            for a, b in chain(pairwise(curve.points), pairwise(curve.points[::-1])):
                if a is state and b.stable:
                    equilibria = Equilibria(self.population, "newton", self.job.report)
                    means = b.means
                    return equilibria.near(self.job.model.set(**b.parameters), means)
        return None

    def result(self) -> Map:
        first, second = self.axes

        self.folds.drop_wiggles()

        def ordered(curves: str, kind: str) -> tuple:
            states = self.explorers[curves].of_kind(kind)
            return tuple(sorted(states, key=lambda s: [s.value(a.name) for a in (second, first)]))

        return Map(
            parameter=first.name,
            range=(first.low, first.high),
            across=second.name,
            across_range=(second.low, second.high),
            curves=self.folds.curves(),
            cusps=ordered("fold", "cusp"),
            at=ordered("fold", "at"),
            hopf_curves=self.explorers["hopf"].curves(),
            hopfs_at=ordered("hopf", "at"),
            invasion_curves=self.explorers["invasion"].curves(),
            branch_point_curves=self.explorers["branch point"].curves(),
            slices=tuple(diagram for diagram in self.slices if diagram.parameter == first.name),
            homogeneous=self.homogeneous,
            run=self.job.run,
        )

    def so_far(self) -> Map:
        unfinished = self._tracing.so_far() if self._tracing else self._unfinished
        checkpoint = self.folds.checkpoint() | {"slices": self.slices, "unfinished": unfinished}
        checkpoint |= {kind: self.explorers[kind].checkpoint() for kind in _KINDS[1:]}
        return replace(self.result(), complete=False, checkpoint=checkpoint)

    def resume(self, previous: Map) -> None:
        assert previous.checkpoint is not None
        self.folds.resume(previous.checkpoint)
        self.slices, self._unfinished = (previous.checkpoint[k] for k in ("slices", "unfinished"))
        self.homogeneous = previous.homogeneous
        if "hopf" in previous.checkpoint:
            for kind in _KINDS[1:]:
                self.explorers[kind].resume(previous.checkpoint[kind])
        else:  # the first format followed only folds
            for diagram in self.slices:
                self._sow(diagram)
