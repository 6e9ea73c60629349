"""Which eigenvalues of a steady state to believe.

At fixed means the balance is linear and keeps densities positive. So its fastest-growing mode is
real and positive, and in a population at rest no other grows. An instability is therefore genuine
only if it comes from the coupling to the means, or to a culture's medium and number.
"""

from collections.abc import Callable, Sequence

import numpy as np

from .._errors import SolveError
from .._fem.discretisation import Solution
from .._log import survived, tolerated
from .._solvers import Effort, Jacobian, Spectrum, continued, rightmost
from . import eigenvalues
from .eigenvalues import NEUTRAL, network_shift, usual_rate
from .population import Population

_DOUBT = 0.05  # of the division rate; see `Spectrum.doubt`
_GENUINE = 5  # times the share of the cells in a sink: how far that may move a genuine eigenvalue
_ROUND_OFF = 1e-8  # of the division rate
_VISIBLE = 0.02  # how far a mode must move the means, for each cell that it moves

Search = Callable[[Solution, Jacobian], Spectrum | None]


def spectrum_of(
    population: Population,
    solution: Solution,
    search: Search = eigenvalues.thorough,
    at_hand: Callable[[], Jacobian] | None = None,
    proven: int = 0,
) -> Spectrum | None:
    """The genuine leading eigenvalues, if the search succeeds.

    Up to `proven` unstable ones need no proof, as the curve that led here had them or has folded.
    """
    with tolerated("this search finds no eigenvalues"):
        jacobian = linearised(solution, at_hand)
        if not (found := search(solution, jacobian)):
            return None
        if not solution.system.has_density:
            return _without_sum(solution, jacobian, found)
        if not (solution.system.keeps_signs and solution.system.is_linear):
            return found
        if _is_doubtful(solution, found, proven):
            jacobian, found = _within_edges(solution, found) or (jacobian, found)
        return _genuine(solution, found, _uncoupled(population, solution, jacobian, found, proven))
    return None


def linearised(solution: Solution, at_hand: Callable[[], Jacobian] | None = None) -> Jacobian:
    return solution.system.dynamics(solution.u, solution.model) or (at_hand or solution.jacobian)()


def _is_doubtful(solution: Solution, spectrum: Spectrum, proven: int) -> bool:
    """Whether a density of several species has a lasting oscillation. False modes have those."""
    values = spectrum.values[proven:]
    lasting = (values.imag != 0) & (values.real > -_DOUBT * solution.rate)
    return solution.system.d > 1 and bool(lasting.any())


def _within_edges(solution: Solution, found: Spectrum) -> tuple[Jacobian, Spectrum] | None:
    """The spectrum without the modes that pass over a sharp edge of the density, if it has such.

    Cells beyond an edge may multiply for long before they drift in. None ever get there, but
    Gibbs oscillations do, and close a false loop. A sink among those hardly moves a genuine mode.
    """
    if not (drained := solution.system.without_ringing(solution.u, solution.model)):
        return None
    jacobian, share = drained
    again = eigenvalues.thorough(solution, jacobian, wanted=2)
    count = min(len(found.values), len(again.values))
    moved = (found.values[:count] - again.values[:count]).real / solution.rate
    return (jacobian, again) if moved.max() > NEUTRAL + _GENUINE * share else None


def _genuine(solution: Solution, spectrum: Spectrum, uncoupled: np.ndarray) -> Spectrum:
    """No `uncoupled` mode can grow. Those that seem to are the mesh's, unless they barely do.

    Those are cell cycles that stay in step, and subpopulations that trade their cells slowly.
    """
    values, count = spectrum.values.copy(), len(uncoupled)
    is_slow = uncoupled & (values[:count].real < NEUTRAL * solution.rate)
    is_real = np.abs(values[:count].imag) < NEUTRAL * solution.rate
    trades = is_slow & is_real & _are_visible(solution, spectrum.modes[:count])
    cycles = is_slow & ~is_real
    values[:count] -= (trades | cycles) * values[:count].real.clip(0)
    values[:count] = np.where(trades, values[:count].real, values[:count])
    kept = np.delete(values, np.flatnonzero(uncoupled & ~trades & ~cycles))
    if len(kept) == 0:
        raise SolveError("only modes of the mesh were found")
    kept, hidden = kept[np.argsort(-kept.real, kind="stable")], len(values) - len(kept)
    return Spectrum(kept, spectrum.modes, hidden, _DOUBT * solution.rate, bool(trades.any()))


