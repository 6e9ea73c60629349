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
