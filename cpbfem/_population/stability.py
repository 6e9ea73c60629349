"""How hard to look for a steady state's rightmost eigenvalues, and which of them to believe.

At fixed means the balance is linear and keeps densities positive. So its fastest-growing mode is
real and positive, and in a population at rest no other grows. An instability is therefore genuine
only if it comes from the coupling to the means.
"""

import numpy as np

from .._errors import SolveError
from .._solvers.eigen import Effort, Spectrum, continued, dominant, rightmost
from .._solvers.layout import Layout
from .._solvers.linear import Shifted, Solver
from .._solvers.system import Jacobian
from .homogeneous import slopes
from .solution import Solution

_MOST = 32
NEUTRAL = 1e-3  # of the division rate: real parts below it may have either sign
_INVADES = 2e-3  # of the division rate: the advantage from which a rival takes over
_DOUBT = 0.05  # of the division rate; see `Spectrum.doubt`
_VISIBLE = 0.02  # how far a mode must move the means, for each cell that it moves


def thorough(
    solution: Solution, jacobian: Jacobian, tolerance: float = 1e-4, wanted: int = 3
) -> Spectrum:
    """All the unstable eigenvalues and a few more, searched for over a wide band of frequencies."""
    rate = solution.rate
    if jacobian.field is not None:  # with two humps, most cells may be slower than the mean cell
        rate = max(solution.u[-1], rate / 4)
    shift, effort = (
        max(3 * rate, _network_shift(solution)),
        Effort(wanted, 30, _sharpened(solution, tolerance)),
    )
    while True:
        values = (spectrum := rightmost(jacobian, shift, effort)).values
        if jacobian.field is None:
            return spectrum
        if values[0].real > 0.7 * shift:
            shift = 3 * values[0].real
        elif values[-1].real > -NEUTRAL * rate and effort.wanted < _MOST:
            effort = effort._replace(wanted=max(effort.wanted, len(values)) + 2)
        else:
            return spectrum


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
    fast = (np.abs(leading.imag) > rate) & (leading.real > -rate / 2)
    coupled = solution.model.definition.rates_use_means and _network_shift(solution) > rate
    if not nearby.modes or fast.any() or coupled:
        return None
    effort = Effort(count, dimension=40, tolerance=_sharpened(solution, tolerance) * rate)
    try:
        if fresh:
            nearby = nearby._replace(modes=(*nearby.modes, _response(jacobian)))
        spectrum = continued(jacobian, max(rate / 2, 2 * nearby.values[0].real), effort, nearby)
    except SolveError:
        return None
    if wanted:
        return spectrum
    if spectrum.values[-1].real > -NEUTRAL * rate:
        more = spectrum._replace(hidden=len(spectrum.values) - spectrum.unstable)
        return (
            tracked(solution, jacobian, more, tolerance)
            if count <= len(more.values) < _MOST
            else None
        )
    if tolerance > 1e-6 and np.abs(spectrum.values.real).min() < 50 * tolerance * rate:
        return tracked(
            solution, jacobian, spectrum, 1e-6, len(spectrum.values)
        )  # too close to call
    return spectrum


def _response(jacobian: Jacobian) -> np.ndarray:
    """To a push on the means. It is rich in the slowest modes that involve them."""
    push = jacobian.differential * np.sqrt(np.arange(2, 2 + len(jacobian.differential)))
    return Solver(Shifted(jacobian), 1e-3)(np.r_[np.zeros(jacobian.size), push])


def precise(solution: Solution, jacobian: Jacobian, nearby: Spectrum | None) -> Spectrum:
    """The eigenvalues as far as the imaginary axis, closely enough to tell where they cross it."""
    if nearby is not None:
        wanted = nearby.hidden + max(1, int((nearby.values.real > -0.05 * solution.rate).sum()))
        if found := tracked(solution, jacobian, nearby, 1e-7, wanted):
            return found
    return thorough(solution, jacobian, 1e-7)


