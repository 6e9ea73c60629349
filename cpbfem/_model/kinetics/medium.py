"""How fast the medium's coordinates change, in a model that is `surrounded` by them.

Rates are evaluated no lower than zero, where roots and powers end. A solver may pass below, and
there the medium's own equations go on as straight lines.
"""

import numpy as np

from .. import CellModel
from ..evaluation import Values
from ..expression import NUMBER
from ..surroundings import scales_of


def speeds(model: CellModel, mean: np.ndarray, medium: np.ndarray) -> np.ndarray:
    """At these means, and these coordinates of the medium."""
    parts, scales = model.definition, scales_of(model, model.definition.medium, medium)
    rates = model.tabulated(parts.medium_rates, mean, mean)
    if (medium < 0).any():
        below = dict(zip(parts.medium, scales * np.sinh(np.minimum(medium, 0)), strict=True))
        rates += model.responses(parts.medium_rates, mean, mean, [below])[0]
    return rates / (scales * np.cosh(medium))


def motions(model: CellModel, medium: np.ndarray) -> list[Values]:
    """How each coordinate after the means moves a symbol: the medium, the number, the averages."""
    parts, values = model.definition, model.surroundings
    slopes = scales_of(model, parts.medium, medium) * np.cosh(medium)
    found: list[Values] = [{name: s} for name, s in zip(parts.medium, slopes, strict=True)]
    if parts.counts:
        found.append({NUMBER: values[NUMBER]})
    scales = zip(parts.averages, scales_of(model, parts.averages), strict=True)
    return found + [{name: np.hypot(values[name], scale)} for name, scale in scales]


def speed_derivatives(model: CellModel, mean: np.ndarray, medium: np.ndarray) -> np.ndarray:
    """[j, i]: of speed i, by the coordinates of the means and then those of `motions`."""
    rates, scales = model.definition.medium_rates, scales_of(model, model.definition.medium, medium)
    by_means = model.derivatives(rates, mean, mean, True)
    by_others = model.responses(rates, mean, mean, motions(model, medium))
    derivatives = np.concatenate([by_means, by_others]) / (scales * np.cosh(medium))
    own = np.arange(len(rates))
    derivatives[len(mean) + own, own] -= speeds(model, mean, medium) * np.tanh(medium)
    return derivatives
