"""Points of a curve, and the cubic arcs between them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np

from ..._solvers import Spectrum
from .problem import Problem
from .step_limits import LEVEL


@dataclass(frozen=True)
class Point[P: Problem]:
    equations: P
    u: np.ndarray
    tangent: np.ndarray  # du/ds
    # "turn" where the last parameter turns back, "hopf", "branch point", "invasion" or "washout"
    # where only two of a branch point's four arms are answers, or "missed" where stability is found
    # to have changed some steps before.
    kind: Literal["", "turn", "hopf", "branch point", "invasion", "missed", "washout"] = ""
    spectrum: Spectrum | None = None

    @property
    def position(self) -> np.ndarray:
        return self.equations.position(self.u)

    @property
    def direction(self) -> np.ndarray:
        """The unit tangent in position space."""
        return self.equations.position(self.tangent)

    @property
    def q(self) -> float:
        """The last parameter's coordinate."""
        return self.u[-1]

    @property
    def slope(self) -> float:
        """The last parameter's share of the direction. It changes sign where the curve turns."""
        return self.direction[-1]

    @property
    def edges(self) -> list[int]:
        """The indices of the parameters that are at an end of their range."""
        return [i for i in self.equations.indices if self.u[i] in (0, 1)]

    @cached_property
    def solution(self) -> Any:
        return self.equations.shared_solution(self.u)


def distance(a: Point, b: Point) -> float:
    return float(np.linalg.norm(b.position - a.position))


def hermite(a: np.ndarray, da: np.ndarray, b: np.ndarray, db: np.ndarray) -> np.ndarray:
    """The coefficients, highest first, of the cubic with these values and slopes at 0 and 1."""
    return np.array([2 * (a - b) + da + db, 3 * (b - a) - 2 * da - db, da, a])


def arc(a: Point, b: Point, part: int | slice = slice(None)) -> np.ndarray:
    """The cubic through two points, in the fraction of the way from a to b."""
    length = distance(a, b)
    return hermite(a.u[part], length * a.tangent[part], b.u[part], length * b.tangent[part])


def interpolate(a: Point, b: Point, fraction: float) -> tuple[np.ndarray, np.ndarray]:
    """u and the tangent on the arc, or beyond it for a fraction above 1."""
    # Entry by entry: a matrix product rounds the shared scalars differently from rank to rank.
    (c3, c2, c1, c0), t = arc(a, b), fraction
    return ((c3 * t + c2) * t + c1) * t + c0, ((3 * c3 * t + 2 * c2) * t + c1) / distance(a, b)


def roots(polynomial: np.ndarray) -> np.ndarray:
    """The real roots from 0 to 1, in order."""
    found = np.roots(polynomial)
    real = found.real[np.abs(found.imag) < 1e-9]
    return np.sort(real[(real > -1e-9) & (real < 1 + 1e-9)]).clip(0, 1)


def turns(a: Point, b: Point) -> bool:
    """Along the mixtures of two tied kinds of cell, the slope is only round-off."""
    return bool(a.slope * b.slope < 0 and min(abs(a.slope), abs(b.slope)) > LEVEL)


def stability_change(a: Point, b: Point) -> int:
    """By how many the unstable eigenvalues differ."""
    return abs(a.spectrum.unstable - b.spectrum.unstable) if a.spectrum and b.spectrum else 0
