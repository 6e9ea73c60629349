"""Rates that no population can have."""

from dataclasses import replace
from itertools import compress, permutations, product

import numpy as np

from ..._errors import InputError, SolveError, Unlimited, WashedOut
from .. import CellModel, Expression, number, symbol
from ..surroundings import split
from .bounds import lattice

_RUNAWAY = np.log(1e7)  # from a number at which the cells act on each other
_OVERSHOOT = 1e-3  # of its scale, by which a medium may pass zero within the solvers' tolerances


def check_signs(model: CellModel) -> None:
    """Refuse a network that drives a content below zero whatever the others are."""
    check_events(model)
    for one in model.each_state():
        _check_signs(one)


def _check_signs(model: CellModel) -> None:
    d, x, parts = len(model.species), _anywhere(model), model.definition
    model = _in_any_surroundings(model, x.shape[1])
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


def _events(model: CellModel) -> dict[str, Expression]:
    """The rates of bursts and switches and the daughters' chances, by their names in messages."""
    parts, names = model.definition, model.definition.states
    events = {f"the rate of the bursts of {model.species[b.axis]}": b.rate for b in parts.bursts}
    for source, target, rate in parts.switches:
        events[f"the rate of {names[source]} -> {names[target]}"] = _only_in(names[source], rate)
    for mother, state, _, chance in parts.fates:
        name = f"the probability of {names[state]} after {names[mother]}"
        events[name] = _only_in(names[mother], chance)
    return events


def _only_in(state: str, rate: Expression) -> Expression:
    return Expression("piecewise", (rate, symbol(state), number(0)))


def check_events(model: CellModel) -> None:
    """Refuse a rate of bursts or switches that is negative, whatever the population is like."""
    parts, x = model.definition, _anywhere(model)
    model = _in_any_surroundings(model, x.shape[1])
    # A species that bursts reaches any content.
    unbounded = {model.species[burst.axis] for burst in parts.bursts}
    unbounded |= {*model.parameters, *parts.states}
    for name, event in _events(model).items():
        rates = model.tabulated([event], x, x)[0]
        if (rates < 0).any() and (event.symbols() <= unbounded or not (rates > 0).any()):
            written = event if "bursts" in name else event.args[0]
            raise InputError(
                f"T{name[1:]}, {written}, is negative"
                f"{' for some contents' if (rates > 0).any() else ''}. Check {_suspects(model)}, "
                "or write max(0, ...)."
            )


def apart(*models: CellModel) -> str:
    """Explains two states of which neither leads to the other, at any of these parameters."""
    parts, count = models[0].definition, len(models[0].definition.states)
    leads = np.eye(count, dtype=bool)
    for model, (j, i) in product(models, permutations(range(count), 2)):
        if not leads[j, i] and (flow := parts.flows[j][i]) != number(0):
            leads[j, i] = (_sampled(model.at(np.geomspace(1e-3, 1e6, 2000)), flow) > 0).any()
    reaches = np.linalg.matrix_power(leads, count) > 0
    if (pairs := np.argwhere(~(reaches | reaches.T))).size == 0:
        return ""
    first, second = (parts.states[i] for i in pairs[0])
    return (
        f"The states {first} and {second} never reach each other, by switches or by division. "
        "If they grow alike, only the start decides their shares: steady ones are then arbitrary, "
        "and `simulate` gives those of your start. If that is not meant, check their spelling."
    )


@np.errstate(all="ignore")
def check_selection(model: CellModel) -> str:
    """Refuse a division rate that outgrows the exponential tail of bursts, if nothing dilutes.

    On its way down from x a cell then leaves exp(∫ Γ/|R| dx) offspring that are as full as itself.
    Returns a warning if it nearly does so.
    """
    d, axes = len(model.species), [burst.axis for burst in model.definition.bursts]
    if model.definition.dilutes or not axes:
        return ""
    far, mean, scales = np.isin(range(d), axes), np.ones(d), np.array([1e8, 1e16])
    for _ in range(d):  # the species that these make in proportion
        made = model.drifts(np.where(far[:, None], scales, 1), mean)
        far |= made[:, 1] > 1e6 * np.abs(made[:, 0])
    x = np.where(far[:, None], scales, 1)
    offspring = model.division_rate(x, mean) / np.abs(model.drifts(x, mean)[far]).max(axis=0)
    if offspring[1] > 1.1 * offspring[0]:
        raise InputError(
            'With the partition "none", this division rate rises so steeply that the rare cells '
            "with the largest bursts take over, and contents grow without bound. Make it saturate, "
            "or keep the sum of the exponents m well below 1."
        )
    if not offspring[1] > 0.01 * offspring[0]:
        return ""
    return (
        'With the partition "none" and a division rate that rises about as fast as the contents, '
        "the fullest cells magnify every error. Stability, eigenvalues and relaxation times may be "
        "wrong: check them with `simulate`, or make the division rate saturate."
    )


def negative_events(model: CellModel, x: np.ndarray, mean: np.ndarray) -> str:
    """Names a rate of events that is negative at some of the contents x.

    One that tends to zero, as logistic growth does, may pass it within the solvers' tolerances.
    """
    parts, rates = model.definition, _events(model)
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
    log_mean, medium, _ = split(model, coordinates)
    negative = np.r_[np.zeros(len(log_mean), bool), medium < -_OVERSHOOT]
    return below_zero(model, np.exp(log_mean), negative)


def check_number(growth: float) -> None:
    """Of a culture that is followed in time to its steady state, by the change of ln N so far."""
    if growth > _RUNAWAY:
        raise Unlimited("the culture grows without limit")
    if growth < -_RUNAWAY:
        raise WashedOut("the culture dies out")