def _uncoupled(
    population: Population, solution: Solution, jacobian: Jacobian, spectrum: Spectrum, proven: int
) -> np.ndarray:
    """For each mode that does not clearly decay, whether it is there at fixed shared values too."""
    values = spectrum.values[spectrum.values.real > -NEUTRAL * solution.rate]
    modes = spectrum.modes[: len(values)]
    if population.is_linear(solution.model):
        return np.ones(len(values), dtype=bool)
    # The modes of a grid at a singular peak have no moments. A moving frame gives them some.
    acts = _are_visible(solution, modes) | (not population.untruncated)
    is_clear = (np.abs(values) > NEUTRAL * solution.rate) & (acts | (values.imag == 0))
    if is_clear.all() and acts.sum() <= proven:
        return ~acts
    return _have_partners(solution, jacobian, values, modes)


def _are_visible(solution: Solution, modes: Sequence[np.ndarray]) -> np.ndarray:
    return np.array([moves_means(solution, mode) for mode in modes], dtype=bool)


def _without_sum(solution: Solution, jacobian: Jacobian, spectrum: Spectrum) -> Spectrum:
    """Without the eigenvalue at which the ODE model restores the sum of its fractions.

    Another is zero where its states tie, and exchange no cells.
    """
    if not (parts := solution.model.definition).states:
        return spectrum
    slopes = np.cosh(solution.coordinates) * np.isin(parts.levels, parts.states)
    own = slopes @ jacobian.corner @ slopes / (slopes @ slopes)
    values = np.delete(spectrum.values, np.abs(spectrum.values - own).argmin())
    is_zero = np.abs(values) < _ROUND_OFF * solution.rate
    return Spectrum(np.where(is_zero, 0, values), neutral=bool(is_zero.any()))


def _have_partners(
    solution: Solution, jacobian: Jacobian, values: np.ndarray, modes: tuple[np.ndarray, ...]
) -> np.ndarray:
    """Which of the leading eigenvalues have a partner on or beyond the axis at fixed means."""
    held, rate = jacobian.without_scalars(), solution.rate
    effort = Effort(len(values) + 1, 30, 1e-5)
    if values.imag.any() or np.abs(values).max() > rate:  # Davidson's sees only slow, real ones
        shift = max(3 * usual_rate(solution), network_shift(solution), 2 * values[0].real)
        others = rightmost(held, shift, effort).values
    else:
        starts = tuple(solution.system.parts(u).g for u in (solution.u, *modes[: len(values)]))
        others = _growing(held, rate, effort, Spectrum(values, starts))
    others = np.delete(others, np.abs(others).argmin())  # the population itself
    others = others[others.real > -NEUTRAL * rate]
    gaps = np.abs(values[:, None] - others).min(axis=1, initial=np.inf)
    return gaps < NEUTRAL * rate + 0.3 * np.abs(values)


def _growing(held: Jacobian, rate: float, effort: Effort, nearby: Spectrum) -> np.ndarray:
    try:
        absolute = effort._replace(tolerance=effort.tolerance * rate)
        return continued(held, rate / 2, absolute, nearby).values
    except SolveError as error:
        survived(error, "a thorough search is made at fixed means")
        return rightmost(held, 2 * rate, effort).values


def moves_means(solution: Solution, mode: np.ndarray) -> bool:
    """Whether a mode moves a level, unlike one that rings or trades cells across a mesh line."""
    scheme = solution.system
    amplitudes = solution.density.amplitudes(scheme.parts(scheme.embed(mode)).g)
    cells = scheme.comm.allreduce(np.abs(amplitudes[:, 0]).sum())
    return bool(np.abs(scheme.coordinates(mode)).max() > _VISIBLE * cells)
