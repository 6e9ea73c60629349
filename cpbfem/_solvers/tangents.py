"""g' = A g together with its tangents s' = A s + (∂A/∂θ) g, as one linear system."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .exponential import Exponential
from .multistep import NUDGE
from .system import Action, FieldOperator, Jacobian

_WEIGHT = 1e-3  # of the tangents in norms, as they need fewer digits than g


def exponential_with_tangents(
    jacobians: Sequence[Jacobian], start: np.ndarray, times: np.ndarray, tolerance: float
) -> Iterator[np.ndarray]:
    """Collective. The rows are as in `Multistep`, and so are the models of the `jacobians`."""
    fields = [jacobian.field for jacobian in jacobians if jacobian.field]
    none = np.zeros((0, start.size))
    whole = replace(jacobians[0].without_scalars(), field=_Stacked(fields), rows=none, columns=none)
    weights = np.r_[1, [_WEIGHT] * (len(start) - 1)][:, None]
    for value in Exponential(whole, none, tolerance)((weights * start).ravel(), times):
        yield value.reshape(start.shape) / weights


@dataclass
class _Stacked:
    """Block triangular, so one preconditioner of A serves all the blocks. It has no transpose."""

    operators: Sequence[FieldOperator]

    def mass(self, x: np.ndarray) -> np.ndarray:
        return x

    def product(self, shift: float, transposed: bool) -> Action:
        own, slopes = self.operators[0].product(shift, False), self._slopes()

        def multiply(x: np.ndarray) -> np.ndarray:
            rows = x.reshape(len(self.operators), -1)
            return (np.array([own(row) for row in rows]) + slopes(rows[0])).ravel()

        return multiply

    def preconditioner(self, shift: float, transposed: bool) -> Action:
        inverse, slopes = self.operators[0].preconditioner(shift, False), self._slopes()

        def solve(x: np.ndarray) -> np.ndarray:
            rows = x.reshape(len(self.operators), -1)
            g = inverse(rows[0])
            return np.concatenate([g, *map(inverse, (rows - slopes(g))[1:])])

        return solve

    def sweep(self) -> Action:
        return self.preconditioner(0, False)

    def _slopes(self) -> Action:
        """(∂A/∂θ) g as rows, of which the first is zero."""
        products = [operator.product(0, False) for operator in self.operators]

        def slopes(g: np.ndarray) -> np.ndarray:
            values = np.array([product(g) for product in products])
            return (values - values[0]) * (_WEIGHT / NUDGE)

        return slopes
