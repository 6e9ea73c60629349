"""How hard to look for a steady state's rightmost eigenvalues."""

import numpy as np

from .._errors import SolveError
from .._fem.discretisation import Solution
from .._fem.meshing.interface import Meshing
from .._log import survived
from .._model.kinetics.existence import grow_in_proportion
from .._model.kinetics.identical import derivatives
from .._solvers import Effort, Jacobian, Shifted, Solver, Spectrum, continued, rightmost

_MOST = 32
_WIDE = 100  # the search space for many modes that lie close to the imaginary axis
_LASTING = 0.3  # of the division rate: a decay that is slow for a cell cycle
NEUTRAL = 1e-3  # of the division rate: real parts below it may have either sign


def is_neutral(solution: Solution, value: complex) -> bool:
    return abs(value.real) < NEUTRAL * solution.rate


def usual_rate(solution: Solution) -> float:
    """With two humps, most cells may divide more slowly than the mean cell."""
    return float(np.clip(solution.turnover, solution.rate / 4, solution.rate))


def thorough(
    solution: Solution, jacobian: Jacobian, tolerance: float = 1e-4, wanted: int = 3
) -> Spectrum:
    """All the unstable eigenvalues and a few more, searched for over a wide band of frequencies."""
    rate = solution.rate if jacobian.field is None else usual_rate(solution)
    shift = max(3 * rate, network := network_shift(solution))
    effort, slowest = Effort(wanted, 30, tolerance), -np.inf
    while True:
        values = (spectrum := rightmost(jacobian, shift, effort)).values
        if jacobian.field is None:
            return spectrum
        if values[0].real > 0.7 * shift:
            shift = 3 * values[0].real
        elif abs(values[0].imag) > max(shift, 3 * network) and values[0].real > -rate:
            shift = 2 * abs(values[0].imag)  # a cell cycle, whose harmonics may be less damped
        elif is_cell_cycle(solution, values[0]) and values[0].real > slowest + NEUTRAL * rate / 10:
            shift, slowest = 3 * max(shift, abs(values[0].imag)), values[0].real
            effort = effort._replace(dimension=_WIDE)
        elif values[-1].real > -NEUTRAL * rate and effort.wanted <= len(values) < _MOST:
            effort = effort._replace(wanted=len(values) + 2)
        else:
            return spectrum


def is_cell_cycle(solution: Solution, value: complex) -> bool:
    """Whether it is one that stays in step for long, so that a harmonic may do so for longer.

    None is sought where cells grow in proportion to their size, as the harmonics have no end then,
    nor on meshes of several species, which damp them.
    """
    model, rate = solution.model, solution.rate
    if value.real < -_LASTING * rate or abs(value.imag) < rate or model.definition.is_power_law:
        return False
    is_line = solution.system.has_density and solution.system.d == 1
    return is_line and not grow_in_proportion(model).any()


def tracked(
    solution: Solution,
    jacobian: Jacobian,
    nearby: Spectrum,
    tolerance: float = 1e-4,
    wanted: int | None = None,
    fresh: bool = False,
) -> Spectrum | None:
    """The unstable eigenvalues and the next one, from those of a nearby state.

    With `fresh`, slow modes that have emerged since are found too. None if a fast oscillation
    might be among them.
    """
    rate, count = solution.rate, wanted or nearby.unstable + nearby.hidden + nearby.neutral + 1
    leading = nearby.values[:count]
    fast = (np.abs(leading.imag) > rate) & (leading.real > -rate)
    parts = solution.model.definition
    coupled = (parts.rates_use_means or parts.is_culture) and network_shift(solution) > rate
    if not nearby.modes or fast.any() or coupled:
        return None
    effort = Effort(count, dimension=40, tolerance=tolerance * rate)
    try:
        if fresh:
            nearby = nearby._replace(modes=(*nearby.modes, _response(solution, jacobian)))
        spectrum = continued(jacobian, max(rate / 2, 2 * nearby.values[0].real), effort, nearby)
    except SolveError as error:
        survived(error, "the eigenvalues are not carried over")
        return None
    if wanted:
        return spectrum
    if spectrum.values[-1].real > -NEUTRAL * rate:
        more = spectrum._replace(hidden=len(spectrum.values) - spectrum.unstable)
        grew = count <= len(more.values) < _MOST
        return tracked(solution, jacobian, more, tolerance) if grew else None
    if tolerance > 1e-6 and np.abs(spectrum.values.real).min() < 50 * tolerance * rate:
        return tracked(solution, jacobian, spectrum, 1e-6, len(spectrum.values))  # a close call
    return spectrum


def _response(solution: Solution, jacobian: Jacobian) -> np.ndarray:
    """The response to a push on the levels, which is rich in the slowest modes of those."""
    push = solution.system.unknowns.levels * np.sqrt(np.arange(2, 2 + len(jacobian.differential)))
    return Solver(Shifted(jacobian), 1e-3)(np.r_[np.zeros(jacobian.size), push])


def precise(solution: Solution, jacobian: Jacobian, nearby: Spectrum | None) -> Spectrum:
    """The eigenvalues as far as the imaginary axis, closely enough to tell where they cross it."""
    if nearby is not None:
        wanted = nearby.hidden + max(1, int((nearby.values.real > -0.05 * solution.rate).sum()))
        if found := tracked(solution, jacobian, nearby, 1e-7, wanted):
            return found
    return thorough(solution, jacobian, 1e-7)


def network_shift(solution: Solution) -> float:
    """A shift beyond the growth rates, and near the frequencies, of the mean cell's network."""
    jacobian = derivatives(solution.model, solution.coordinates[:, None])[0]
    values = np.linalg.eigvals(np.nan_to_num(jacobian))
    return float(max(values.real.max(), np.abs(values.imag).max() / 2))


def carried_spectrum(
    meshing: Meshing, spectrum: Spectrum | None, old: Solution, new: Solution
) -> Spectrum | None:
    """The spectrum with its modes on another solution's mesh, as a start for `tracked`."""
    if spectrum is None or not spectrum.modes or old.system is new.system:
        return spectrum
    return spectrum._replace(modes=tuple(meshing.carried(spectrum.modes, old, new)))
