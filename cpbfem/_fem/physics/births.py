"""Division: mothers leave their place, daughters are born, and the population grows."""

from collections.abc import Sequence
from functools import cached_property, lru_cache, partial
from typing import Any

import numpy as np
import ufl
from petsc4py import PETSc

from ..._errors import FaultyRates
from ..._model import CellModel, Expression, number
from ..._model.kinetics.bounds import pace, renewal
from ..._model.states import Fate
from .. import weak_form
from ..assembly import Writer
from ..border import Partials
from ..coefficients import Coefficients
from ..form_algebra import by_density, by_scalars, side_by_side
from ..frame import Frame
from ..matrices import product
from ..operator import UpwindOperator
from ..overlap import Daughter, birth_matrix
from ..unknowns import Scalar
from .process import Integral, Needs, OnMesh, Process
from .switching import in_groups, rate_of

# A cell that divides this much faster than the mean cell changes does so at once. Higher rates, far
# out on a wide domain or past a sharp threshold, only spoil the condition of the matrices.
_FASTEST = 1e7
_BARREN = 1e-6  # daughters that the preconditioner lacks, or it would be singular at a steady state
# By number of species. Random fractions lie this many elements apart, within a bound on their cost.
_FRACTIONS, _CLOSEST_FRACTIONS = {1: 0.25, 2: 1, 3: 1}, {1: 0.004, 2: 0.06, 3: 0.26}


class Division(Process):
    key = "division"

    def __init__(self, mesh: OnMesh, model: CellModel) -> None:
        super().__init__(mesh, model)
        # Two, for a derivative by the fraction f.
        self._births = lru_cache(2 * len(_broods(model)))(partial(birth_matrix, self.space))
        self._power_law: tuple[tuple, np.ndarray] | None = None  # the law and λ, and the Γ of those
        self._mothers: dict[int, tuple[np.ndarray, PETSc.Mat]] = {}  # by brood: Γ, and its matrix

    @staticmethod
    def needs_for(model: CellModel) -> Needs:
        """Division keeps the ratios if it splits all species alike. See `shapes` for triangles."""
        parts, splits_unalike = model.definition, isinstance(model.parameters.get("f"), tuple)
        has_rules = bool(parts.reset or parts.copied or parts.first_shares)
        has_rules |= model.parameters.get("f") in (0, 1)
        is_usual = parts.law == "fixed" and parts.is_power_law and not has_rules
        return Needs(splits_unalike or has_rules, rectangles=not is_usual)

    def weak_form(self, s: weak_form.Symbols) -> ufl.Form:
        return -weak_form.division(s) - weak_form.dilution(s)

    def integrals(self) -> list[Integral]:
        return [
            Integral("divisions", 1, weak_form.divisions),
            Integral("made", self.space.d, weak_form.made_by_inheritance),
        ]

    def forms(self, in_rates: list[Scalar]) -> dict[str, Writer]:
        def mothers(c: Coefficients) -> ufl.Form:
            return weak_form.division(c.symbols)

        return {
            "mothers": mothers,
            "mothers by density": lambda c: by_density(c, mothers(c)),
            "mothers by scalars": lambda c: side_by_side(c, by_scalars(c, mothers(c), in_rates)),
        }

    def coefficients(self, at: Frame) -> dict[str, Any]:
        parts = at.model.definition
        return {"gamma": self._rate(at), "inherited": 1 - 2 * parts.dilution / parts.offspring}

    def _rate(self, at: Frame) -> np.ndarray:
        """The power law is the same function of ξ whatever the means and the network do."""
        if not at.model.definition.divides:
            return np.full(at.points.events.shape[1], renewal(at.model, at.mean))
        law = None
        if at.model.definition.is_power_law:
            law = at.model.parameters["m"], at.model.mean_division_rate(), *at.domain
            if self._power_law and self._power_law[0] == law:
                return self._power_law[1]
        model, contents = at.points.for_events(at.model), at.box * at.points.events
        gamma = np.minimum(model.division_rate(contents, at.mean), _fastest(at))
        self._power_law = (law, gamma) if law else None
        return gamma

    def coefficient_derivatives(self, at: Frame) -> dict[str, Any]:
        model, contents = at.points.for_events(at.model), at.box * at.points.events
        derivatives = model.division_derivatives(contents, at.mean)
        capped = at.values["gamma"] == _fastest(at)
        return {"gamma_derivatives": np.where(capped, 0, derivatives).T.ravel()}

    def add_to_field(self, at: Frame, residual: np.ndarray) -> None:
        for _, birth, gamma in self._at(at):
            residual += product(birth)(at.vector("mothers", gamma=gamma)[0])

    def add_to_operator(self, at: Frame, operator: UpwindOperator) -> None:
        parts, comm = at.model.definition, self.space.comm
        for i, (_, birth, gamma) in enumerate(self._at(at)):
            same = i in self._mothers and np.allclose(gamma, self._mothers[i][0], 1e-13, atol=0)
            if comm.allreduce(not same):
                self._mothers[i] = gamma, at.matrix("mothers by density", gamma=gamma).matrix(comm)
            operator.births.append((birth, self._mothers[i][1]))
        if not (parts.dilutes or parts.fates):
            operator.heirs = (parts.offspring - _BARREN) * at.matrix("mothers by density").data

    def add_to_partials(self, at: Frame, partials: Partials, derivatives: dict[str, Any]) -> None:
        partials.field_by_scalars[partials.scalars["mu"]] -= at.parts.g
        model, contents = at.points.for_events(at.model), at.box * at.points.events
        for chance, birth, _ in self._at(at):
            slopes = derivatives["gamma_derivatives"]
            if chance is not None:
                values = model.tabulated([chance], contents, at.mean)
                own = model.derivatives([chance], contents, at.mean)[:, 0]
                slopes = slopes.reshape(-1, self.space.d).T * values + at.values["gamma"] * own
                slopes = slopes.T.ravel()
            if self.space.comm.allreduce(slopes.any()):
                changed = derivatives | {"gamma_derivatives": slopes}
                mothers = at.vector("mothers by scalars", **changed)
                partials.field_by_scalars[partials.in_rates] += list(map(product(birth), mothers))

    def check(self, at: Frame) -> None:
        """For all events, as every model has this process."""
        parts = at.model.definition
        if parts.is_power_law and not (parts.bursts or parts.death_rate or parts.states):
            return
        if fault := at.negative_events():
            raise FaultyRates(f"{fault} in some cells, which max(0, ...) around it would prevent")

    def _at(self, at: Frame) -> list[tuple[Expression | None, PETSc.Mat, np.ndarray]]:
        """For each brood: its chance unless that is 1, its birth matrix, and Γ times the chance."""

        def brood(fates: list[Fate]) -> tuple[Expression | None, PETSc.Mat, np.ndarray]:
            birth, gamma = self._births(_daughters(at.model, fates, spacing)), at.values["gamma"]
            if all(fate.chance == number(1) for fate in fates):
                return None, birth, gamma
            model, contents = at.points.for_events(at.model), at.box * at.points.events
            chance = rate_of(fates, model.definition.states)
            return chance, birth, gamma * model.tabulated([chance], contents, at.mean)[0]

        spacing = self._between_fractions
        return at.once("broods", lambda: list(map(brood, _broods(at.points.for_events(at.model)))))

    @cached_property
    def _between_fractions(self) -> float:
        return between_fractions(self.space.lines)


