"""How long a stable population remembers a disturbance: one over the decay of its slowest mode.

A mode counts if a disturbance of the population's own cells excites it, so that it shows in the
means or variances. That leaves out the mesh's modes, and the fading of kinds of cell that the
population lacks, which one mesh holds and another does not. An invader counts: every mesh holds it.
So do cell cycles that stay in step, which the distribution shows even where the means do not.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._errors import SolveError
from .._fem import needs_of
from .._fem.discretisation import Solution
from .._fem.generations import TIED, rivals
from .._fem.meshing.mesh_limits import RATIO
from .._log import survived
from .._model.kinetics.existence import apart, in_step
from .._model.surroundings import slopes_of
from .._results import State
from .._solvers import Effort, Spectrum, rightmost, slowest_observed
from .._solvers.observed import SHARE
from .eigenvalues import NEUTRAL, carried_spectrum, is_cell_cycle
from .population import Population
from .stability import linearised, moves_means
from .ties import exchange_bound

TOLERANCE, PASSING_TOLERANCE = 0.01, 0.05  # between two meshes: if asked for, and along a curve
_OWN = 0.9  # of the division rate: a faster mode may be the equations' own, as of ∫g
_IN_STEP = 0.1  # the share of the cells from which a slow oscillation is their cell cycle
_NO_CELLS = 1e-12  # in an element, below which a mode there is the error of its solver
_NARROWEST = 0.03  # a cv below which the mesh, more than the model, sets how the variance moves
# In units of `Solution.rate`, which is usually the division rate:
_SLOW = 0.03  # the decay below which a search for stability is too rough, and a mesh may be
_PROMISED = 1e-4  # down to which meshes are refined for it
_NOISE = 1e-10  # of the decay, from the tolerances of the solvers

type Spectra = list[tuple[Solution, Spectrum]]


class Decay(NamedTuple):
    """The rate of the slowest mode. Where it is slow and uncertain, only a bound is reported."""

    rate: float
    error: float
    scale: float  # `Solution.rate`
    compared: bool = False  # whether the error includes the mesh's
    oscillates: bool = False

    def against(self, other: "Decay | None") -> "Decay":
        if other is None:
            return self
        return self._replace(error=self.error + abs(self.rate - other.rate), compared=True)

    @property
    def is_slow(self) -> bool:
        return self.rate < _SLOW * self.scale

    @property
    def is_bound(self) -> bool:
        allowed = TOLERANCE if self.rate < _PROMISED * self.scale else 10 * TOLERANCE
        return self.is_slow and not self.error < allowed * self.rate

    @property
    def cycles(self) -> bool:
        """Whether the population oscillates for ever, as far as meshes can tell."""
        return self.oscillates and self.is_bound and self.rate < NEUTRAL * self.scale

    def needs_finer_mesh(self, tolerance: float, fineness: float) -> bool:
        """A fast mode gets one refinement. If that does not settle it, it is ill-conditioned."""
        in_reach = abs(self.rate) + self.error > _PROMISED * self.scale
        may_refine = self.is_slow or fineness < 0.9 * RATIO
        return in_reach and may_refine and self.error > tolerance * self.rate

    def added_to(self, state: State) -> State:
        if self.cycles:
            return state
        if self.is_bound:
            time = float(1 / (abs(self.rate) + self.error))
            return replace(state, relaxation_time=time, relaxation_is_bound=True)
        error = float(self.error / self.rate) if self.compared else None
        return replace(state, relaxation_time=float(1 / self.rate), relaxation_error=error)


def _is_slow(solution: Solution, spectrum: Spectrum) -> bool:
    """Whether the leading mode counts, and decays so slowly that the mesh's error matters."""
    slow = -_SLOW * solution.rate < spectrum.values[0].real <= 0
    return slow and _shows(solution, spectrum)


def decay_on(population: Population, meshes: Sequence[Solution], known: Spectra) -> Decay | None:
    """Collective. Of a state on some `meshes`, from the spectra `known`. The best come first."""
    owner, spectrum = known[0]
    if spectrum.unstable:
        return None
    if owner.system.has_density and in_step(owner.model):  # which any mesh damps a little
        return Decay(0, 0, owner.rate, oscillates=True)
    crossings = needs_of(owner.model).crossings
    if owner.system.has_density and owner.model.definition.molecules:
        crossings |= bool(owner.density.lost.any())  # whose last cells may leave the box
    is_isolated, model = population.meshing.is_isolated(meshes[0]), owner.model
    if (spectrum.neutral or is_isolated) and not model.terms and apart(model):
        return None
    if is_isolated:
        return Decay(
            0, (exchange_bound(population.meshing, meshes[0]) or TIED) * owner.rate, owner.rate
        )
    if sharpen := _is_slow(owner, spectrum) or bool(crossings and meshes[1:]):
        known = [
            (one, carried_spectrum(population.meshing, spectrum, owner, one) or spectrum)
            for one in meshes
        ]
    best, *others = (_decay(*pair, sharpen) for pair in known)
    return best and best.against(others[0] if others else None)


