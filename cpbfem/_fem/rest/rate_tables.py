"""The values of a model's expressions on a grid."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._model import CellModel, Expression
from ..._model.evaluation import Values, evaluate
from ..._model.thresholds import width_of
from ..meshing.mesh_limits import AT_THRESHOLDS
from .axis import Axis

# The half-width of a ramp that stands for a jump, in elements. It is about the distance between two
# points, so that no threshold can move unseen.
_RAMP = 0.4
_WIDEST = 0.3
_SMOOTH_RAMP = 1.5  # the same where a grid is fitted to the threshold, for a smooth derivative


def symbols_at(model: CellModel, contents: Sequence[np.ndarray], axes: Sequence[Axis]) -> Values:
    """Those that differ between cells. The arrays have a last dimension for the states."""
    states = model.definition.states
    symbols = dict(zip(model.species, contents, strict=True))
    for name, x, axis in zip(model.species, contents, axes, strict=True) if model.jumps else ():
        middles = axis.edges[:-1] + axis.widths / 2
        spacings = np.interp(x, middles, axis.widths / middles)
        smooth = _SMOOTH_RAMP * np.minimum(spacings, 2 * AT_THRESHOLDS[len(axes)])
        symbols[width_of(name)] = np.clip(_RAMP * spacings, smooth, _WIDEST)
    return symbols | dict(zip(states, np.eye(len(states)), strict=True))


class Table:
    """One expression at some points. It is evaluated again only when a value in it changes.

    Where it has no value, or is below `least`, there must be no cells. Those points are `faulty`.
    It is cut off at `most`.
    """

    def __init__(
        self, expression: Expression, points: Values, least: float = -np.inf, most: float = np.inf
    ) -> None:
        self._expression, self._points, self._least, self._most = expression, points, least, most
        self.names = sorted(expression.symbols() - points.keys())
        self._key: Any = None
        self._table = np.zeros(())
        self.faulty: Any = False

    def __call__(self, values: Values) -> np.ndarray:
        """It is the same array for as long as it has not changed."""
        if (key := [values[name] for name in self.names]) != self._key:
            with np.errstate(all="ignore"):
                table = np.asarray(evaluate(self._expression, {**values, **self._points}), float)
            table = table if self._most == np.inf else np.minimum(table, self._most)
            self._key, self._table, self.faulty = key, table, False
            if not (self._least <= table.min(initial=0) and np.isfinite(table.sum())):
                self.faulty = ~(np.isfinite(table) & (table >= self._least))
                self._table = np.where(self.faulty, 0, table)
        return self._table
