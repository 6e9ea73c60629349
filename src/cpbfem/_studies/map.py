"""Bistability maps: folds as two parameters vary."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Unpack

import numpy as np

from .._continuation.axis import Axis
from .._continuation.tracer import LONGEST_STEP
from .._errors import InputError, SolveError
from .._model.model import Model
from .._population import kinetics
from .._results.quantities import parameter_value
from .._results.results import Diagram, Map
from .._settings import Options
from .branch import Tracing, conclude, read_axis, refuse_cells
from .explorer import Explorer
from .job import Job

# The diagrams whose folds start the curves, as (the axis varied, where the other is held).
# A curve that meets none of them is a loop within one half of the map.
_SLICES = (0, 0.0), (0, 1.0), (0, 0.5), (1, 0.0), (1, 1.0)


def map(
    model: Model,
    parameter: str,
    range: Sequence[float | str],
    across: str,
    across_range: Sequence[float | str],
    *,
    at: Iterable[float | str] = (),
    **options: Unpack[Options],
) -> Map:
    """The curves of folds over two parameters, which bound the bistable region. Collective.

    Args:
        parameter, range: The horizontal axis, as for `branch`.
        across, across_range: The vertical axis.
        at: Values of `across` at which to give every fold exactly.
    """
    axes = read_axis(model, parameter, range), read_axis(model, across, across_range, at)
    names = [axis.name for axis in axes]
    if names[0] == names[1] or any(
        name.partition(".")[0] == other for name, other in (names, names[::-1])
    ):
        raise InputError(f"{' and '.join(names)} are the same parameter. Give two different ones.")
    request = {"study": "map", "at": list(axes[1].marks)}
    job = Job(model, options, request | {"axes": [[a.name, a.low, a.high] for a in axes]})
    refuse_cells(job)
    kinetics.check_signs(model.set(**{a.name: (a.low + a.high) / 2 for a in axes}))
    return job.execute(lambda: _compute(job, axes))


def _compute(job: Job, axes: tuple[Axis, Axis]) -> Map:
    mapping = _Mapping(job, axes)
    if job.previous is not None:
        mapping.resume(job.previous)
    elif job.settings.method != "homogeneous":
        beside = _Mapping(job.beside("homogeneous"), axes)
        for _ in beside.advance():
            pass
        mapping.homogeneous = replace(beside.result(), complete=not beside.explorer.failures)
    for _ in mapping.advance():
        job.reach(mapping.so_far)
    job.reach(mapping.so_far)
    if not any(diagram.branches for diagram in mapping.slices):
        raise SolveError(" ".join([*mapping.explorer.notes[:1], "Check the rates and the ranges."]))
    return conclude(job, mapping.explorer, mapping.result())


class _Mapping:
    def __init__(self, job: Job, axes: tuple[Axis, Axis]) -> None:
        self.job, self.axes, self.population = job, axes, job.population()
        self.explorer = Explorer(job, job.model, self.population, axes, LONGEST_STEP)
        self.slices: list[Diagram] = []
        self.homogeneous: Map | None = None
        self._unfinished: Diagram | None = None
        self._tracing: Tracing | None = None

    def advance(self) -> Iterator[None]:
        yield from self.explorer.advance()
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
            self._sow(tracing)
            yield from self.explorer.advance()

    def _sow(self, tracing: Tracing) -> None:
        """A fold's null vector is the direction of the diagram there."""
        fronts, failures = [], list(tracing.explorer.failures)
        held = 1 - [axis.name for axis in self.axes].index(tracing.axis.name)
        diagram = tracing.diagram()
        for fold, direction in tracing.explorer.directions("fold"):
            if fold.resolved is False:
                self.job.warn(
                    f"The unresolved fold at {self.explorer.place(fold)} is not followed."
                )
                continue
            solution = self.population.restore(self.job.model.set(**fold.parameters), fold)
            try:
                fronts += self.explorer.fronts_at(solution, np.eye(2)[held], direction[:-1])
            except SolveError as error:
                failures.append(
                    f"The fold at {self.explorer.place(fold)} cannot be followed: {error}."
                )
        self.explorer.fronts += fronts
        self.explorer.failures += failures
        name = self.axes[held].name
        where = self.job.show(name, tracing.model._value(name))
        self.explorer.notes += [f"With {where}: {note}" for note in tracing.explorer.notes]
        self.slices.append(replace(diagram, homogeneous=None))
        self._tracing = self._unfinished = None

    def result(self) -> Map:
        first, second = self.axes

        def ordered(kind: str) -> tuple:
            states = self.explorer.of_kind(kind)
            return tuple(
                sorted(states, key=lambda s: [parameter_value(s, a.name) for a in (second, first)])
            )

        return Map(
            parameter=first.name,
            range=(first.low, first.high),
            across=second.name,
            across_range=(second.low, second.high),
            curves=self.explorer.curves(),
            cusps=ordered("cusp"),
            at=ordered("at"),
            slices=tuple(diagram for diagram in self.slices if diagram.parameter == first.name),
            homogeneous=self.homogeneous,
            _run=self.job.run,
        )

    def so_far(self) -> Map:
        unfinished = self._tracing.so_far() if self._tracing else self._unfinished
        checkpoint = self.explorer.checkpoint() | {"slices": self.slices, "unfinished": unfinished}
        return replace(self.result(), complete=False, _checkpoint=checkpoint)

    def resume(self, previous: Map) -> None:
        assert previous._checkpoint is not None
        self.explorer.resume(previous._checkpoint)
        self.slices, self._unfinished = (previous._checkpoint[k] for k in ("slices", "unfinished"))
        self.homogeneous = previous.homogeneous
