"""A step in which a mean crosses a threshold of the rates, or slides along it.

The cells get the coefficients' average over the step. That comes from a cheap stand-in, in which
the means move at one speed on either side of the threshold, and chatter about it in tiny steps.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._model import CellModel, Expression
from .._model.definition import Definition
from .._model.expression import mean_of
from .forecast import Forecast
from .replicas import Replicas

_SUBSTEPS = 32


class Sliding(NamedTuple):
    """Arrays have a row for each replica."""

    crosses: np.ndarray
    is_averaged: np.ndarray  # for each coefficient. Those without a mean keep their course.
    coefficients: np.ndarray
    change: np.ndarray  # in the logarithms of the means


def on_means(parts: Definition) -> list[Expression]:
    """The expressions at whose zeros a rate jumps, if of all variables they hold only means."""
    means = set(map(mean_of, parts.species))
    others = {*parts.species, *parts.states, *parts.shared} - means
    return [one for one in parts.thresholds if not one.symbols() & others]


def sliding(
    model_at: Callable[[float], CellModel], population: Replicas, forecast: Forecast, length: float
) -> Sliding | None:
    """Collective. None if no replica is foreseen to reach a threshold.

    `model_at` takes the share of the step that has passed.
    """
    first, last = model_at(0), model_at(1)
    if not (thresholds := on_means(first.definition)):
        return None
    d, now, later = len(first.species), forecast.symbols(first, 0), forecast.symbols(last, length)
    sides = first.tabulated(thresholds, now.T[:d], now.T[:d]) > 0

    def is_beyond(model: CellModel, symbols: np.ndarray) -> np.ndarray:
        means = symbols.T[:d]
        return ((model.tabulated(thresholds, means, means) > 0) != sides).any(axis=0)

    if not (crosses := is_beyond(last, later)).any():
        return None
    made = population.mean_rates(last, later) - population.mean_rates(first, now)
    symbols, change, coefficients = (now + later) / 2, np.zeros((len(now), d)), []
    for model in map(model_at, (np.arange(_SUBSTEPS) + 0.5) / _SUBSTEPS):
        symbols[:, :d] = now[:, :d] * np.exp(change)
        coefficients.append(population.kernel.coefficients(model, symbols))
        jump = is_beyond(model, symbols)[:, None] * made[:, :d] / now[:, :d]
        change += length / _SUBSTEPS * (forecast.statistics.drift + jump)
    averaged = crosses[:, None] & population.kernel.hold_means
    return Sliding(crosses, averaged, np.mean(coefficients, axis=0), change)