def _decay(solution: Solution, spectrum: Spectrum, sharpen: bool) -> Decay | None:
    """Unless it is to be sharpened, the spectrum must be the solution's own."""
    leading, scale = spectrum.values[0], solution.rate
    if not solution.system.has_density:
        return Decay(-leading.real, 0, scale) if leading.real < 0 else None
    try:
        is_fast = -leading.real > _OWN * solution.density.divisions()
        if is_fast or not _shows(solution, spectrum):
            if not solution.system.keeps_signs:  # nor number and contents, which would be held
                return None
            value, error = _beyond_own(solution)
            return (
                Decay(-value.real, error, scale, False, bool(value.imag))
                if value.real < 0
                else None
            )
        if sharpen:  # near zero, a relative precision takes a shift as small
            shift = max(2 * abs(leading), NEUTRAL * scale)
            tolerance = 1e-7 if spectrum.neutral else 1e-5
            effort = Effort(1 + spectrum.hidden, 30 if leading.imag else 8, tolerance)
            jacobian = linearised(solution)
            found = rightmost(jacobian, shift, effort, spectrum.modes[0]).values
            leading = found[np.abs(found - leading).argmin()]
    except SolveError as error:
        survived(error, "there is no relaxation time")
        return None
    return Decay(-leading.real, _NOISE * scale, scale, oscillates=bool(leading.imag))


def _shows(solution: Solution, spectrum: Spectrum) -> bool:
    """Whether the leading mode is sure to count."""
    if not solution.system.has_density or spectrum.neutral:
        return True
    modes = spectrum.modes[: 2 if spectrum.values[0].imag else 1]
    if spectrum.hidden:
        return False
    is_slow = -spectrum.values[0].real < _SLOW * solution.rate
    is_slow |= is_cell_cycle(solution, spectrum.values[0])
    if len(modes) == 2 and is_slow and _share_of_cells(solution, modes) > _IN_STEP:
        return True
    if not any(moves_means(solution, mode) for mode in modes):
        return False
    return _share_of_means(solution, modes) > SHARE or bool(rivals(solution))


def _amplitudes(solution: Solution, modes: Sequence[np.ndarray]) -> np.ndarray:
    """[element, basis function] of a mode's real and imaginary parts. The first counts cells."""
    scheme, density = solution.system, solution.density
    return np.linalg.norm(
        [density.amplitudes(scheme.parts(scheme.embed(x)).g) for x in modes], axis=0
    )


def _share_of_cells(solution: Solution, modes: Sequence[np.ndarray]) -> float:
    """How far a mode overlaps the steady density. Oscillations within elements do not."""
    density = solution.density
    cells, moved = _amplitudes(solution, [solution.u])[:, 0], _amplitudes(solution, modes)
    moved /= density.comm.allreduce(np.linalg.norm(moved, axis=1).sum())
    return density.comm.allreduce(np.minimum(moved[:, 0], cells).sum())


def _share_of_means(solution: Solution, modes: Sequence[np.ndarray]) -> float:
    """A lower bound on it: the mode's largest correlation with a content over the steady cells."""
    density = solution.density
    cells, moved = (_amplitudes(solution, some)[:, 0] for some in ([solution.u], modes))
    size = density.comm.allreduce((moved**2 / (cells + _NO_CELLS)).sum())
    shifts = np.sum([solution.system.coordinates(mode) ** 2 for mode in modes], axis=0)
    variances = _relative_variances(solution)
    size += shifts[len(variances) :].sum()  # a culture's other levels count as cells do
    variances = np.r_[variances, np.ones(len(shifts) - len(variances))]
    return float(np.sqrt(np.max(shifts / np.maximum(variances, _NARROWEST**2)) / size))


def _beyond_own(solution: Solution) -> tuple[complex, float]:
    """The slowest mode that moves a level or a variance, and leaves the population whole."""
    density, d = solution.density, solution.system.d
    rows = density.rows()
    sizes = np.r_[1, _sizes(solution)]
    rows /= np.r_[sizes, sizes[1:] ** 2 * (1 + _relative_variances(solution))][:, None]
    jacobian = solution.system.without_own_modes(linearised(solution), rows[: d + 1])
    # The mean of z + z²/2, for standardised contents z. Unequal weights see through symmetries.
    relative = _relative_variances(solution)
    mixture, spread = np.sqrt(np.arange(2, 2 + d)), np.maximum(relative, _NARROWEST**2)
    squares = (1 + relative[:, None]) * rows[d + 1 :] - 2 * rows[1 : d + 1]
    if solution.model.is_linear:  # only through the means can they relax the faster
        squares[:] = 0
    levels = solution.system.unknowns.levels
    by_scalars = levels * np.sqrt(2 + np.arange(len(levels)))
    by_scalars[:d] /= np.sqrt(spread)
    function = np.r_[mixture / spread / 2 @ squares, by_scalars]
    cells = density.for_unknowns(np.abs(density.amplitudes(density.g)[:, 0]))
    weights = np.r_[cells, jacobian.differential]
    return slowest_observed(jacobian, function, weights, solution.rate)


def _sizes(solution: Solution) -> np.ndarray:
    """Of the scaled contents, even where a mean is zero."""
    density = solution.density
    return slopes_of(solution.model, density.own_mean) / density.box


def _relative_variances(solution: Solution) -> np.ndarray:
    return np.diag(solution.density.moments.covariance) / _sizes(solution) ** 2
