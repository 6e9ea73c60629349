"""The contents at which rates jump, for thresholds on a single species."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .. import CellModel, Expression
from ..thresholds import NARROWEST

_SPAN = np.geomspace(1e-6, 1e6, 241)  # of the mean: where thresholds are sought
_PARTS, _ROUNDS = 64, 8  # which narrow a step of that span to round-off


class Threshold(NamedTuple):
    axis: int
    level: Expression  # which is zero there
    content: float

    def in_model(self, model: CellModel, mean: np.ndarray) -> float:
        """Its content at other parameters or means. It stays if they have none nearby."""
        found = _zeros(model, self.level, self.axis, mean)
        return min(found, key=lambda x: abs(np.log(x / self.content)), default=self.content)


def thresholds(model: CellModel, mean: np.ndarray) -> Iterator[Threshold]:
    for level in model.definition.thresholds:
        axes = [i for i, name in enumerate(model.species) if name in level.symbols()]
        if len(axes) == 1:
            for content in _zeros(model, level, axes[0], mean):
                yield Threshold(axes[0], level, content)


def kept_on_thresholds(
    old: tuple[CellModel, np.ndarray], model: CellModel, log_mean: np.ndarray
) -> np.ndarray:
    """The logarithms of the means, moved to stay on any ramp on which the `old` ones lie.

    A threshold can hold a steady state, and its ramp is too narrow for a prediction to hit.
    """
    for level in model.definition.thresholds:
        value, slopes = _level(level, *old)
        if abs(value) < NARROWEST * np.abs(slopes).sum():
            place = value / np.abs(slopes).sum()
            for _ in range(3):
                value, slopes = _level(level, model, log_mean)
                miss = value - place * np.abs(slopes).sum()
                log_mean = log_mean - miss * slopes / (slopes @ slopes)
    return log_mean


def _level(level: Expression, model: CellModel, log_mean: np.ndarray) -> tuple[float, np.ndarray]:
    """Its value in the mean cell, and its derivatives by the logarithms."""
    d, step = len(log_mean), 1e-7
    cells = np.exp(log_mean[:, None] + step * np.eye(d, d + 1, 1))
    values = model.tabulated([level], cells, cells)[0]
    # Round-off must not give a slope to a level such as x/mean(x) − 1.
    changes = values[1:] - values[0]
    return values[0], np.where(np.abs(changes) > 1e-15, changes / step, 0)


def _zeros(model: CellModel, level: Expression, axis: int, mean: np.ndarray) -> list[float]:
    """Where the level changes sign. Only signs are used, since it may be flat there, or jump."""

    def values(factors: np.ndarray) -> np.ndarray:
        return model.tabulated([level], np.outer(mean, factors), mean)[0]

    def zero(low: float, high: float) -> float:
        for _ in range(_ROUNDS):
            factors = np.linspace(low, high, _PARTS + 1)
            first = np.diff(values(factors) > 0).argmax()
            low, high = factors[first : first + 2]
        return (low + high) / 2

    sampled = values(_SPAN)
    crossed = np.flatnonzero(np.diff(sampled > 0) & np.isfinite(np.diff(sampled)))
    return [float(mean[axis] * zero(_SPAN[i], _SPAN[i + 1])) for i in crossed]
