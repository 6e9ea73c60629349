"""Identical cells in time. This is in contents and not their logarithms, so they may be zero.

The unknowns are the contents, the medium, the fractions and any number's logarithm. Several
cultures can be followed in the same steps, each in a column of its own.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache, partial
from typing import Any, NamedTuple
from warnings import catch_warnings

import numpy as np

from ..._errors import BelowZero, FaultyRates, Unlimited
from ..._parallel import from_root
from .. import CellModel, Expression, number
from ..definition import Definition
from ..division import MEAN_RATE
from ..evaluation import Values, evaluate, with_constants
from ..expression import NUMBER, mean_of
from ..surroundings import LEAST, at_levels, scales_of
from ..thresholds import NARROWEST, width_of
from .faults import below_zero, negative_events_in_states
from .protocol import Protocol, Watch

NEGLIGIBLE = 1e-30  # far below one molecule in any unit: a rise from zero is followed from here
_LEAST, _HUGE = 1e-140, 1e100  # between which any other content is followed
_JUMP = 1e-11  # of the time, within which a jump of a rate is located
_CRAWL = 1e-7  # of the time so far: the steps of a rise from zero are far longer
_PATIENCE = 20_000  # steps, several times what a rise from zero takes

type Speed = Callable[[float, np.ndarray], np.ndarray]
type Between = Callable[[Any], np.ndarray]  # the unknowns at a time within a step, or at several


class Moment(NamedTuple):
    """After a step, and before any event at its end."""

    time: float
    levels: np.ndarray
    protocol: Protocol
    ends_stretch: bool


class Cultures(NamedTuple):
    """The same for several."""

    time: float
    x: np.ndarray  # [unknown, culture]
    protocols: Sequence[Protocol]
    ends_stretch: bool
    between: Between


def course(
    comm: Any, protocol: Protocol, levels: np.ndarray, tolerance: float, longest: float = np.inf
) -> Iterator[Moment]:
    """Collective. Of one culture, whose rates are checked at each step."""

    def checked() -> Iterator[tuple]:
        x = unknowns_of(protocol.model, levels)[:, None]
        for time, x, (now,), is_end, _ in courses([protocol], x, tolerance, longest):  # noqa: B020
            _check(now.before(time), time, x[:, 0])
            yield time, levels_in(now.model, x[:, 0]), now.log, is_end

    for time, levels, log, is_end in from_root(comm, checked()):
        if log is not protocol.log:
            protocol = Protocol(protocol.schedule, log)
        yield Moment(time, levels, protocol, is_end)


def courses(
    protocols: Sequence[Protocol], x: np.ndarray, tolerance: float, longest: float = np.inf
) -> Iterator[Cultures]:
    """On one rank. The models may differ only in their values."""
    time, end = 0.0, protocols[0].end
    while time < end:
        fired = [_fired(one, time, own) for one, own in zip(protocols, x.T, strict=True)]
        protocols, x = [one for one, _ in fired], np.transpose([own for _, own in fired])
        until = min(one.stretch(time)[1] for one in protocols)
        watches = [
            one.watch(time, shared_by(one.at(time), own)) if one.events else None
            for one, own in zip(protocols, x.T, strict=True)
        ]
        margin = partial(_margin, protocols, watches) if any(watches) else None
        speed, amounts = _speed(protocols, time, until), _amounts(protocols[0].model)
        steps, before = _steps(speed, (time, until), x, amounts, tolerance, longest), time
        for time, x, between in steps:
            if has_changed := bool(margin and margin(time, x) > -1.25):
                x = between(time := _located(margin, between, before, time))
            yield Cultures(before := time, x, protocols, has_changed or time == until, between)
            if has_changed:
                break


def unknowns_of(model: CellModel, levels: np.ndarray) -> np.ndarray:
    return np.concatenate([levels[: _amounts(model)], np.log(levels[_amounts(model) :])])


def _amounts(model: CellModel) -> int:
    return len(model.species) + len(model.definition.outside)


@np.errstate(over="ignore")
def levels_in(model: CellModel, x: np.ndarray) -> np.ndarray:
    """A step may overshoot zero."""
    return np.concatenate([np.maximum(x[: _amounts(model)], 0), np.exp(x[_amounts(model) :])])


def _symbols(parts: Definition, x: np.ndarray, least: np.ndarray) -> dict[str, Any]:
    """Cells feel the `least` medium in the place of none."""
    amounts, values = np.maximum(x, 0), dict[str, Any]()
    for name, content in zip(parts.species, amounts, strict=False):
        values[name] = values[mean_of(name)] = content
    for name, level, floor in zip(parts.medium, x[len(parts.species) :], least, strict=False):
        values[name] = np.maximum(level, floor)
    for name, share in zip(parts.states, amounts[len(values) - len(parts.species) :], strict=False):
        values[name], values[mean_of(name)] = share, np.maximum(share, LEAST**2)
    return values | ({NUMBER: np.exp(x[-1])} if parts.counts else {})


@np.errstate(all="ignore")
def shared_by(model: CellModel, x: np.ndarray) -> Values:
    """All that identical cells share, by symbol."""
    parts = model.definition
    values = model.constants() | _symbols(parts, x, np.zeros(len(parts.medium)))
    for name, averaged in zip(parts.averages, parts.averaged_over_states, strict=True):
        values[name] = evaluate(averaged, values)
    return {name: values[name] for name in parts.shared & values.keys()}


def _fired(protocol: Protocol, time: float, x: np.ndarray) -> tuple[Protocol, np.ndarray]:
    if not protocol.events:
        return protocol, x
    d, medium = len(protocol.model.species), protocol.model.definition.medium
    places = [*range(d, d + len(medium)), -1]

    def placed(culture: np.ndarray) -> np.ndarray:
        (changed := x.copy())[places] = culture
        return changed

    protocol, culture = protocol.fire(time, x[places], lambda at, own: shared_by(at, placed(own)))
    return protocol, placed(culture)


def _margin(
    protocols: Sequence[Protocol], watches: Sequence[Watch | None], time: float, x: np.ndarray
) -> float:
    """Of the condition that is nearest to changing."""
    each = zip(protocols, watches, x.T, strict=True)
    return max(watch(time, shared_by(one.at(time), own)).max() for one, watch, own in each if watch)


def _located(margin: Any, between: Between, begin: float, end: float) -> float:
    from scipy.optimize import brentq

    def along(time: float) -> float:
        return margin(time, between(time))

    if along(end) <= 0 or along(begin) >= 0:
        return end
    return float(np.nextafter(brentq(along, begin, end, xtol=1e-300, rtol=1e-15), end))


@lru_cache(maxsize=32)
def _equations(parts: Definition) -> tuple[Definition, Expression]:
    """The ODE model, and a list of its rates of division and death and of all that it makes."""
    parts = parts.of_identical_cells.ramped
    # The power law is the same for all identical cells, also in the limit of no contents.
    usual = MEAN_RATE if parts.is_timed else number(1)
    events = usual if parts.is_power_law else parts.division_rate, parts.death_rate or number(0)
    rates = *events, *parts.rates, *parts.medium_rates, *parts.fraction_rates
    return parts, Expression("list", rates)


@np.errstate(all="ignore")
def _speed(protocols: Sequence[Protocol], begin: float, end: float) -> Speed:
    """Over a stretch."""
    models_at = [one.between(begin, end) for one in protocols]
    parts, whole = _equations((model := protocols[0].model).definition)
    least, dilution = LEAST * scales_of(model, parts.medium), parts.dilution[:, None]
    first, last = (_stacked([at(time).constants() for at in models_at]) for time in (begin, end))
    moving = [name for name in first if not np.array_equal(first[name], last[name])]
    constants = {name: value for name, value in first.items() if name not in moving}
    rates = with_constants(whole, constants | {width_of(x): NARROWEST for x in parts.species})

    @np.errstate(all="ignore")
    def speed(time: float, x: np.ndarray) -> np.ndarray:
        values, along = _symbols(parts, x, least), min(max((time - begin) / (end - begin), 0), 1)
        values |= {name: first[name] + along * (last[name] - first[name]) for name in moving}
        (division, death, *made), speeds = rates(values), np.empty_like(x)
        for row, rate in enumerate(made):
            speeds[row] = rate
        speeds[: len(dilution)] -= division * dilution * x[: len(dilution)]
        if parts.counts:
            speeds[-1] = (parts.offspring - 1) * division - death
        if not np.isfinite(speeds).all():
            name = parts.levels[np.isfinite(speeds).all(axis=1).argmin()]
            raise FaultyRates(f"at t = {time:.4g} the rate of {name} is not a finite number")
        return speeds

    return speed


def _stacked(constants: Sequence[Values]) -> dict[str, np.ndarray]:
    return {name: np.array([one[name] for one in constants]) for name in constants[0]}


def _steps(
    speed: Speed,
    span: tuple[float, float],
    x: np.ndarray,
    amounts: int,
    tolerance: float,
    longest: float,
) -> Iterator[tuple[float, np.ndarray, Between]]:
    """LSODA, whose high orders follow the powers of time in which a cascade rises from zero."""
    from scipy.integrate import LSODA

    (begin, end), shape, taken, noted = span, x.T.shape, 0, span[0]
    bands = {"lband": len(x) - 1, "uband": len(x) - 1} if shape[0] > 1 else {}
    options: dict[str, Any] = bands | {"max_step": longest, "rtol": tolerance}

    def flat(elapsed: float, y: np.ndarray) -> np.ndarray:
        return speed(begin + elapsed, y.reshape(shape).T).T.ravel()

    def between(times: Any) -> np.ndarray:
        return solver.dense_output()(times - begin).reshape(*shape, *np.shape(times)).swapaxes(0, 1)

    while begin < end:
        # Time counts from here, or rounding would swallow the first steps of a rise.
        floors, peaks = np.where(x > 0, _LEAST, NEGLIGIBLE), x
        floors[amounts:] = tolerance
        solver = LSODA(flat, 0, x.T.ravel(), end - begin, atol=floors.T.ravel(), **options)
        while solver.status == "running":
            before = solver.t
            with catch_warnings(action="ignore"):  # of a failure, which the status tells
                solver.step()
            peaks = np.maximum(peaks, x := solver.y.reshape(shape).T)
            if solver.t > before:
                yield end if solver.status == "finished" else begin + solver.t, x, between
            if (taken := taken + 1) % _PATIENCE == 0:
                if begin + solver.t - noted < 1e-3 * (end - span[0]):
                    raise FaultyRates(f"at t = {noted:.4g} a rate keeps jumping back and forth")
                noted = begin + solver.t
            stalled = solver.t - before <= min(_JUMP * end / 100, _CRAWL * solver.t)
            falls_back = (floors == NEGLIGIBLE) & (x > 0) & (x < 1e-18) & (peaks > 1e-15)
            if stalled or falls_back.any():
                break
        if solver.status == "finished":
            return
        # No step is accurate for a content that is zero where its rate jumps, so step across.
        x = x + min(_JUMP * end, end - begin - solver.t) * speed(begin + solver.t, x)
        begin = min(begin + solver.t + _JUMP * end, end)
        yield begin, x, partial(_unchanged, x)


def _unchanged(x: np.ndarray, times: Any) -> np.ndarray:
    return np.multiply.outer(x, np.ones_like(times))


def division_rate(model: CellModel, x: np.ndarray) -> float:
    """The power law is the same for all identical cells, also in the limit of no contents."""
    if model.definition.is_power_law:
        return float(model.mean_division_rate())
    return float(model.ramped().division_rate(x[:, None], x)[0])


def _check(model: CellModel, time: float, x: np.ndarray) -> None:
    parts, amounts, levels = model.definition, x[: _amounts(model)], levels_in(model, x)
    if parts.uses_number and levels[-1] > _HUGE:
        raise Unlimited(f"by t = {time:.4g} the culture grows without limit")
    if amounts.max() > _HUGE:
        name = parts.levels[amounts.argmax()]
        raise FaultyRates(f"at t = {time:.4g} the contents of {name} grow without bound")
    placed, held = at_levels(model.ramped(), levels)
    if fault := negative_events_in_states(placed, held):
        raise FaultyRates(f"at t = {time:.4g} {fault}")
    if amounts.min() < 0:
        identical = at_levels(model.of_identical_cells().ramped(), levels)[0]
        if fault := below_zero(identical, held, amounts < 0):
            raise BelowZero(f"at t = {time:.4g} {fault}")
