"""Identical cells in time. This is in contents and not their logarithms, so they may be zero.

In each vector the contents are followed by the medium, the fractions and any number's logarithm.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import Any
from warnings import catch_warnings

import numpy as np

from ..._errors import BelowZero, FaultyRates, Unlimited
from ..._parallel import from_root
from .. import CellModel
from ..surroundings import at_levels, coordinates_of
from .faults import below_zero, negative_events_in_states

NEGLIGIBLE = 1e-30  # far below one molecule in any unit: a rise from zero is followed from here
_LEAST, _HUGE = 1e-140, 1e100  # between which any other content is followed
_JUMP = 1e-11  # of the time, within which a jump of a rate is located
_CRAWL = 1e-7  # of the time so far: the steps of a rise from zero are far longer
_PATIENCE = 20_000  # steps, several times what a rise from zero takes

type ModelAt = Callable[[float], CellModel]
type Stretch = tuple[float, float, ModelAt]  # its ends, and the model within
type Steps = Iterator[tuple[float, np.ndarray]]  # the time and the levels after each


def course(
    comm: Any,
    stretches: Iterable[Stretch],
    x: np.ndarray,
    tolerance: float,
    longest: float = np.inf,
) -> Steps:
    """Collective. From the levels x. Each stretch ends with a step."""

    def checked(x: np.ndarray) -> Steps:
        for stretch in stretches:
            noted, end, model_at = stretch
            model = model_at(noted)
            first = np.r_[x[: _amounts(model)], coordinates_of(model, x)[_amounts(model) :]]
            for count, (time, reached) in enumerate(_steps(stretch, first, tolerance, longest), 1):
                _check(model_at(time), time, reached)
                yield time, (x := _levels(model, reached))
                if count % _PATIENCE == 0:
                    if time - noted < 1e-3 * (end - stretch[0]):
                        raise FaultyRates(f"at t = {time:.4g} a rate keeps jumping back and forth")
                    noted = time

    return from_root(comm, checked(x))


def _amounts(model: CellModel) -> int:
    return len(model.species) + len(model.definition.outside)


@np.errstate(over="ignore")
def _levels(model: CellModel, x: np.ndarray) -> np.ndarray:
    """A step may overshoot zero."""
    return np.r_[np.maximum(x[: _amounts(model)], 0), np.exp(x[_amounts(model) :])]


def _steps(stretch: Stretch, x: np.ndarray, tolerance: float, longest: float) -> Steps:
    """LSODA, whose high orders follow the powers of time in which a cascade rises from zero."""
    from scipy.integrate import LSODA

    begin, end, model_at = stretch

    def speed(elapsed: float, x: np.ndarray) -> np.ndarray:
        return _speed(model_at(begin + elapsed), begin + elapsed, x)

    while begin < end:
        # Time counts from here, or rounding would swallow the first steps of a rise.
        floors, peaks = np.where(x > 0, _LEAST, NEGLIGIBLE), x
        floors[_amounts(model_at(begin)) :] = tolerance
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
    """The power law is the same for all identical cells, also in the limit of no contents."""
    if model.definition.is_power_law:
        return float(model.mean_division_rate())
    return float(model.ramped().division_rate(x[:, None], x)[0])


def _speed(model: CellModel, time: float, x: np.ndarray) -> np.ndarray:
    model, held = _cells_at(model, x)
    parts, division = model.definition, division_rate(model, held)
    speeds = model.tabulated([*parts.rates, *parts.medium_rates, *parts.fraction_rates], held, held)
    speeds[: len(held)] -= division * parts.dilution * x[: len(held)]
    if parts.counts:
        speeds = np.append(speeds, (parts.offspring - 1) * division - model.death_rate(held, held))
    if not np.isfinite(speeds).all():
        name = parts.levels[np.isfinite(speeds).argmin()]
        raise FaultyRates(f"at t = {time:.4g} the rate of {name} is not a finite number")
    return speeds


def _cells_at(model: CellModel, x: np.ndarray) -> tuple[CellModel, np.ndarray]:
    """The model that identical cells follow, and their contents."""
    return at_levels(model.of_identical_cells().ramped(), _levels(model, x))


def _check(model: CellModel, time: float, x: np.ndarray) -> None:
    parts, amounts = model.definition, x[: _amounts(model)]
    if parts.uses_number and _levels(model, x)[-1] > _HUGE:
        raise Unlimited(f"by t = {time:.4g} the culture grows without limit")
    if amounts.max() > _HUGE:
        name = parts.levels[amounts.argmax()]
        raise FaultyRates(f"at t = {time:.4g} the contents of {name} grow without bound")
    placed, held = at_levels(model.ramped(), _levels(model, x))
    if fault := negative_events_in_states(placed, held):
        raise FaultyRates(f"at t = {time:.4g} {fault}")
    model = _cells_at(model, x)[0]
    if amounts.min() < 0 and (fault := below_zero(model, held, amounts < 0)):
        raise BelowZero(f"at t = {time:.4g} {fault}")
