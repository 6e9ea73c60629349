"""What a finite-element solution amounts to, and whether it is a population at all."""

import numpy as np

from .._errors import NoPopulation, SolveError
from .._fem.measures import Moments
from .._fem.published import Published
from .._measures.coordinates import Coordinates
from .._measures.distribution import Distribution
from .._measures.histogram import Histogram
from .._records.state import Run, State
from . import kinetics, tails
from .solution import Detail, Solution

NEGATIVE = 0.05  # the largest negative share of an answer's marginals
TIED = 1e-6  # the variance across a ridge over that along it, below which it has no width
_RINGING = 3  # times as much may be negative if it rings, as it does beside a singular peak
_BINS = {"coarse": (128, 48, 16), "full": (4096, 160, 48)}  # per axis, by number of species


def _moments_vector(solution: Solution) -> np.ndarray:
    return solution.system.embed(solution.u)[: solution.system.upwind.size]


def moments(solution: Solution) -> Moments:
    return solution.system.upwind.measures.moments(_moments_vector(solution))


def outflows(solution: Solution) -> np.ndarray:
    """Cells lost for each division: through each upper face, and if they could, each lower."""
    upwind = solution.system.upwind
    upwind.load(solution.system.embed(solution.u), solution.model)
    divisions = upwind.forms.integrals.total()[0]
    return upwind.forms.outflows.total().reshape(2, -1) / (divisions or 1.0)


def undefined(solution: Solution) -> str:
    domain = getattr(solution.system, "domain", np.ones(1))
    return kinetics.undefined(solution.model, solution.mean, domain)


def collapsed(solution: Solution) -> str:
    if solution.system.upwind is None:
        return ""
    return collapse(moments(solution).covariance, moments(solution).first)


def check(solution: Solution, most_negative: float) -> float:
    """Raise SolveError unless it is a population. Returns its negative mass or content."""
    measured, species = moments(solution), solution.model.species
    if not measured.mass > 0.2:
        raise SolveError("the density collapses to zero")
    upwind = solution.system.upwind
    below, forms = outflows(solution)[1], upwind.forms
    # Between its nodes a steep rate may undershoot, so the sign is taken from the nodes alone.
    nodal = forms.inputs.a.x.array.reshape(-1, upwind.d).T
    falling = upwind.space.sum(((nodal < -1e-12) & (forms.nodes < 1e-14)).sum(axis=1)) > 0
    if (faults := np.flatnonzero(falling & (below > 1e-4))).size:
        raise SolveError(f"the rate of {species[faults[0]]} drives contents below zero")
    negative, smoothed = _negative_marginals(solution)
    if isinstance(solution.system, Published):  # its ripples spread, and spoil the moments too
        negative = smoothed = max(negative, measured.negative[0] / measured.mass)
    if not max(smoothed, negative / _RINGING) < most_negative:
        raise NoPopulation(
            collapsed(solution) or f"the density changes sign ({negative:.0%} is negative)"
        )
    return negative


def _negative_marginals(solution: Solution) -> np.ndarray:
    """The largest negative share of the number, or of a content, in a marginal; and if smoothed.

    A ridge narrower than the cells makes the density ring, and a singular peak its marginals too,
    yet the moments are sound. A negative subpopulation is what outlasts smoothing.
    """
    shares = []
    for marginal in solution.system.upwind.measures.by_interval(_moments_vector(solution)):
        for amounts in marginal.mass, marginal.mass * marginal.centres[0]:
            both = amounts, np.convolve(amounts, np.array([1, 4, 6, 4, 1]) / 16)
            shares.append([np.maximum(-part, 0).sum() / abs(amounts.sum()) for part in both])
    return np.max(shares, axis=0)


def collapse(covariance: np.ndarray, mean: np.ndarray, thin: float = 1e-4) -> str:
    """Whether the cells gather on a set whose relative variance is below `thin`."""
    spreads = np.linalg.eigvalsh(covariance / np.outer(mean, mean))
    if np.abs(spreads).max() < 1e-4:
        return "the density collapses to a point"
    if abs(spreads[0]) < thin * spreads[-1]:
        flat = len(spreads) == 3 and spreads[1] > thin * spreads[-1]
        return f"the density collapses to a {'plane' if flat else 'line'}"
    return ""


def describe(solution: Solution, run: Run, detail: Detail, whole: bool) -> State:
    """A `whole` state is steady and untruncated, so that what leaks belongs to it."""
    system, species, measured = solution.system, solution.model.species, moments(solution)
    # With g = 0 on the boundary nothing flows out, yet cells vanish there.
    leak = 1 - measured.mass if isinstance(system, Published) else outflows(solution)[0].sum()
    found = (tails.completed if whole else tails.truncated)(solution, measured)
    # Later the mesh's box is taken from λ and the mean.
    domain = system.domain * (solution.mean / found.mean)
    restarts = detail in ("restart", "full") and np.isfinite(found.mean).all()
    return State(
        parameters=dict(solution.model.parameters),
        mean=dict(zip(species, found.mean.tolist(), strict=True)),
        cv=dict(zip(species, found.cv.tolist(), strict=True)),
        growth_rate=float(solution.u[-1]),
        mass=float(measured.mass),
        leak=float(leak),
        negative_mass=float(measured.negative[0]),
        dofs=system.dofs,
        domain=tuple(np.where(domain > 0, domain, system.domain).tolist()),
        error=found.error or None,
        cv_error=found.cv_error or None,
        run=run,
        distribution=_distribution(solution, found, detail) if detail in _BINS else None,
        field=system.space.field(_moments_vector(solution)) if restarts else None,
    )


def _distribution(solution: Solution, found: tails.Estimate, detail: Detail) -> Distribution:
    upwind, u = solution.system.upwind, _moments_vector(solution)
    box, coordinates = upwind.domain * solution.mean, upwind.space.coordinates
    marginals = tuple(map(Histogram.stretched, upwind.measures.marginals(u), box))
    if upwind.d == 2 and not coordinates.ratios and _is_tied(found.covariance, found.mean):
        # No bins of the contents are as thin as a line.
        ratios = found.mean[1] / found.mean[0] * np.array([0.999, 1.001])
        line = Histogram((*marginals[0].edges, ratios), marginals[0].mass[:, None])
        return Distribution(marginals, line, found.covariance, Coordinates(0, (1,)))
    joint = upwind.measures.joint(u, _BINS[detail][upwind.d - 1])
    joint = joint.stretched(coordinates.from_contents(box))
    return Distribution(marginals, joint, found.covariance, coordinates)


def _is_tied(covariance: np.ndarray, mean: np.ndarray) -> bool:
    """Whether all the cells lie on the ray through the means."""
    if not np.isfinite(covariance).all():
        return False
    along, across = Coordinates(0, (1,)).spreads(covariance / np.outer(mean, mean))
    return bool(across**2 < TIED * along**2)
