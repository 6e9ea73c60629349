"""Why a model has no steady state, or none that a culture would reach from any start."""

from dataclasses import replace
from itertools import compress, permutations, product

import numpy as np

from ..._errors import InputError, SolveError, Unlimited, WashedOut
from .. import CellModel, number
from .sampling import anywhere, in_any_surroundings, sampled

_ANY_LEVEL = 0.737  # of all that cells share, at which no rate vanishes by accident
_RUNAWAY = np.log(1e7)  # from a number at which the cells act on each other


def check_steady(*models: CellModel) -> None:
    """Refuse a network that can have no steady state, at any of these values of its parameters."""
    if models[0].definition.uses_time:
        raise InputError(
            "The rates depend on time, so there is no steady state. Use `simulate`, or put a "
            "parameter in the place of time."
        )
    parts = models[0].definition
    for name, rate in zip(parts.medium, parts.medium_rates, strict=True):
        if all((sampled(model, rate) > 0).all() for model in models):
            raise SolveError(
                f"There is no steady state: {name} grows without limit, as nothing removes it. "
                "Add its decay or washout, or use `simulate`."
            )
    for name, drift in zip(parts.species, parts.drifts, strict=True):
        is_kept = not (name in parts.reset or parts.is_split[parts.species.index(name)])
        if is_kept and all(not one.terms and (sampled(one, drift) > 0).all() for one in models):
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


def is_immortal(model: CellModel) -> bool:
    """Whether a rate depends on the number of cells, but nothing lets that fall."""
    death = model.definition.death_rate or number(0)
    return model.definition.uses_number and not (model.terms or sampled(model, death).any())


@np.errstate(all="ignore")
def conserved(*models: CellModel) -> str:
    """Explains a sum of contents, with positive weights, that no rate changes. Empty if none."""
    model, d = models[0], len(models[0].species)
    if model.terms or model.definition.uses_time or not model.definition.is_split.all() or d == 0:
        return ""
    rng, count = np.random.default_rng(0), 200 + 10 * d
    spreads = rng.choice([1, 3, 12], count) * rng.uniform(-1, 1, (d, count))
    x = 10 ** (np.linspace(-12, 12, count) + spreads)
    models = tuple(in_any_surroundings(one, count) for one in models)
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


def apart(*models: CellModel) -> str:
    """Explains two states of which neither leads to the other, at any of these parameters."""
    parts, count = models[0].definition, len(models[0].definition.states)
    leads = np.eye(count, dtype=bool)
    for model, (j, i) in product(models, permutations(range(count), 2)):
        if not leads[j, i] and (flow := parts.flows[j][i]) != number(0):
            leads[j, i] = (sampled(model.at(np.geomspace(1e-3, 1e6, 2000)), flow) > 0).any()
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


@np.errstate(all="ignore")
def is_scale_free(model: CellModel) -> bool:
    """Whether any multiple of a steady state's contents would be steady too."""
    parts, x = model.definition, anywhere(model)
    if (
        parts.bursts
        or parts.molecules
        or parts.first_shares
        or parts.is_culture
        or model.terms
        or not (parts.is_power_law and model.species)
    ):
        return False
    return all(
        np.allclose(one.rates(2 * x, 2 * x), 2 * one.rates(x, x), atol=0)
        for one in model.each_state()
    )


@np.errstate(all="ignore")
def are_extinct(model: CellModel, lost: np.ndarray) -> np.ndarray:
    """Which of the species that no cell holds can never return: cells need them to make them.

    So it is too if division compares their contents with their mean, since that is then 0/0.
    A count of zero needs no such care.
    """
    if model.terms or model.definition.molecules or not lost.any():
        return np.zeros(len(lost), dtype=bool)
    x = anywhere(model)
    cells = in_any_surroundings(model, x.shape[1])
    is_made = np.nan_to_num(cells.rates(x * ~lost[:, None], x)).any(axis=1)
    if model.definition.is_power_law:
        is_made &= [model.value(f"m.{name}") == 0 for name in model.species]
    return lost & ~is_made


def check_number(growth: float) -> None:
    """Of a culture that is followed in time to its steady state, by the change of ln N so far."""
    if growth > _RUNAWAY:
        raise Unlimited("the culture grows without limit")
    if growth < -_RUNAWAY:
        raise WashedOut("the culture dies out")


@np.errstate(all="ignore")
def in_step(model: CellModel) -> str:
    """Explains a species that grows in proportion to itself and is halved exactly. Empty if none.

    The fractional parts of its log₂ in any two cells then keep their difference for ever.
    """
    parts = model.definition
    if model.terms or parts.first_shares or not (shares := model.partition.fractions):
        return ""
    halved = parts.is_split & np.equal(shares, 0.5) & np.isin(parts.species, parts.continuous)
    halved[[burst.axis for burst in parts.bursts]] = False
    if halved.any():
        for name in compress(model.species, halved & grow_in_proportion(model)):
            return (
                f"As {name} grows in proportion to itself and is halved exactly, cells that divide "
                "in step do so for ever, and a culture cycles about its steady state. Real cells "
                'divide less evenly: move f away from 0.5, or choose the partition "beta".'
            )
    return ""


@np.errstate(all="ignore")
def grow_in_proportion(model: CellModel) -> np.ndarray:
    """For each species, whether it grows at the same relative rate in every cell."""
    x, mean = anywhere(model), np.full(len(model.species), _ANY_LEVEL)
    placed = replace(model, surroundings=dict.fromkeys(model.definition.shared, _ANY_LEVEL))
    rates = np.hstack([one.drifts(x, mean) / x for one in placed.each_state()])
    return (rates[:, 0] > 0) & np.isclose(rates, rates[:, :1], rtol=1e-9, atol=0).all(axis=1)
