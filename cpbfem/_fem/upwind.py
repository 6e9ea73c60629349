"""The upwind scheme: the discrete population balance E u' = F(u), with its exact Jacobian.

u = (the moments of g, ln⟨x_i⟩, ν_i, μ). The equations for ν and μ are algebraic.
"""

from functools import cached_property, lru_cache, partial
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike
from petsc4py import PETSc

from .._model import CellModel
from .._model.kinetics.bounds import pace
from .._solvers import Jacobian, split
from .anchors import Anchor
from .assembly import Assembly
from .bursts import Bursts, Jumps
from .clipping import boxes
from .discretisation import Discretisation, Solution
from .grid import Grid
from .matrices import Action, Blocks, product
from .measures import Measures
from .operator import UpwindOperator
from .overlap import birth_matrix
from .ramps import ramp_widths
from .space import Space
from .subdomains import Subdomains

# A cell that divides this much faster than the mean cell changes does so at once. Higher rates, far
# out on a wide domain or past a sharp threshold, only spoil the condition of the matrices.
_FASTEST = 1e7
_HEIRS = 2 - 1e-6  # in the preconditioner, which two would make singular at a steady state
# By number of species. Random fractions lie this many elements apart, within a bound on their cost.
_FRACTIONS, _CLOSEST_FRACTIONS = {1: 0.25, 2: 1, 3: 1}, {1: 0.004, 2: 0.06, 3: 0.26}
_DRAIN = 3  # the rate of a sink, over the pace of the mean cell
_FAR = 5  # times the mean: the content from which a cell weighs more in residuals
_FURTHEST = 300  # times that, beyond which the weights would magnify round-off