def between_fractions(lines: Sequence[np.ndarray]) -> float:
    """In ln f. Fractions further apart than elements would turn a narrow peak into a comb."""
    spacings = [np.median(np.diff(np.log(line[1:]))) for line in lines if len(line) > 2]
    return max(_FRACTIONS[len(lines)] * min(spacings, default=1), _CLOSEST_FRACTIONS[len(lines)])


def _broods(model: CellModel) -> list[list[Fate]]:
    """The fates of daughters, in groups that share a birth matrix. Most models have one group."""
    return in_groups(model.definition.all_fates or [Fate(0, 0, 0, number(1))])


def _daughters(model: CellModel, fates: list[Fate], spacing: float) -> tuple[Daughter, ...]:
    first, second = np.full((2, len(model.definition.states) or 1), -1)
    for fate in fates:
        first[fate.mother], second[fate.mother] = fate.first, fate.second
    kinds, sides = model.daughters(spacing), [tuple(first.tolist()), tuple(second.tolist())]
    if sides[0] == sides[1]:
        return tuple(Daughter(*kind, sides[0]) for kind in kinds)
    if model.partition.fractions and len(kinds) == 2:  # the shares f and 1 − f
        return tuple(Daughter(*kind, side) for kind, side in zip(kinds, sides, strict=True))
    return tuple(Daughter(count / 2, shares, side) for count, shares in kinds for side in sides)


def _fastest(at: Frame) -> float:
    """The cap on the division rate."""
    if at.model.definition.is_power_law:
        return _FASTEST * at.model.mean_division_rate()
    return _FASTEST * pace(at.model, at.mean) or np.inf