def _without(model: CellModel, name: str) -> CellModel:
    return replace(model, surroundings=model.surroundings | {name: 0.0})


def _in_any_surroundings(model: CellModel, count: int, decades: float = 9) -> CellModel:
    """With so many values of the medium, the number and the averages, over many decades."""
    names = sorted(model.definition.shared)
    values = 10 ** (decades * np.random.default_rng(0).uniform(-1, 1, (len(names), count)) ** 3)
    shared, parts = dict(zip(names, values, strict=True)), model.definition
    for name in parts.fractions:
        shared[name] = shared[name] / (1 + shared[name])
    if parts.states and model.indicators is None:
        model = model.in_states(np.random.default_rng(2).integers(len(parts.states), size=count))
    return replace(model, surroundings=shared)


def _anywhere(model: CellModel) -> np.ndarray:
    d = len(model.species)
    x = lattice(np.full(d, 1e-9), np.full(d, 1e9), 19)
    return x.repeat(max(1, 10 * len(model.definition.states)), axis=1) if d < 2 else x


def _suspects(model: CellModel) -> str:
    negative = [name for name, value in model.parameters.items() if np.min(value) < 0]
    return f"the sign of {' and '.join(negative)}" if negative else "its parameters"


def is_immortal(model: CellModel) -> bool:
    """Whether a rate depends on the number of cells, but nothing lets that fall."""
    death = model.definition.death_rate or number(0)
    return model.definition.uses_number and not (model.terms or _sampled(model, death).any())


def _sampled(model: CellModel, rate: Expression) -> np.ndarray:
    """Its values in all kinds of cell and culture, far beyond any that occur."""
    x = _anywhere(model)
    model = _in_any_surroundings(model, 2000, decades=30)
    x = x[:, np.random.default_rng(1).integers(x.shape[1], size=2000)]
    return model.tabulated([rate], x, x)[0]


def check_steady(*models: CellModel) -> None:
    """Refuse a network that can have no steady state, at any of these values of its parameters."""
    if models[0].definition.uses_time:
        raise InputError(
            "The rates depend on time, so there is no steady state. Use `simulate`, or put a "
            "parameter in the place of time."
        )
    parts = models[0].definition
    for name, rate in zip(parts.medium, parts.medium_rates, strict=True):
        if all((_sampled(model, rate) > 0).all() for model in models):
            raise SolveError(
                f"There is no steady state: {name} grows without limit, as nothing removes it. "
                "Add its decay or washout, or use `simulate`."
            )
    for name, drift in zip(parts.species, parts.drifts, strict=True):
        is_kept = not (name in parts.reset or parts.is_split[parts.species.index(name)])
        if is_kept and all(not one.terms and (_sampled(one, drift) > 0).all() for one in models):
            raise SolveError(
                f"There is no steady state: {name} grows without limit, as division does not split "
                f"it and nothing removes it. Add its dilution or decay, or use `simulate`."
            )
    if all(map(is_immortal, models)):
        fate = "grows without limit, or until it starves" if parts.divides else "keeps its number"
        raise SolveError(
            f"There is no steady state that the model decides: without death or washout the "
            f"culture {fate}. Add a death rate, or use `simulate`."
        )
    if total := conserved(*models):
        raise SolveError(f"There is no steady state. {total}")


@np.errstate(all="ignore")
def conserved(*models: CellModel) -> str:
    """Explains a sum of contents, with positive weights, that no rate changes. Empty if none."""
    model, d = models[0], len(models[0].species)
    if model.terms or model.definition.uses_time or not model.definition.is_split.all() or d == 0:
        return ""
    rng, count = np.random.default_rng(0), 200 + 10 * d
    spreads = rng.choice([1, 3, 12], count) * rng.uniform(-1, 1, (d, count))
    x = 10 ** (np.linspace(-12, 12, count) + spreads)
    models = tuple(_in_any_surroundings(one, count) for one in models)
    rates = np.hstack([one.rates(x, x[:, ::-1] if i % 2 else x) for one in models for i in (0, 1)])
    rates = rates[:, np.isfinite(rates).all(axis=0)]
    if rates.shape[1] < count:
        return ""
    rates /= np.abs(rates).max(axis=0) + 1e-300
    sizes = np.abs(rates).max(axis=1) + 1e-300
    if np.linalg.matrix_rank(rates.T / sizes) == d:
        return ""
    from scipy.optimize import nnls

    weights = nnls(np.vstack([rates.T / sizes, np.ones(d)]), np.r_[0 * rates[0], 1])[0]
    weights = np.where(weights > 1e-8, weights / sizes, 0)
    if (np.abs(weights @ rates) > 1e-9 * weights @ np.abs(rates)).any():
        return ""
    weights /= weights[weights > 0].min()
    parts = {model.species[i]: f"{weights[i]:.3g}*" for i in np.flatnonzero(weights)}
    terms = [("" if weight == "1*" else weight) + name for name, weight in parts.items()]
    return (
        f"The rates conserve {' + '.join(terms)}. Division dilutes a conserved total and nothing "
        f"restores it, so it dies out. Add a synthesis, or make the total a parameter and write "
        f"{' - '.join(['total', *terms[1:]])} for {terms[0]}."
    )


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
        values = model.tabulated([event], x, mean)[0]
        faults[f"{name} is not a finite number"] = ~np.isfinite(values)
    for fault, where in faults.items():
        if where.any():
            nearest = np.abs(np.log(x.T[where] / mean)).sum(axis=1).argmin()
            at = zip(model.species, x.T[where][nearest], strict=True)
            contents = ", ".join(f"{name} = {value:.3g}" for name, value in at)
            return f"{fault} at {contents}{_in_state(model)}"
    return ""
