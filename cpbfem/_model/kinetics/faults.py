"""Rates that no population can have."""

from dataclasses import replace
from itertools import compress
from typing import NamedTuple

import numpy as np

from ..._errors import InputError
from .. import CellModel, Expression, number
from ..states import only_in
from ..surroundings import logarithms, split
from .bounds import lattice
from .sampling import anywhere, in_any_surroundings

_OVERSHOOT = 1e-3  # of its scale, by which a medium may pass zero within the solvers' tolerances


def check_signs(model: CellModel) -> None:
    """Refuse a network that drives a content below zero whatever the others are."""
    check_events(model)
    for one in model.each_state():
        _check_signs(one)


def _check_signs(model: CellModel) -> None:
    d, x, parts = len(model.species), anywhere(model), model.definition
    model = in_any_surroundings(model, x.shape[1])
    at_zero = {}
    for i, name in enumerate(model.species):
        at_zero[name] = model.rates(np.where(np.arange(d)[:, None] == i, 0, x), x)[i]
    for name, rate in zip(parts.medium, parts.medium_rates, strict=True):
        at_zero[name] = _without(model, name).tabulated([rate], x, x)[0]
    for name, rates in at_zero.items():
        if (rates < 0).any() and not (rates > 0).any() and (rates < 0).mean() > 0.9:
            what, remedy = "contents", ""
            if name in parts.medium:
                what = "the medium"
                remedy = f", or let its use stop by a factor {name}/(K + {name})"
            raise InputError(
                f"The rate of {name} is negative at {name} = 0{_in_state(model)}, which drives "
                f"{what} below zero. Check {_suspects(model)}{remedy}."
            )
    if ((deaths := model.death_rate(x, x)) < 0).any() and not (deaths > 0).any():
        raise InputError(f"The death rate is negative{_in_state(model)}. Check {_suspects(model)}.")


def _in_state(model: CellModel) -> str:
    own = [name for name, value in (model.indicators or {}).items() if value]
    return f" in the state {own[0]}" if own else ""


class _Event(NamedTuple):
    written: Expression
    rate: Expression  # which is zero in the states that do not have this event


def _events(model: CellModel) -> dict[str, _Event]:
    """The rates of bursts and switches and the daughters' chances, by their names in messages."""
    parts, states, events = model.definition, model.definition.states, {}
    for axis, rate, _ in parts.bursts:
        events[f"the rate of the bursts of {model.species[axis]}"] = _Event(rate, rate)
    for source, target, rate in parts.switches:
        name = f"the rate of {states[source]} -> {states[target]}"
        events[name] = _Event(rate, only_in(states[source], rate))
    for mother, state, _, chance in parts.fates:
        name = f"the probability of {states[state]} after {states[mother]}"
        events[name] = _Event(chance, only_in(states[mother], chance))
    return events


def check_events(model: CellModel) -> None:
    """Refuse a rate of bursts or switches that is negative, whatever the population is like."""
    parts, x = model.definition, anywhere(model)
    model = in_any_surroundings(model, x.shape[1])
    # A species that bursts reaches any content.
    unbounded = {model.species[burst.axis] for burst in parts.bursts}
    unbounded |= {*model.parameters, *parts.states}
    for name, event in _events(model).items():
        rates = model.tabulated([event.rate], x, x)[0]
        if (rates < 0).any() and (event.rate.symbols() <= unbounded or not (rates > 0).any()):
            where = " for some contents" if (rates > 0).any() else ""
            raise InputError(
                f"T{name[1:]}, {event.written}, is negative{where}. Check {_suspects(model)}, "
                "or write max(0, ...)."
            )


def negative_events(model: CellModel, x: np.ndarray, mean: np.ndarray) -> str:
    """Names a rate of events that is negative at some of the contents x.

    One that tends to zero, as logistic growth does, may pass it within the solvers' tolerances.
    """
    parts, rates = model.definition, {name: one.rate for name, one in _events(model).items()}
    rates["the death rate"] = parts.death_rate or number(0)
    rates["the division rate"] = parts.division_rate
    negative = np.ones((len(rates), x.shape[1]), bool)
    for factor in 1 - _OVERSHOOT, 1 + _OVERSHOOT:
        shared = {name: factor * value for name, value in model.surroundings.items()}
        nearby = replace(model, surroundings=shared)
        negative &= nearby.tabulated([*rates.values()], x, factor * mean) < 0
    return next((f"{name} is negative" for name in compress(rates, negative.any(axis=1))), "")


def negative_events_in_states(model: CellModel, mean: np.ndarray) -> str:
    """The same for identical cells, in any state."""
    return max(negative_events(one, mean[:, None], mean) for one in model.each_state())


def below_zero(model: CellModel, mean: np.ndarray, negative: np.ndarray) -> str:
    """Names a content or medium that has turned `negative` because its rate takes it there."""
    parts = model.definition
    rates = *parts.rates, *parts.medium_rates
    for name, rate in compress(zip(parts.levels, rates, strict=False), negative):
        if _without(model, name).tabulated([rate], mean, mean)[0] < 0:
            what = "the medium" if name in parts.medium else "contents"
            return f"the rate of {name} drives {what} below zero"
    return ""


def negative_medium(model: CellModel, coordinates: np.ndarray) -> str:
    """The same for the medium of a solution, whose model this is."""
    log_mean, medium, _ = split(model, logarithms(model, coordinates))
    negative = np.r_[np.zeros(len(log_mean), bool), medium < -_OVERSHOOT]
    return below_zero(model, np.exp(log_mean), negative)


def _without(model: CellModel, name: str) -> CellModel:
    return replace(model, surroundings=model.surroundings | {name: 0.0})


def _suspects(model: CellModel) -> str:
    negative = [name for name, value in model.parameters.items() if np.min(value) < 0]
    return f"the sign of {' and '.join(negative)}" if negative else "its parameters"


def undefined(model: CellModel, mean: np.ndarray, domain: np.ndarray) -> str:
    """Where a rate has no value, or the division rate is negative. Empty if nowhere."""
    faults = (_undefined(one, mean, domain) for one in model.each_state() if model.species)
    return next(filter(None, faults), "")


def _undefined(model: CellModel, mean: np.ndarray, domain: np.ndarray) -> str:
    x = lattice(1e-6 * mean, domain * mean, 25)
    rates, division = model.rates(x, mean), model.division_rate(x, mean)
    faults = {
        f"the rate of {name} is not a finite number": ~np.isfinite(rate)
        for name, rate in zip(model.species, rates, strict=True)
    }
    faults["the division rate is negative or not finite"] = ~((division >= 0) & (division < np.inf))
    faults["the death rate is not a finite number"] = ~np.isfinite(model.death_rate(x, mean))
    for name, event in _events(model).items():
        values = model.tabulated([event.rate], x, mean)[0]
        faults[f"{name} is not a finite number"] = ~np.isfinite(values)
    for fault, where in faults.items():
        if where.any():
            nearest = np.abs(np.log(x.T[where] / mean)).sum(axis=1).argmin()
            at = zip(model.species, x.T[where][nearest], strict=True)
            contents = ", ".join(f"{name} = {value:.3g}" for name, value in at)
            return f"{fault} at {contents}{_in_state(model)}"
    return ""
