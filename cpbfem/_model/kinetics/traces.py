"""A start from zero, for methods that measure contents against their means.

A species that starts at zero gets a trace instead, too little to move identical cells.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ..._errors import InputError
from ..._parallel import on_root
from .. import CellModel, number
from ..surroundings import at_levels
from .course import NEGLIGIBLE, Moment, course
from .protocol import Protocol, Stretch

_SHARES = 1e-4, 1e-5, 1e-6, 1e-8, 1e-12, 1e-20  # of a species' least content at the times asked for
_BIAS = 2e-4  # that a trace may leave in a mean, a tenth of the usual tolerance
_INSTANT = 1e-3  # of the time to the first state asked for
_TOLERANCE = 1e-6


class Traces(NamedTuple):
    contents: np.ndarray  # to start from
    empty_until: (
        np.ndarray
    )  # the time up to which no cell can hold each species; -1 if it starts above zero
    supply: np.ndarray  # a rate that keeps up the trace of a species that stays zero for a while
    absent: np.ndarray  # whether it stays zero throughout

    def applied(self, model: CellModel) -> CellModel:
        for i in np.flatnonzero(self.supply).tolist():
            model = model.with_rate(
                i, None if self.absent[i] else number(1), number(self.supply[i])
            )
        return model


def traces(comm: Any, protocol: Protocol, levels: np.ndarray, stops: Sequence[float]) -> Traces:
    """Collective. The largest traces that change nothing at the times `stops`, all above zero."""
    model = protocol.at(0)
    start, shared = np.split(levels, [d := len(model.species)])
    moments = [Moment(0.0, levels, protocol, True), *course(comm, protocol, levels, _TOLERANCE)]
    times, whole = np.array([x.time for x in moments]), np.array([x.levels for x in moments])
    path, exact = whole[:, :d], _at(stops, moments)[:, :d]
    stretches = [
        (a.time, b.time, b.protocol.between(a.time, b.time))
        for a, b in pairwise(one for one in moments if one.ends_stretch)
    ]
    wakes = np.where(np.logical_and.accumulate(path == 0), times[:, None], 0).max(axis=0)
    is_counted = np.isin(model.species, model.definition.molecules)  # and may be zero
    wakes[is_counted] = 0
    waits = wakes > _INSTANT * stops[0]
    _check_division(model, wakes > wakes.min() + _INSTANT * stops[0])
    empty_until, production = on_root(comm, lambda: _emptiness(stretches, start, whole.max(axis=0)))
    empty_until[is_counted] = -1
    # A species that identical cells lack may still be made by the few that cross a threshold.
    rare = np.where(waits, production * min(stops[0], 1) / 100, 0) + NEGLIGIBLE
    least = np.where(exact > 1e6 * NEGLIGIBLE, exact, np.inf).min(axis=0)
    least = np.where(least < np.inf, least, rare)
    for share in _SHARES:
        trace = 10 ** np.floor(np.log10(share * least))
        supply = waits * trace / 10 ** np.ceil(np.log10(max(stops[-1], 1)))
        found = Traces(
            np.where((start > 0) | is_counted, start, trace),
            empty_until,
            supply,
            empty_until >= stops[-1],
        )
        begin, traced = np.r_[found.contents, shared], protocol.of(found.applied(protocol.model))
        reached = _at(stops, course(comm, traced, begin, _TOLERANCE))[:, :d]
        allowed = _BIAS * np.maximum(exact, least) + 1e6 * NEGLIGIBLE
        if not (moved := (np.abs(reached - exact) > allowed).any(axis=0)).any():
            return found
    raise InputError(
        f"From a start at zero, the least trace of a species decides what becomes of "
        f"{model.species[moved.argmax()]}. Start above zero, or use --method homogeneous."
    )


def _emptiness(
    stretches: Sequence[Stretch], start: np.ndarray, usual: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Until when no cell can make each species, whatever else it holds; and its rate from then."""
    factors = 10 ** (6 * np.random.default_rng(0).uniform(-1, 1, (len(usual), 500)) ** 3)
    levels = np.where((usual > 0) & (usual < np.inf), usual, 1)[:, None] * factors
    contents = levels[: len(start)]
    empty, production = start == 0, np.zeros(len(start))
    until = np.where(empty, 0.0, -1.0)
    for begin, end, model_at in stretches:
        while empty.any():
            x = contents * ~empty[:, None]
            models = (at_levels(model_at(t), levels)[0] for t in np.linspace(begin, end, 8))
            rates = np.hstack([model.rates(x, x[:, ::-1]) for model in models])
            if not (made := np.flatnonzero(empty & (rates > 0).any(axis=1))).size:
                break
            empty[made], production[made] = False, [np.median(r[r > 0]) for r in rates[made]]
        until[empty] = end
    return until, production


def _at(stops: Sequence[float], moments: Iterable[Moment]) -> np.ndarray:
    by_time = {one.time: one.levels for one in moments}
    return np.array([by_time[time] for time in stops])


def _check_division(model: CellModel, late: np.ndarray) -> None:
    """How fast cells divide matters only once they hold something."""
    for name in np.array(model.species)[late] if model.definition.is_power_law else ():
        if model.value(f"m.{name}"):
            raise InputError(
                f"{name} stays at zero for longer than other species, and then the division rate "
                f"({name}/⟨{name}⟩)^m has no value. Set m.{name}=0, or start above zero."
            )


def approached(comm: Any, model: CellModel, start: np.ndarray) -> np.ndarray:
    """Collective. Where identical cells get to in a while, as a guess for a steady state."""
    plain = replace(model, zero_scales={})
    *_, (_, x, _, _) = course(comm, Protocol.constant(plain, 20), start, _TOLERANCE)
    if ((contents := at_levels(model, x)[1]) <= NEGLIGIBLE).any():
        raise InputError(
            f"From this start {model.species[contents.argmin()]} stays at zero or dies out, and "
            "a --domain is a multiple of its mean. Start above zero, or drop the domain."
        )
    return np.r_[contents, x[len(contents) :]]
