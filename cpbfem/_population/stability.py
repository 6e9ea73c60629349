"""Which eigenvalues of a steady state to believe.

At fixed means the balance is linear and keeps densities positive. So its fastest-growing mode is
real and positive, and in a population at rest no other grows. An instability is therefore genuine
only if it comes from the coupling to the means, or to a culture's medium and number.
"""

from collections.abc import Callable

import numpy as np

from .._errors import SolveError
from .._fem.discretisation import Solution
from .._log import survived, tolerated
from .._solvers import Effort, Jacobian, Spectrum, continued, rightmost
from . import Population, eigenvalues
from .eigenvalues import NEUTRAL, network_shift, usual_rate

_DOUBT = 0.05  # of the division rate; see `Spectrum.doubt`
_VISIBLE = 0.02  # how far a mode must move the means, for each cell that it moves

Search = Callable[[Solution, Jacobian], Spectrum | None]


def spectrum_of(
    population: Population,
    solution: Solution,
    search: Search = eigenvalues.thorough,
    moving: Callable[[], Jacobian] | None = None,
    proven: int = 0,
) -> Spectrum | None:
    """The genuine leading eigenvalues, if the search succeeds."""
    with tolerated("this search finds no eigenvalues"):
        jacobian = linearised(population, solution, moving)
        if found := search(solution, jacobian):
            return _genuine(
                solution, jacobian, found, population.is_at_rest(solution.model), proven
            )
    return None


def linearised(
    population: Population, solution: Solution, moving: Callable[[], Jacobian] | None = None
) -> Jacobian:
    """The Jacobian for eigenvalues. `moving` gives one that is at hand, if the mesh is to move."""
    if population.is_at_rest(solution.model):
        return solution.system.jacobian(solution.u, solution.model, moving=False)
    return (moving or solution.jacobian)()


def _genuine(
    solution: Solution, jacobian: Jacobian, spectrum: Spectrum, at_rest: bool, proven: int = 0
) -> Spectrum:
    """Without the eigenvalues near or beyond the axis that the balance has at fixed means too.

    Those are the mesh's, but for a zero whose mode trades one subpopulation for another. Up to
    `proven` need no proof again, as the curve that led here had them or has folded.
    """
    if jacobian.field is None and solution.model.definition.states:
        return _without_sum(solution, jacobian, spectrum)
    if jacobian.field is None or not (solution.system.keeps_signs and solution.system.is_linear):
        return spectrum
    values, modes, neutral = spectrum.values, spectrum.modes, NEUTRAL * solution.rate
    count = int((values.real > -neutral).sum())
    leading, zero = values[:count], np.abs(values[:count]) < neutral
    visible = np.array([moves_means(solution, mode) for mode in modes[:count]], dtype=bool)
    counted = visible | (not at_rest)  # the modes of a mesh near a singular peak have no moments
    if at_rest and solution.model.is_linear:
        held = np.ones(count, dtype=bool)
    elif (~zero & (counted | (leading.imag == 0))).all() and counted.sum() <= proven:
        held = ~counted
    else:
        held = _uncoupled(solution, jacobian, leading, modes)
    unmixed = bool((held & zero & visible).any())
    cycles = leading[held & (leading.real < neutral) & ~zero]  # of cells that stay in step
    cycles -= np.maximum(cycles.real, 0)
    kept = np.r_[leading[~held], [0] if unmixed else [], cycles, values[count:]]
    kept = kept[np.argsort(-kept.real, kind="stable")]
    hidden = len(values) - len(kept)
    if len(kept) == 0:
        raise SolveError("only modes of the mesh were found")
    return Spectrum(kept, modes, hidden, _DOUBT * solution.rate, unmixed)


def _without_sum(solution: Solution, jacobian: Jacobian, spectrum: Spectrum) -> Spectrum:
    """Without the eigenvalue at which the ODE model restores the sum of its fractions."""
    parts = solution.model.definition
    slopes = np.cosh(solution.coordinates) * np.isin(parts.levels, parts.states)
    own = slopes @ jacobian.corner @ slopes / (slopes @ slopes)
    return Spectrum(np.delete(spectrum.values, np.abs(spectrum.values - own).argmin()))


def _uncoupled(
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
    space, parts = solution.density.space, scheme.parts(scheme.embed(mode))
    cells = space.sum(np.abs(space.by_element(parts.g)[:, 0]).sum())
    return bool(np.abs(scheme.coordinates(mode)).max() > _VISIBLE * cells)
