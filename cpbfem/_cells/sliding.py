"""A step in which a mean crosses a threshold of the rates, or slides along it.

The cells get the coefficients' average over the step. That comes from a cheap stand-in, in which
the means move at one speed on either side of the threshold, and chatter about it in tiny steps.
"""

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
    coefficients: np.ndarray
    change: np.ndarray  # in the logarithms of the means


def on_means(parts: Definition) -> list[Expression]:
    """The expressions at whose zeros a rate jumps, where they hold means and nothing else alive."""
    means = set(map(mean_of, parts.species))
    others = {*parts.species, *parts.states, *parts.shared} - means
    return [one for one in parts.thresholds if not one.symbols() & others]


def sliding(
    model: CellModel, population: Replicas, forecast: Forecast, length: float
) -> Sliding | None:
    """Collective. None if no replica is foreseen to reach a threshold."""
    if not (thresholds := on_means(model.definition)):
        return None
    d, (now, later) = len(model.species), (forecast.symbols(model, x) for x in (0, length))
    sides = model.tabulated(thresholds, now.T[:d], now.T[:d]) > 0

    def is_beyond(symbols: np.ndarray) -> np.ndarray:
        means = symbols.T[:d]
        return ((model.tabulated(thresholds, means, means) > 0) != sides).any(axis=0)

    if not (crosses := is_beyond(later)).any():
        return None
    made, made_beyond = (population.mean_rates(model, x)[:, :d] / now[:, :d] for x in (now, later))
    symbols, change, coefficients = (now + later) / 2, np.zeros(made.shape), []
    for _ in range(_SUBSTEPS):
        symbols[:, :d] = now[:, :d] * np.exp(change)
        coefficients.append(population.kernel.coefficients(model, symbols))
        jump = is_beyond(symbols)[:, None] * (made_beyond - made)
        change += length / _SUBSTEPS * (forecast.statistics.drift + jump)
    return Sliding(crosses, np.mean(coefficients, axis=0), change)
