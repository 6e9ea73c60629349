"""Rates in all kinds of cell and culture, to tell what holds wherever a population may be."""

from dataclasses import replace

import numpy as np

from .. import CellModel, Expression
from .bounds import lattice


def anywhere(model: CellModel) -> np.ndarray:
    """Contents over many decades, often enough for each state to get some of each size."""
    d = len(model.species)
    x = lattice(np.full(d, 1e-9), np.full(d, 1e9), 19)
    return x.repeat(max(1, 10 * len(model.definition.states)), axis=1) if d < 2 else x


def in_any_surroundings(model: CellModel, count: int, decades: float = 9) -> CellModel:
    """With so many values of the medium, the number and the averages, over many decades."""
    names = sorted(model.definition.shared)
    values = 10 ** (decades * np.random.default_rng(0).uniform(-1, 1, (len(names), count)) ** 3)
    shared, parts = dict(zip(names, values, strict=True)), model.definition
    for name in parts.fractions:
        shared[name] = shared[name] / (1 + shared[name])
    if parts.states and model.indicators is None:
        model = model.in_states(np.random.default_rng(2).integers(len(parts.states), size=count))
    return replace(model, surroundings=shared)


def sampled(model: CellModel, rate: Expression) -> np.ndarray:
    """Its values in all kinds of cell and culture, far beyond any that occur."""
    x = anywhere(model)
    model = in_any_surroundings(model, 2000, decades=30)
    x = x[:, np.random.default_rng(1).integers(x.shape[1], size=2000)]
    return model.tabulated([rate], x, x)[0]


@np.errstate(all="ignore")
def along_parameter(model: CellModel, name: str, values: np.ndarray) -> np.ndarray:
    """How far the rates have changed up to each value, in shares of their spans over all."""
    parts, count = model.definition, 24
    usual = [100 * model.zero_scales.get(x, 0.01) for x in parts.species]
    factors = 10 ** np.random.default_rng(0).uniform(-1, 3, (len(usual), count, 1))
    x = np.reshape(usual, (-1, 1, 1)) * factors * np.ones(len(values))
    shared = {x: 10 * model.scales.get(x, 0.1) for x in parts.shared}
    model = replace(model.varying(name, values), surroundings=shared)
    if parts.states:
        model = model.in_states(np.c_[np.arange(count) % len(parts.states)])
    used = [one for one in parts.expressions if name in one.symbols()]
    rates = np.nan_to_num(model.tabulated(used, x, x), posinf=0, neginf=0).reshape(-1, len(values))
    spans = np.ptp(rates, axis=1, keepdims=True)
    is_felt = spans > 1e-6 * np.abs(rates).max(axis=1, keepdims=True)
    changes = np.where(is_felt, np.abs(np.diff(rates)) / spans, 0)
    return np.r_[0, changes.max(axis=0, initial=0).cumsum()]
