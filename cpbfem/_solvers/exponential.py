"""g' = A g with a constant A, by its exponential on a Krylov space of (A − shift)⁻¹.

A few dozen solves with one preconditioner give g at all times within a window, however stiff A is.
SLEPc's matrix functions would need such a space anew for each time.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.linalg import expm

from .._errors import SolveError
from .._log import log
from .arnoldi import arnoldi
from .linear import Shifted, Solver
from .system import Jacobian, dot

_MOST_SOLVES = 45  # for one window
_BETWEEN_TESTS = 3  # solves, whose effect on the result is taken for its error
_SHIFT = 12  # over the window's length
_SPAN = 8  # of the times within a window. The earliest are the last to converge.
_SHAPE_ON_THE_WAY = 100  # times the tolerance: before a window's end, g is only drawn


@dataclass
class Exponential:
    """Collective. The relative tolerance holds for g and its product with each `watched` row."""

    jacobian: Jacobian
    watched: np.ndarray
    tolerance: float
    slack: float = 1  # times the tolerance, for those products before a window's end

    def __call__(self, g: np.ndarray, times: np.ndarray) -> Iterator[np.ndarray]:
        """The solution at increasing times above zero, from g at time zero."""
        length = _SPAN * times[0]
        while len(times):
            count = max(1, int(np.searchsorted(times, length, "right")))
            if found := self._window(g, times[:count]):
                basis, coefficients = found
                for row in coefficients:
                    yield (g := row @ basis)
                length, times = _SPAN * times[count - 1], times[count:] - times[count - 1]
            elif count > 1:
                log.info("the window of time is shortened")
                length = times[count - 1] / 3
            else:
                raise SolveError("the exponential of the matrix does not converge")

    @np.errstate(all="ignore")
    def _window(self, g: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
        """A basis, and the solution's coefficients at each time. None unless they converge."""
        comm, shift = self.jacobian.comm, _SHIFT / times[-1]
        solve = Solver(Shifted(self.jacobian, shift), self.tolerance / 100)
        inner, products = partial(dot, comm, len(g)), []
        size, before = np.sqrt(inner(g, g)), np.zeros((len(times), 0))
        for basis, hessenberg in arnoldi(solve, g, inner, _MOST_SOLVES):
            products.append(comm.allreduce(self.watched @ basis[-1]))
            if len(basis) % _BETWEEN_TESTS == 0:
                reduced = shift * np.eye(len(basis)) + np.linalg.inv(hessenberg[:-1])
                now = size * comm.bcast(_orbit(reduced, times))
                if comm.bcast(self._error(before, now, np.array(products)) < self.tolerance):
                    return np.array(basis), now
                before = now
        return None

    def _error(self, before: np.ndarray, now: np.ndarray, products: np.ndarray) -> float:
        change = now - np.pad(before, ((0, 0), (0, _BETWEEN_TESTS)))
        shapes = np.linalg.norm(change, axis=1) / np.linalg.norm(now, axis=1)
        watched = np.abs(change @ products / (now @ products))
        shapes[:-1] /= _SHAPE_ON_THE_WAY
        watched[:-1] /= self.slack
        return float(np.append(shapes, watched).max())


def _orbit(matrix: np.ndarray, times: np.ndarray) -> np.ndarray:
    """The first column of exp(t·matrix) at each time. Equal steps share their exponential."""
    columns, step, propagator = [np.eye(len(matrix))[0]], 0.0, matrix
    for length in np.diff(times, prepend=0):
        if abs(length - step) > 1e-9 * length:
            step, propagator = length, expm(length * matrix)
        columns.append(propagator @ columns[-1])
    return np.array(columns[1:])
