"""The slowest mode that shows in a given linear function of the unknowns.

This is Arnoldi's method on the transposed system, started from that function. SLEPc cannot rank
modes by their share in the start, and would return modes of the mesh that the function never sees.
"""

import numpy as np

from .arnoldi import arnoldi
from .linear import Shifted, Solver
from .system import Jacobian, dot

SHARE = 0.01  # of the function, from which a mode shows in it
_TOLERANCE = 3e-3  # of the decay, on a bound that is far above the error
_SOLVES = 1e-7  # eigenvalues that coincide, as in a cascade, are off by the root of this
_MOST_STEPS = 24


def slowest_observed(
    jacobian: Jacobian, function: np.ndarray, weights: np.ndarray, shift: float
) -> tuple[complex, float]:
    """Collective. The eigenvalue, and what its error may be if it has not converged.

    Norms are taken with `weights`. The shift must lie to the right of the spectrum.
    """
    solve = Solver(Shifted(jacobian, shift, transposed=True), _SOLVES)

    def inner(a: np.ndarray, b: np.ndarray) -> float:
        return dot(jacobian.comm, jacobian.size, weights * a, b)

    start = solve(function)  # which now meets the algebraic equations
    for _, hessenberg in arnoldi(lambda x: solve(jacobian.mass(x)), start, inner, _MOST_STEPS):
        inverses, modes = np.linalg.eig(hessenberg[:-1])
        values, duals = shift + 1 / inverses, np.linalg.inv(modes)
        slowest = np.where(np.abs(duals[:, 0]) > SHARE, values.real, -np.inf).argmax()
        residual = hessenberg[-1, -1] * abs(modes[-1, slowest] / inverses[slowest] ** 2)
        error = residual * np.linalg.norm(duals[slowest])
        if error < -_TOLERANCE * values[slowest].real:
            return complex(values[slowest]), 0.0
    return complex(values[slowest]), float(error)
