"""Arnoldi's method, for the two uses that SLEPc's has no interface for."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence

import numpy as np
from mpi4py import MPI

from .._errors import SolveError
from .._parallel import may_stop
from .system import Action

_LEAST_STEPS = 14  # a mode that is faint in the start needs some to emerge
_STEPS_FOR_DIGIT = 20  # at most
_ROUGH = 1e-4  # a residual that is enough for the eigenvalues that do not tie with the first
_REAL = 0.01  # a smaller imaginary part is that of a double eigenvalue, parted by errors
_LEADING, _CLOSE = 0.7, 0.8  # of the largest eigenvalue: those that are given, and that matter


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


def dominant_modes(
    comm: MPI.Intracomm,
    operator: Action,
    starts: Sequence[np.ndarray],
    weights: np.ndarray,
    tolerance: float,
) -> tuple[np.ndarray, np.ndarray]:
    """Collective. The largest real eigenvalues, and their modes as rows.

    With two `starts`, it finds a double eigenvalue twice. Norms are taken with the `weights`.
    """
    may_stop()
    total = np.asarray if comm.size == 1 else comm.allreduce
    most = round(-_STEPS_FOR_DIGIT * np.log10(min(tolerance, _ROUGH)))
    basis, images = np.empty((2, most, len(weights)))
    pending, n, values = deque(weights * start for start in starts), 0, np.zeros(1)
    while pending:
        vector = pending.popleft()
        if not np.isfinite(size := total(vector @ vector)):
            raise SolveError("the Jacobian is not finite")
        for _ in range(2):
            vector = vector - total(basis[:n] @ vector) @ basis[:n]
        if (rest := total(vector @ vector)) > size * (tolerance / 100) ** 2:
            basis[n] = vector / np.sqrt(rest)
            images[n] = weights * operator(basis[n] / weights)
            pending.append(images[n])
            n += 1
        if n == most or not pending or (n >= _LEAST_STEPS and n % (4 + n // 40 * 4) == 2):
            before, (values, modes, residuals) = values, _ritz(total, basis[:n], images[:n])
            allowed = tolerance + _ROUGH * (values.real < values.real[:1] - _REAL)
            if n == most or ((residuals < allowed).all() and _stand(values, before)):
                break
    kept = (np.abs(values.imag) < _REAL) & (residuals < max(_REAL, 30 * tolerance))
    parts = np.where(values.imag[:, None] < 0, modes.imag, modes.real)
    return values[kept].real, parts[kept] / weights


def _stand(values: np.ndarray, before: np.ndarray) -> bool:
    """Cells that multiply for a while give Ritz values that have small residuals, and yet move."""
    close = values[values.real > _CLOSE * values.real.max(initial=0)]
    return len(values) < 2 or all(np.abs(before - one).min(initial=1) < _REAL / 3 for one in close)


def _ritz(total: Callable, basis: np.ndarray, images: np.ndarray) -> tuple[np.ndarray, ...]:
    """The leading Ritz values, their vectors and their residuals."""
    values, vectors = np.linalg.eig(total(basis @ images.T))
    order = np.argsort(-values.real)
    order = order[values.real[order] >= min(_LEADING * values.real.max(), _LEADING)]
    values, vectors = values[order], vectors.T[order]
    modes, moved = (vectors.real @ x + 1j * (vectors.imag @ x) for x in (basis, images))
    return values, modes, np.sqrt(total((abs(moved - values[:, None] * modes) ** 2).sum(axis=1)))
