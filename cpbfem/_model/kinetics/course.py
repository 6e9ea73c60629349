"""Identical cells in time. This is in contents and not their logarithms, so they may be zero."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any
from warnings import catch_warnings

import numpy as np

from ..._errors import BelowZero, FaultyRates
from ..._parallel import from_root
from .. import CellModel
from .faults import negative_bursts

NEGLIGIBLE = 1e-30  # far below one molecule in any unit: a rise from zero is followed from here
_LEAST, _HUGE = 1e-140, 1e100  # between which any other content is followed
_JUMP = 1e-11  # of the time, within which a jump of a rate is located
_CRAWL = 1e-7  # of the time so far: the steps of a rise from zero are far longer
_PATIENCE = 20_000  # steps, several times what a rise from zero takes

type ModelAt = Callable[[float], CellModel]
type Stretch = tuple[float, float, ModelAt]  # its ends, and the model within
type Steps = Iterator[tuple[float, np.ndarray]]  # the time and the contents after each


def course(
    comm: Any,
    stretches: Iterable[Stretch],
    x: np.ndarray,
    tolerance: float,
    longest: float = np.inf,
) -> Steps:
    """Collective. Each stretch ends with a step."""

    def checked(x: np.ndarray) -> Steps:
        for stretch in stretches:
            noted, end, model_at = stretch
            for count, (time, reached) in enumerate(_steps(stretch, x, tolerance, longest), 1):
                _check(model_at(time), time, reached)
                yield time, (x := np.maximum(reached, 0))
                if count % _PATIENCE == 0:
                    if time - noted < 1e-3 * (end - stretch[0]):
                        raise FaultyRates(f"at t = {time:.4g} a rate keeps jumping back and forth")
                    noted = time

    return from_root(comm, checked(x))


def _steps(stretch: Stretch, x: np.ndarray, tolerance: float, longest: float) -> Steps:
    """LSODA, whose high orders follow the powers of time in which a cascade rises from zero."""
    from scipy.integrate import LSODA

    begin, end, model_at = stretch

    def speed(elapsed: float, x: np.ndarray) -> np.ndarray:
        return _speed(model_at(begin + elapsed), begin + elapsed, x)

    while begin < end:
        # Time counts from here, or rounding would swallow the first steps of a rise.
        floors, peaks = np.where(x > 0, _LEAST, NEGLIGIBLE), x
        solver = LSODA(speed, 0, x, end - begin, max_step=longest, rtol=tolerance, atol=floors)
        while solver.status == "running":
            before = solver.t
            with catch_warnings(action="ignore"):  # of a failure, which the status tells
                solver.step()
            x, peaks = solver.y, np.maximum(peaks, solver.y)
            yield end if solver.status == "finished" else begin + solver.t, x
            stalled = solver.t - before <= min(_JUMP * end / 100, _CRAWL * solver.t)
            falls_back = (floors == NEGLIGIBLE) & (x > 0) & (x < 1e-18) & (peaks > 1e-15)
            if stalled or falls_back.any():
                break
        if solver.status == "finished":
            return
        # No step is accurate for a content that is zero where its rate jumps, so step across.
        x = x + min(_JUMP * end, end - begin - solver.t) * speed(solver.t, x)
        begin = min(begin + solver.t + _JUMP * end, end)
        yield begin, x


def division_rate(model: CellModel, x: np.ndarray) -> float:
    """The power law is 1 for identical cells, also in the limit of no contents."""
    if model.definition.is_power_law:
        return 1.0
    return float(model.ramped().division_rate(x[:, None], x)[0])


def _speed(model: CellModel, time: float, x: np.ndarray) -> np.ndarray:
    held = np.maximum(x, 0)  # a step may overshoot zero
    dilution = division_rate(model, held) * model.definition.dilutes
    speeds = model.ramped().rates(held[:, None], held)[:, 0] - dilution * x
    if not np.isfinite(speeds).all():
        name = model.species[np.isfinite(speeds).argmin()]
        raise FaultyRates(f"at t = {time:.4g} the rate of {name} is not a finite number")
    return speeds


def _check(model: CellModel, time: float, x: np.ndarray) -> None:
    if x.max() > _HUGE:
        name = model.species[x.argmax()]
        raise FaultyRates(f"at t = {time:.4g} the contents of {name} grow without bound")
    held = np.maximum(x, 0)
    if fault := negative_bursts(model, held[:, None], held):
        raise FaultyRates(f"at t = {time:.4g} {fault}")
    if x.min() < 0 and (falling := (x < 0) & (model.rates(held[:, None], held)[:, 0] < 0)).any():
        name = model.species[falling.argmax()]
        raise BelowZero(f"at t = {time:.4g} the rate of {name} drives contents below zero")
