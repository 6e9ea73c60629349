"""A box from which cells are removed, so that one subpopulation can be solved without another."""

import numpy as np

from ..._model import CellModel
from ..._model.kinetics.bounds import pace
from ..collisions import boxes
from ..frame import Frame
from ..operator import UpwindOperator
from .process import OnMesh, Process

_DRAIN = 3  # its rate, over the pace of the mean cell


class Sink(Process):
    """It holds next to no cells, so it has no share in the border. Only linear models have one."""

    def __init__(self, mesh: OnMesh, model: CellModel, corners: np.ndarray) -> None:
        """The two `corners` are in scaled contents."""
        super().__init__(mesh, model)
        low, high = np.moveaxis(self.space.coordinates.to_contents(boxes(self.space.frames)), 1, 0)
        self._inside = ((low < corners[1]) & (high > corners[0])).all(axis=1)

    def add_to_field(self, at: Frame, residual: np.ndarray) -> None:
        if at.model.is_linear:
            residual -= self._losses(at).repeat(self.space.element.size) * at.parts.g

    def add_to_operator(self, at: Frame, operator: UpwindOperator) -> None:
        if at.model.is_linear:
            operator.local = operator.local.less_diagonal(
                self._losses(at), self.space.global_elements
            )

    def _losses(self, at: Frame) -> np.ndarray:
        return _DRAIN * pace(at.model, at.mean) * self._inside
