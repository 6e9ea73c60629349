"""The scaled contents at which rates are evaluated, and how widely their jumps are spread there."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from .._model import CellModel
from .coefficients import Coefficients
from .element import push_forward

_ELEMENTS = 1.5  # that a ramp spans on either side of a threshold, so that the mesh resolves it
_GROWTH = 0.4  # of the width with distance. Below 1, so that a ramp in a fine zone ends there.
_WIDEST = 0.3


class RatePoints:
    """Arrays (d, n): `drifts` for R, and `events` for the rates of division and of bursts."""

    def __init__(self, coefficients: Coefficients) -> None:
        space = self._space = coefficients.space
        nodes = coefficients["a"].function_space.tabulate_dof_coordinates()[:, : space.d].T
        # Rates such as x·log(x) have no value on the axes, only a limit.
        self.drifts = np.maximum(nodes, 1e-30, order="C")
        rule = space.element.quadrature(coefficients.quadrature)[0]
        points = push_forward(space.ghosted_frames, rule).reshape(-1, space.d)
        self.events = np.ascontiguousarray(points.T)

        # The state of the cells at each point.
        self._states = np.zeros(self.drifts.shape[1], int), space.ghosted_states.repeat(len(rule))
        self._states[0][coefficients["a"].function_space.dofmap.list] = np.c_[space.ghosted_states]
        self._indicators: dict[int, Any] = {}

    def for_drifts(self, model: CellModel) -> CellModel:
        """The model at those points: in their states, and with ramps as wide as they must be."""
        return self._placed(model, 0)

    def for_events(self, model: CellModel) -> CellModel:
        return self._placed(model, 1)

    def _placed(self, model: CellModel, kind: int) -> CellModel:
        if model.definition.states:
            if kind not in self._indicators:
                self._indicators[kind] = model.in_states(self._states[kind]).indicators
            model = replace(model, indicators=self._indicators[kind])
        return model.ramped(self._widths[kind]) if model.jumps else model

    @cached_property
    def _widths(self) -> list[np.ndarray]:
        return [self._ramp_widths(contents) for contents in (self.drifts, self.events)]

    def _ramp_widths(self, contents: np.ndarray) -> np.ndarray:
        """Collective. Relative half-widths, which shrink with the mesh."""
        widths = []
        for line, xi in zip(self._space.lines, contents, strict=True):
            logs = np.log(line[1:])
            centres, own = (logs[1:] + logs[:-1]) / 2, _ELEMENTS * np.diff(logs)
            graded = (own + _GROWTH * np.abs(centres - centres[:, None])).min(axis=1)
            widths.append(np.interp(np.log(xi), centres, graded))
        return np.minimum(widths, _WIDEST)