class Upwind(Discretisation):
    """On one mesh and domain, for a model with any parameter values."""

    continuous: ClassVar[bool] = False  # and zero on the boundary, where cells vanish uncounted
    rate_degree: ClassVar[int] = 2
    on_triangles: ClassVar[bool] = False  # always, and not only where a grid asks for them

    def __init__(
        self,
        space: Space,
        model: CellModel,
        domain: ArrayLike,
        fineness: float = 1,
        anchors: tuple[Anchor, ...] = (),
        sink: tuple[tuple[float, ...], ...] = (),
    ) -> None:
        self.space, self.domain, self._fineness = space, np.asarray(domain, dtype=float), fineness
        self.comm, self.size, self.d = space.comm, space.size, space.d
        self.anchors, self._anchored = anchors, [anchor.threshold.axis for anchor in anchors]
        self.moves = ~np.isin(range(self.d), self._anchored)  # which axes follow their means
        self._anchor_ends = lru_cache(4)(lambda model: [a.end_in(model) for a in anchors])
        self.dofs = space.total_cells * space.element.size
        self.differential = np.repeat([1.0, 0.0], [self.d, self.d + 1])
        self.forms = Assembly(space, model, self.domain, self.rate_degree, self.continuous)
        self.measures, self.subdomains = Measures(space), Subdomains(space)
        self.bursts = Bursts(self.forms, self.subdomains, model)
        self._division: tuple[np.ndarray, PETSc.Mat] | None = None
        self._power_law: tuple | None = None  # what the loaded Γ depends on, if not on the means
        self.weights = _weights(space, self.domain)
        self._sink, self._drained = sink, _within(space, self.domain, sink)
        # Two, for a derivative by the fraction f.
        self._birth = lru_cache(2)(partial(birth_matrix, space))

    def resize(self, domain: np.ndarray) -> None:
        """Let the same mesh cover another domain."""
        self.domain = domain

    def domain_at(self, u: np.ndarray, model: CellModel) -> np.ndarray:
        domain, mean = self.domain.copy(), np.exp(self.parts(u).log_mean)
        if self.anchors:
            domain[self._anchored] = self._anchor_ends(model) / mean[self._anchored]
        return domain

    @property
    def is_linear(self) -> bool:
        return self.forms.is_linear

    @property
    def grid(self) -> Grid:
        space, domain = self.space, tuple(self.domain.tolist())
        shape = self._fineness, space.coordinates, not space.element.is_box
        return Grid(space.nodes or (), domain, *shape, self._sink)

    def embed(self, u: np.ndarray) -> np.ndarray:
        """The unknowns with the density as discontinuous quadratics."""
        return u

    def project(self, u: np.ndarray) -> np.ndarray:
        """The scheme's own unknowns that are nearest to such."""
        return u

    def solution(self, moments: np.ndarray, mean: np.ndarray, model: CellModel) -> Solution:
        """With this density and these means, and the ν and μ that follow from them."""
        u = self.project(np.r_[moments, np.log(mean), np.zeros(self.d + 1)])
        return Solution(self, self.consistent(u, model), model)

    def residual(self, u: np.ndarray, model: CellModel) -> np.ndarray:
        forms = self.load(u, model)
        field = forms.local()[0] + product(self._birth_in(model))(forms.division()[0])
        integrals, bursts = self._integrals(u, model)
        for jumps, leaving in bursts:
            field += jumps.change(leaving)
        (g, scalars), domain = split(u, self.space.size), self.domain_at(u, model)
        if self._sink and model.is_linear:
            field -= self._losses(u, model).repeat(self.space.element.size) * g
        return np.append(field, self._scalar_equations(domain, scalars, integrals))

    def _integrals(
        self, u: np.ndarray, model: CellModel
    ) -> tuple[np.ndarray, list[tuple[Jumps, np.ndarray]]]:
        """Of the loaded forms, with what bursts make; and the cells that set off in those."""
        integrals = self.forms.integrals.total()
        bursts = [(jumps, self.bursts.leaving(jumps.rates)) for jumps in self.jumps(u, model)]
        for jumps, leaving in bursts:
            integrals[1 + jumps.flight.axis] += jumps.size * self.bursts.number(leaving)
        return integrals, bursts

    def jumps(self, u: np.ndarray, model: CellModel) -> list[Jumps]:
        return self.bursts.at(self._for_events(model), *self._box(u, model))

    def consistent(self, u: np.ndarray, model: CellModel) -> np.ndarray:
        self.load(self.embed(u), model)
        integrals, given = self._integrals(u, model)[0], self.parts(u)
        zeros = np.zeros(len(self.differential))
        found = self.parts(self._scalar_equations(self.domain_at(u, model), zeros, integrals))
        return np.concatenate([given.g, given.log_mean, found.nu - found.mu, found.mu])

    def _scalar_equations(
        self, domain: np.ndarray, scalars: np.ndarray, integrals: np.ndarray
    ) -> np.ndarray:
        """Eq. 2.13, with what users' terms add to number and to contents."""
        (_, _, nu, (mu,)), d = self.parts(scalars), self.d
        growth, production = integrals[0], domain * integrals[1 : d + 1]
        if len(integrals) > d + 1:
            # Terms may add or take any amount. In this form ∫g and λ_i ∫ξ_i g, which should be 1,
            # still relax to that at the rate of division.
            amount, added = integrals[d + 1 :].reshape(2, d + 1) * np.r_[1, domain]
            production = growth + (production + added[1:] - growth) / amount[1:]
            growth = growth + added[0] / amount[0]
        return np.concatenate([nu, production - mu - nu, [growth - mu]])

    def jacobian(self, u: np.ndarray, model: CellModel, moving: bool = True) -> Jacobian:
        """Unless the box is `moving` with the means, those act only through the model's rates."""
        forms, d, (g, scalars) = self.forms, self.d, split(u, self.space.size)
        field = self.field_operator(u, model)
        domain, moves = self.domain_at(u, model), self.moves & moving
        self._load_slopes(u, model, moves)

        columns = np.vstack([forms.local_slopes(), -g])
        if self.comm.allreduce(forms.gamma_slopes.x.array.any()):
            columns[:d] += list(map(product(field.birth), forms.division_slopes()))

        integrals, bursts = self._integrals(u, model)
        slopes, rows = forms.integral_slopes.total().reshape(-1, d), forms.integral_rows()
        mean, box = self._box(u, model)
        rates = self._for_events(model).burst_slopes(box * forms.division_points, mean, moves)
        for i, (jumps, leaving) in enumerate(bursts):
            grows = moves[jumps.flight.axis]
            by_means, made = self.bursts.slopes(jumps, leaving, rates[:, i], grows)
            columns[:d] += by_means
            slopes[1 + jumps.flight.axis] += made
            rows[1 + jumps.flight.axis] += jumps.size * field.bursts[i].leaving(self.bursts.ones)

        equations = partial(self._scalar_equations, domain)
        corner = _derivative(partial(equations, integrals=integrals), scalars)
        by_integrals = _derivative(partial(equations, scalars), integrals)
        corner[:, :d] += by_integrals @ slopes
        rows = by_integrals @ rows
        # On an axis that stands still ν moves no cell, and λ falls as the mean rises.
        columns[self.parts(np.arange(len(scalars))).nu[~moves]] = 0
        by_domain = partial(self._scalar_equations, scalars=scalars, integrals=integrals)
        corner[:, :d] -= _derivative(by_domain, domain) * domain * ~moves
        return Jacobian(self.comm, field, columns, rows, corner, self.differential, self.weights)

    def field_operator(self, u: np.ndarray, model: CellModel) -> UpwindOperator:
        """The Jacobian at fixed means."""
        forms = self.load(u, model)
        gamma = forms.inputs.gamma.x.array
        # The power law is the same function of ξ whatever the means and the network do.
        same = self._division and np.allclose(gamma, self._division[0], rtol=1e-13, atol=0)
        if self._division is None or self.comm.allreduce(not same):
            self._division = gamma.copy(), forms.division_matrix().matrix(self.comm)
        local = forms.local_matrix()
        # Upwinding leaves about half of the blocks between neighbours exactly zero.
        local = local.select(np.einsum("bij,bij->b", local.data, local.data) != 0)
        if self._sink and model.is_linear:
            local = local.less_diagonal(self._losses(u, model), self.space.global_cells)
        birth = self._birth_in(model)
        bursts = [self.bursts.operator(jumps) for jumps in self.jumps(u, model)]
        parts = local, self._division[1], birth, bursts
        heirs = None if model.definition.dilutes else self._with_heirs(local)
        return UpwindOperator(self.subdomains, *parts, forms.diffusive, heirs)

    def _losses(self, u: np.ndarray, model: CellModel) -> np.ndarray:
        """The rate at which the sink removes cells from each element. It holds next to none."""
        return _DRAIN * pace(model, np.exp(self.parts(u).log_mean)) * self._drained

    def _birth_in(self, model: CellModel) -> PETSc.Mat:
        return self._birth(model.daughters(self._between_fractions))

    @cached_property
    def _between_fractions(self) -> float:
        """In ln f. Fractions further apart than elements would turn a narrow peak into a comb."""
        spacings = [np.median(np.diff(np.log(line[1:]))) for line in self.space.lines]
        return max(_FRACTIONS[self.d] * min(spacings), _CLOSEST_FRACTIONS[self.d])

    def _with_heirs(self, local: Blocks) -> Blocks:
        heirs = _HEIRS * self.forms.division_matrix().data
        return local.plus_diagonal(heirs, self.space.global_cells)

    def load(self, u: np.ndarray, model: CellModel) -> Assembly:
        """The forms, with their coefficients set from embedded unknowns."""
        forms, inputs, (g, log_mean, nu, (mu,)) = self.forms, self.forms.inputs, self.parts(u)
        forms.set_density(g)
        mean, box = self._box(u, model)
        inputs.log_mean.value, inputs.box.value = log_mean, box[:, 0]
        inputs.nu.value, forms.mu.value = nu * self.moves, mu
        for name, constant in forms.parameters.items():
            constant.value = model.value(name)
        drifts = self._for_drifts(model).drifts(box * forms.rate_points, mean)
        inputs.a.x.array[:] = (drifts / box).T.ravel()
        law = None
        if model.definition.is_power_law:
            law = model.parameters["m"], *self.domain_at(u, model)
        if law is None or law != self._power_law:
            gamma = self._for_events(model).division_rate(box * forms.division_points, mean)
            inputs.gamma.x.array[:] = np.minimum(gamma, _fastest(model, mean))
            self._power_law = law
        return forms

    def _box(self, u: np.ndarray, model: CellModel) -> tuple[np.ndarray, np.ndarray]:
        mean = np.exp(self.parts(u).log_mean)
        return mean, (self.domain_at(u, model) * mean)[:, None]

    def _for_drifts(self, model: CellModel) -> CellModel:
        """The model with ramps for its jumps, at the points where R is evaluated."""
        return model.ramped(self._ramp_widths[0]) if model.jumps else model

    def _for_events(self, model: CellModel) -> CellModel:
        """The same at the points where the rates of division and bursts are."""
        return model.ramped(self._ramp_widths[1]) if model.jumps else model

    @cached_property
    def _ramp_widths(self) -> list[np.ndarray]:
        points = self.forms.rate_points, self.forms.division_points
        return [ramp_widths(self.space, contents) for contents in points]

    def _load_slopes(self, u: np.ndarray, model: CellModel, moves: np.ndarray) -> None:
        forms, (mean, box) = self.forms, self._box(u, model)
        forms.box_slopes.value = moves * box[:, 0]
        slopes = self._for_drifts(model).drift_slopes(box * forms.rate_points, mean, moves) / box
        a = forms.inputs.a.x.array.reshape(-1, self.d).T
        slopes[np.diag_indices(self.d)] -= moves[:, None] * a
        forms.a_slopes.x.array[:] = np.moveaxis(slopes, -1, 0).ravel()
        slopes = self._for_events(model).division_slopes(box * forms.division_points, mean, moves)
        capped = forms.inputs.gamma.x.array == _fastest(model, mean)
        forms.gamma_slopes.x.array[:] = np.where(capped, 0, slopes).T.ravel()


