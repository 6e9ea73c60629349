"""Arnoldi's method, for the two uses that SLEPc's has no interface for."""

from collections.abc import Callable, Iterator

import numpy as np

from .system import Action


def arnoldi(
    operator: Action, start: np.ndarray, inner: Callable[[np.ndarray, np.ndarray], float], most: int
) -> Iterator[tuple[list[np.ndarray], np.ndarray]]:
    """Collective. Orthonormal bases of n = 1, 2, ... vectors, each with its (n + 1) × n matrix."""
    basis, hessenberg = [start / np.sqrt(inner(start, start))], np.zeros((most + 1, most))
    for n in range(1, most + 1):
        vector = operator(basis[-1])
        for i, other in enumerate(basis):
            hessenberg[i, n - 1] = inner(vector, other)
            vector = vector - hessenberg[i, n - 1] * other
        hessenberg[n, n - 1] = np.sqrt(inner(vector, vector))
        yield basis, hessenberg[: n + 1, :n]
        basis = [*basis, vector / hessenberg[n, n - 1]]
