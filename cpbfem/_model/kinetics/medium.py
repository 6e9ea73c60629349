"""How fast the medium's coordinates change, in a model that is `surrounded` by them.

Rates are evaluated no lower than zero, where roots and powers end. A solver may pass below, and
there the medium's own equations go on as straight lines. In the ODE model, the fractions of the
states follow the medium in each array.
"""

import numpy as np

from .. import CellModel
from ..evaluation import Values
from ..expression import NUMBER
from ..surroundings import FRACTION, scales_of


def speeds(model: CellModel, mean: np.ndarray, medium: np.ndarray) -> np.ndarray:
    """At these means, and these coordinates of the medium."""
    parts, scales = model.definition, _scales(model, medium)
    expressions = parts.medium_rates + parts.fraction_rates
    rates = model.tabulated(expressions, mean, mean)
    if (medium[: len(parts.medium)] < 0).any():
        below = dict(zip(parts.medium, scales * np.sinh(np.minimum(medium, 0)), strict=False))
        rates += model.responses(expressions, mean, mean, [below])[0]
    return rates / (scales * np.cosh(medium))


def _scales(model: CellModel, medium: np.ndarray) -> np.ndarray:
    return scales_of(model, model.definition.outside[: len(medium)], medium)


def motions(model: CellModel, medium: np.ndarray) -> list[Values]:
    """How each coordinate after the means moves a symbol. The averages follow the levels."""
    parts, values = model.definition, model.surroundings
    slopes = _scales(model, medium) * np.cosh(medium)
    found: list[Values] = [{name: s} for name, s in zip(parts.medium, slopes, strict=False)]
    for symbols in zip(parts.states, parts.fractions, strict=True):
        found.append(dict.fromkeys(symbols, np.hypot(values[symbols[0]], FRACTION)))
    if parts.counts:
        found.append({NUMBER: values[NUMBER]})
    scales = zip(parts.averages, scales_of(model, parts.averages), strict=True)
    return found + [{name: np.hypot(values[name], scale)} for name, scale in scales]


def speed_derivatives(model: CellModel, mean: np.ndarray, medium: np.ndarray) -> np.ndarray:
    """[j, i]: of speed i, by the coordinates of the means and then those of `motions`."""
    rates = model.definition.medium_rates + model.definition.fraction_rates
    by_means = model.derivatives(rates, mean, mean, True)
    by_others = model.responses(rates, mean, mean, motions(model, medium))
    derivatives = np.concatenate([by_means, by_others]) / (_scales(model, medium) * np.cosh(medium))
    own = np.arange(len(rates))
    derivatives[len(mean) + own, own] -= speeds(model, mean, medium) * np.tanh(medium)
    return derivatives
