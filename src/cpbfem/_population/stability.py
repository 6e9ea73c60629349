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
    shift, effort = max(3 * rate, _network_shift(solution)), Effort(3, 30, tolerance)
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
    effort = Effort(wanted, dimension=40, tolerance=tolerance * rate)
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
    try:
        spectrum = rightmost(jacobian, 2 * rate, Effort(1, 16, 1e-4))
    except SolveError:
        return None  # a faster-growing one would stand out, and converge first
    fastest = spectrum.values[0]
    return spectrum.modes[0] if fastest.real > 2e-3 * rate and fastest.imag == 0 else None
