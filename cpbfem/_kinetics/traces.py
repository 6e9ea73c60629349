"""A start from zero, for methods that measure contents against their means.

A species that starts at zero gets a trace instead, too little to move identical cells.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from .._errors import InputError
from .._model import CellModel, apply, number
from .course import NEGLIGIBLE, Stretch, course

_SHARES = 1e-4, 1e-5, 1e-6, 1e-8, 1e-12, 1e-20  # of a species' least content at the times asked for
_BIAS = 2e-4  # that a trace may leave in a mean, a tenth of the usual tolerance
_INSTANT = 1e-3  # of the time to the first state asked for
_TOLERANCE = 1e-6


class Traces(NamedTuple):
    contents: np.ndarray  # to start from
    empty_until: np.ndarray  # the time up to which each species is truly zero; -1 if it never is
    supply: np.ndarray  # a rate that keeps up the trace of a species that stays zero for a while
    absent: np.ndarray  # whether it stays zero throughout

    def applied(self, model: CellModel) -> CellModel:
        rates = list(model.definition.rates)
        for i in np.flatnonzero(self.supply):
            supply = number(self.supply[i])
            rates[i] = supply if self.absent[i] else apply("+", rates[i], supply)
        return model.with_rates(*rates) if self.supply.any() else model

    def within(self, stretch: Stretch) -> Stretch:
        begin, end, model_at = stretch
        return begin, end, lambda time: self.applied(model_at(time))


def traces(stretches: Sequence[Stretch], start: np.ndarray, stops: Sequence[float]) -> Traces:
    """The largest traces that change nothing at the times `stops`, which are above zero."""
    times, path = map(
        np.array, zip((0.0, start), *course(stretches, start, _TOLERANCE), strict=True)
    )
    exact, zero = _at(stops, zip(times, path, strict=True)), start == 0
    empty = np.logical_and.accumulate(path == 0)
    empty_until = np.where(empty, times[:, None], -1).max(axis=0)
    waits = empty_until > _INSTANT * stops[0]
    _check_division(model := stretches[0][2](0), waits)
    least = np.where(exact > 1e6 * NEGLIGIBLE, exact, np.inf).min(axis=0)
    least = np.where(least < np.inf, least, NEGLIGIBLE)
    for share in _SHARES:
        trace = 10 ** np.floor(np.log10(share * least))
        supply = waits * trace / 10 ** np.ceil(np.log10(max(stops[-1], 1)))
        found = Traces(np.where(zero, trace, start), empty_until, supply, empty[-1])
        reached = _at(stops, course(map(found.within, stretches), found.contents, _TOLERANCE))
        allowed = _BIAS * np.maximum(exact, least) + 1e6 * NEGLIGIBLE
        if not (moved := (np.abs(reached - exact) > allowed).any(axis=0)).any():
            return found
    raise InputError(
        f"From a start at zero, the least trace of a species decides what becomes of "
        f"{model.species[moved.argmax()]}. Start above zero, or use --method homogeneous."
    )


def _at(stops: Sequence[float], steps: Iterable[tuple[float, np.ndarray]]) -> np.ndarray:
    by_time = dict(steps)
    return np.array([by_time[time] for time in stops])


def _check_division(model: CellModel, waits: np.ndarray) -> None:
    for name in np.array(model.species)[waits] if model.definition.is_power_law else ():
        if model.value(f"m.{name}"):
            raise InputError(
                f"{name} stays at zero for a while, where the division rate ({name}/⟨{name}⟩)^m "
                f"has no value. Set m.{name}=0, or start above zero."
            )


def approached(model: CellModel, start: np.ndarray) -> np.ndarray:
    """Where identical cells are after some thirty generations, as a guess for a steady state."""
    *_, (_, x) = course([(0, 20, lambda _: model)], start, _TOLERANCE)
    if (x <= NEGLIGIBLE).any():
        raise InputError(
            f"From this start {model.species[x.argmin()]} stays at zero or dies out, and steady "
            "states that lack a species are not listed. Start above zero, or use `simulate`."
        )
    return x
