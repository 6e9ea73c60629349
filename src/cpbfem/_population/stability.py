"""How hard to look for a steady state's rightmost eigenvalues, and where."""

import numpy as np

from .._errors import SolveError
from .._solvers.eigen import Effort, Spectrum, continued, rightmost
from .._solvers.system import Jacobian
from .homogeneous import slopes
from .solution import Solution

_MOST = 32


def thorough(solution: Solution, jacobian: Jacobian, tolerance: float = 1e-4) -> Spectrum:
    """All the unstable eigenvalues and a few more, searched for over a wide band of frequencies."""
    rate = solution.rate
    if jacobian.field is not None:  # with two humps, most cells may be slower than the mean cell
        rate = max(solution.u[-1], rate / 4)
    shift, effort = (
        max(3 * rate, _network_shift(solution)),
        Effort(3, 30, _sharpened(solution, tolerance)),
    )
    while True:
        values = (spectrum := rightmost(jacobian, shift, effort)).values
        if jacobian.field is None:
            return spectrum
        if values[0].real > 0.7 * shift:
            shift = 3 * values[0].real
        elif values[-1].real >= 0 and effort.wanted < _MOST:
            effort = effort._replace(wanted=max(effort.wanted, len(values)) + 2)
        else:
            return spectrum


def tracked(
    solution: Solution, jacobian: Jacobian, nearby: Spectrum, tolerance: float = 1e-4
) -> Spectrum | None:
    """The unstable eigenvalues and the next one, from those of a nearby state.

    None unless they are all slow.
    """
    rate, wanted = solution.rate, nearby.unstable + 1
    if (
        not nearby.modes
        or max(np.abs(nearby.values[:wanted]).max(), _network_shift(solution)) > rate
    ):
        return None
    effort = Effort(wanted, dimension=40, tolerance=_sharpened(solution, tolerance) * rate)
    try:
        spectrum = continued(jacobian, max(rate / 2, 2 * nearby.values[0].real), effort, nearby)
    except SolveError:
        return None
    if spectrum.unstable == len(spectrum.values):
        more = nearby.unstable < spectrum.unstable < _MOST
        return tracked(solution, jacobian, spectrum, tolerance) if more else None
    if tolerance > 1e-6 and np.abs(spectrum.values.real).min() < 50 * tolerance * rate:
        return tracked(solution, jacobian, spectrum, 1e-6)  # too close to call
    return spectrum


def _sharpened(solution: Solution, tolerance: float) -> float:
    """On a wide domain a few cells far out have many descendants.

    So a residual that is small in numbers of cells can still move an eigenvalue far: at λ = 240,
    one of 1e-4 makes a stable toggle look unstable.
    """
    width = np.max(getattr(solution.system, "domain", 1))
    return float(max(tolerance / max(1, width / 5) ** 2, 1e-9))


def _network_shift(solution: Solution) -> float:
    """Beyond the growth rates, and near the frequencies, of a cell with the mean contents."""
    values = np.linalg.eigvals(np.nan_to_num(slopes(solution.model, solution.log_mean[:, None])[0]))
    return float(max(values.real.max(), np.abs(values.imag).max() / 2))


def invaders(solution: Solution) -> np.ndarray | None:
    """A density that would outgrow the steady one at the same means, if there is one.

    At fixed means the equation is linear and keeps densities positive, so only its fastest-growing
    solution is a population. Any other changes sign, though perhaps by too little to see.
    """
    jacobian, rate = solution.jacobian().without_scalars(), solution.rate
    for tolerance in 1e-4, 1e-10:  # a loose search errs to the right, so only alarms are checked
        try:
            spectrum = rightmost(jacobian, 2 * rate, Effort(1, 24, tolerance))
        except SolveError:
            return None  # a faster-growing one would stand out, and converge first
        if spectrum.values[0].real < 2e-3 * rate:
            return None
    return spectrum.modes[0] if spectrum.values[0].imag == 0 else None