def genuine(
    solution: Solution, jacobian: Jacobian, spectrum: Spectrum, at_rest: bool, saddles: int = 0
) -> Spectrum:
    """Without the eigenvalues near or beyond the axis that the balance has at fixed means too.

    Those are the mesh's, but for a zero whose mode trades one subpopulation for another. Up to
    `saddles` real ones need no proof, as the curve that led here has folded.
    """
    if jacobian.field is None or solution.system is not solution.system.upwind:
        return spectrum
    values, modes, neutral = spectrum.values, spectrum.modes, NEUTRAL * solution.rate
    count = int((values.real > -neutral).sum())
    leading, zero = values[:count], np.abs(values[:count]) < neutral
    visible = np.array([_moves_means(solution, mode) for mode in modes[:count]], dtype=bool)
    real = (leading.imag == 0) & ~zero
    if at_rest and solution.model.is_linear:
        held = np.ones(count, dtype=bool)
    elif real.all() and (visible | (not at_rest)).sum() <= saddles:
        held = ~visible & at_rest  # the modes of a mesh near a singular peak have no moments
    else:
        held = _uncoupled(solution, jacobian, leading, modes)
    unmixed = bool((held & zero & visible).any())
    cycles = held & (leading.real < neutral) & ~zero  # cell cycles that stay in step for ever
    kept = np.r_[leading[~held], [0] * unmixed, 1j * leading[cycles].imag, values[count:]]
    kept = kept[np.argsort(-kept.real, kind="stable")]
    hidden = len(values) - len(kept)
    if len(kept) == 0:
        raise SolveError("only modes of the mesh were found")
    return Spectrum(kept, modes, hidden, _DOUBT * solution.rate, unmixed)


def _uncoupled(
    solution: Solution, jacobian: Jacobian, values: np.ndarray, modes: tuple[np.ndarray, ...]
) -> np.ndarray:
    """Which of the leading eigenvalues have a partner on or beyond the axis at fixed means."""
    held, n, rate = jacobian.without_scalars(), jacobian.size, solution.rate
    effort = Effort(len(values) + 1, 30, _sharpened(solution, 1e-5))
    if values.imag.any() or np.abs(values).max() > rate:  # Davidson's sees only slow, real ones
        others = rightmost(
            held, max(3 * rate, _network_shift(solution), 2 * values[0].real), effort
        ).values
    else:
        starts = solution.u[:n], *(mode[:n] for mode in modes[: len(values)])
        others = _growing(held, rate, effort, Spectrum(values, starts))
    others = np.delete(others, np.abs(others).argmin())  # the population itself
    others = others[others.real > -NEUTRAL * rate]
    gaps = np.abs(values[:, None] - others).min(axis=1, initial=np.inf)
    return gaps < NEUTRAL * rate + 0.3 * np.abs(values)


def _growing(held: Jacobian, rate: float, effort: Effort, nearby: Spectrum) -> np.ndarray:
    try:
        return continued(
            held, rate / 2, effort._replace(tolerance=effort.tolerance * rate), nearby
        ).values
    except SolveError:
        return rightmost(held, 2 * rate, effort).values


def _moves_means(solution: Solution, mode: np.ndarray) -> bool:
    """Unlike one that only rings, or trades cells across a mesh line on which they lie."""
    space, n = solution.system.space, solution.system.size
    cells = space.sum(np.abs(space.by_cell(mode[:n])[:, 0]).sum())
    return bool(np.abs(mode[n:][: space.d]).max() > _VISIBLE * cells)


def _sharpened(solution: Solution, tolerance: float) -> float:
    """On a wide domain a few cells far out have many descendants.

    So a residual that is small in numbers of cells can still move an eigenvalue far: at λ = 240,
    one of 1e-4 makes a stable toggle look unstable.
    """
    width = max(solution.system.upwind.grid.lengths) if solution.system.upwind else 1
    return float(max(tolerance / max(1, width / 5) ** 2, 1e-9))


def _network_shift(solution: Solution) -> float:
    """Beyond the growth rates, and near the frequencies, of a cell with the mean contents."""
    values = np.linalg.eigvals(np.nan_to_num(slopes(solution.model, solution.log_mean[:, None])[0]))
    return float(max(values.real.max(), np.abs(values.imag).max() / 2))


def invaders(solution: Solution) -> tuple[float, np.ndarray | None]:
    """The advantage of the fastest-growing density at the same means; and it, if it takes over.

    Only the fastest-growing density is a population. Any other changes sign, though perhaps by too
    little to see. Its offspring in a generation, one sweep each, are far cheaper to find than its
    growth rate, which only has to confirm an alarm.
    """
    jacobian, rate = solution.jacobian().without_scalars(), solution.rate
    assert jacobian.field is not None
    sweep, product = jacobian.field.preconditioner(0, False), jacobian.field.product(0, False)
    layout, effort = (
        Layout(jacobian.comm, jacobian.size, 0),
        Effort(1, 24, _sharpened(solution, 1e-4)),
    )
    try:
        advantage = 2 * (dominant(layout, lambda g: g - sweep(product(g)), effort).real - 1)
        if advantage < _INVADES / 2:
            return advantage, None
        spectrum = rightmost(jacobian, 2 * rate, effort._replace(tolerance=1e-8))
    except SolveError:
        return 0, None  # a faster-growing one would stand out, and converge first
    value = spectrum.values[0] / rate
    invades = value.real > _INVADES and value.imag == 0
    return (value.real, spectrum.modes[0]) if invades else (advantage, None)
