"""Where users' terms add cells. A narrow source would fall between the points of a usual grid."""

from typing import Any

import numpy as np

from ..._model import CellModel
from ..._model.expression import mean_of
from ..meshing.sharpness import Sharp
from .assembled_terms import UserTerms
from .axis import Axis
from .tensor_grid import TensorGrid

_INTERVALS = {1: 40_000, 2: 200, 3: 24}  # of the grid on which sources are sought
_RANGE = 1e-3, 1e4  # of the usual contents
_LEVELS = np.array(
    [1e-3, 0.02, 0.16, 0.5, 0.84, 0.98, 0.999]
)  # quantiles that get an interval each


def source_places(comm: Any, model: CellModel, size: np.ndarray) -> list[Sharp]:
    """Collective. For each axis, in units of the usual `size` of its contents."""
    values = model.constants() | model.surroundings
    values |= dict(zip(map(mean_of, model.species), size.tolist(), strict=True))
    line = np.r_[0, np.geomspace(*_RANGE, _INTERVALS[len(size)])]
    grid = TensorGrid(comm, [Axis(x * line) for x in size], len(model.definition.states) or 1)
    added = np.abs(
        np.nan_to_num(UserTerms(grid, model).change(model, values, np.zeros(grid.shape)))
    )
    found = []
    for axis, marginal, x in zip(grid.axes, grid.marginals(added), size, strict=True):
        below = np.r_[0, marginal.sum(axis=1).cumsum()]
        if not below[-1] > 0:
            return [Sharp()] * len(size)
        logs = np.log(np.interp(_LEVELS, below / below[-1], axis.cuts) / x)
        found.append(Sharp(np.exp((logs[1:] + logs[:-1]) / 2), np.diff(logs)))
    return found