def _fastest(model: CellModel, mean: np.ndarray) -> float:
    """The cap on the division rate. Under the power law the mean cell divides at the rate 1."""
    if model.definition.is_power_law:
        return _FASTEST
    return _FASTEST * pace(model, mean) or np.inf


def _weights(space: Space, domain: np.ndarray) -> np.ndarray | None:
    """A few cells far out may have many descendants, and much of the variance.

    So a residual that is small in numbers of cells can still move a cv or an eigenvalue far: at
    λ = 240, one of 1e-4 makes a stable toggle look unstable.
    """
    contents = space.coordinates.to_contents(space.frames.mean(axis=1)) * domain
    weights = np.clip(contents.max(axis=1) / _FAR, 1, _FURTHEST) ** 2
    return weights.repeat(space.element.size) if domain.max() > _FAR else None


def _within(space: Space, domain: np.ndarray, box: tuple[tuple[float, ...], ...]) -> np.ndarray:
    """Which elements overlap a box of contents over their means."""
    if not box:
        return np.zeros(space.cells, dtype=bool)
    low, high = np.moveaxis(space.coordinates.to_contents(boxes(space.frames)) * domain, 1, 0)
    return ((low < box[1]) & (high > box[0])).all(axis=1)


def _derivative(function: Action, x: np.ndarray) -> np.ndarray:
    """The Jacobian of a small analytic function, exact to round-off by the complex step."""
    return np.array([function(x + 1e-100j * e).imag * 1e100 for e in np.eye(len(x))]).T
