"""Axes that stand still, or are tied to a threshold of the rates, in the place of a mean.

The mesh is very fine around a threshold. Moving with the mean, it would slide away from it.
"""

from typing import NamedTuple

import numpy as np

from .._model import CellModel
from .._model.kinetics.thresholds import Threshold, thresholds
from .grid import Grid


class Anchor(NamedTuple):
    axis: int
    end: float  # the axis's largest content, while the threshold is where it was found
    threshold: Threshold | None = None  # with which the axis moves as parameters change

    def end_in(self, model: CellModel) -> float:
        if self.threshold is None:
            return self.end
        return self.end * self.threshold.in_model(model) / self.threshold.content


def anchors(grid: Grid, model: CellModel, mean: np.ndarray, follow: bool) -> tuple[Anchor, ...]:
    """For each axis, the threshold on it that is nearest to the mean, if there is one."""
    box, nearest = grid.domain * mean, dict[int, Anchor]()
    for found in sorted(
        thresholds(model, mean), key=lambda one: abs(np.log(one.content / mean[one.axis]))
    ):
        if found.content < box[found.axis] and not found.is_shared(model):
            anchor = Anchor(found.axis, float(box[found.axis]), found if follow else None)
            nearest.setdefault(found.axis, anchor)
    return tuple(nearest.values())
