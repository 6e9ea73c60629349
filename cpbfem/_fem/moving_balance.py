"""The processes of a model, added up to the population balance E u' = F(u) and its Jacobian."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import ufl

from .._solvers import Jacobian
from .assembly import Assembly, Writer
from .border import Partials, equation_derivatives, rows_and_corner
from .coefficients import Coefficients
from .form_algebra import by_density, by_element, by_scalars, gradient, side_by_side
from .frame import Frame
from .means import means_and_growth
from .operator import UpwindOperator
from .physics import Process
from .physics.process import OnMesh
from .unknowns import Scalar, Slots, Unknowns


class Balance:
    """On one mesh, with the density as discontinuous quadratics. Collective throughout."""

    def __init__(self, mesh: OnMesh, processes: Sequence[Process], continuous: bool) -> None:
        self.processes, self._subdomains, d = processes, mesh.subdomains, mesh.coefficients.space.d
        declared = [*means_and_growth(d), *(one for p in processes for one in p.scalars())]
        by_name = {scalar.name: scalar for scalar in declared}
        scalars = sorted(by_name.values(), key=_place)
        self.unknowns = Unknowns(["g"], scalars)
        self._varied = [scalar for scalar in scalars if scalar.variation]
        self._in_rates = [scalar for scalar in scalars if scalar.in_rates]

        wanted = {name for scalar in scalars for name in scalar.integrals}
        integrals = [one for p in processes for one in p.integrals() if one.name in wanted]
        self._integrals = [one for one in integrals if one.write]
        self.written_slots = Slots({one.name: one.size for one in self._integrals}.items())
        self.integral_slots = Slots({x.name: x.size for x in self._integrals + integrals}.items())

        keys = [process.key for process in processes]
        key = None if None in keys else tuple(filter(None, keys))
        self.assembly = Assembly(mesh.coefficients, self._writers(), key, continuous)

    def _writers(self) -> dict[str, Writer]:
        processes, declared = self.processes, self._integrals
        varied, in_rates = self._varied, self._in_rates

        def local(c: Coefficients) -> ufl.Form:
            """The right side of Eq. 2.11 without birth."""
            return sum(process.weak_form(c.symbols) for process in processes)

        def integrals(c: Coefficients) -> list[ufl.Form]:
            terms: dict[str, list[list[ufl.Form]]] = {}
            for integral in declared:
                assert integral.write is not None
                terms.setdefault(integral.name, []).append(integral.write(c.symbols))
            return [sum(forms) for parts in terms.values() for forms in zip(*parts, strict=True)]

        def integrals_by_scalars(c: Coefficients) -> ufl.Form:
            return by_element(c, [f for one in integrals(c) for f in by_scalars(c, one, in_rates)])

        writers: dict[str, Writer] = {
            "local": local,
            "local by density": lambda c: by_density(c, local(c)),
            "local by scalars": lambda c: side_by_side(c, by_scalars(c, local(c), varied)),
            "integrals": lambda c: by_element(c, integrals(c)),
            "integrals by density": lambda c: side_by_side(
                c, [gradient(c, i) for i in integrals(c)]
            ),
            "integrals by scalars": integrals_by_scalars,
        }
        for process in processes:
            writers |= process.forms(in_rates)
        return writers

    def residual(self, at: Frame) -> np.ndarray:
        field = at.vector("local")[0]
        for process in self.processes:
            process.add_to_field(at, field)
        return np.append(field, self._equations(at))

    def consistent(self, at: Frame) -> np.ndarray:
        """The scalars with their algebraic equations solved, at the integrals as they are."""
        scalars, algebraic = self._scalars(at), self.unknowns.differential == 0
        arguments = scalars, self._integral_values(at), at.domain
        derivatives = equation_derivatives(self.unknowns, self.integral_slots, *arguments)[0]
        square = derivatives[np.ix_(algebraic, algebraic)]
        scalars[algebraic] -= np.linalg.solve(square, self._equations(at)[algebraic])
        return scalars

    def operator(self, at: Frame) -> UpwindOperator:
        """The derivative of the field's equations by the density."""
        local = at.matrix("local by density")
        # Upwinding leaves about half of the blocks between neighbours exactly zero.
        # An element's own block stays, as other processes add to it.
        own = local.columns == at.space.global_elements[local.rows]
        local = local.select(own | (np.einsum("bij,bij->b", local.data, local.data) != 0))
        operator = UpwindOperator(self._subdomains, local)
        for process in self.processes:
            process.add_to_operator(at, operator)
        return operator

    def jacobian(self, at: Frame, operator: UpwindOperator) -> Jacobian:
        partials = self._partials(at)
        arguments = self._scalars(at), self._integral_values(at), at.domain
        rows, corner = rows_and_corner(self.unknowns, *arguments, partials)
        columns, differential = partials.field_by_scalars, self.unknowns.differential
        return Jacobian(at.space.comm, operator, columns, rows, corner, differential)

    def _partials(self, at: Frame) -> Partials:
        derivatives: dict[str, Any] = {}
        for process in self.processes:
            derivatives |= process.coefficient_derivatives(at)
        scalars, integrals = self.unknowns.slots, self.integral_slots
        varied = scalars.indices(scalar.name for scalar in self._varied)
        in_rates = scalars.indices(scalar.name for scalar in self._in_rates)
        partials = Partials(
            scalars,
            integrals,
            in_rates,
            field_by_scalars=np.zeros((scalars.size, at.space.size)),
            integrals_by_scalars=np.zeros((integrals.size, scalars.size)),
            integrals_by_field=np.zeros((integrals.size, at.space.size)),
        )
        partials.field_by_scalars[varied] = at.vector("local by scalars", **derivatives)
        by_field, written = at.vector("integrals by density"), self.written_slots.size
        partials.integrals_by_field[:written] = by_field * at.assembly.coefficients.per_moment
        by_rates = at.total("integrals by scalars", **derivatives)
        partials.integrals_by_scalars[:written, in_rates] = by_rates.reshape(written, -1)
        for process in self.processes:
            process.add_to_partials(at, partials, derivatives)
        return partials

    def _scalars(self, at: Frame) -> np.ndarray:
        return np.concatenate([getattr(at.parts, one.name) for one in self.unknowns.scalars])

    def _integral_values(self, at: Frame) -> np.ndarray:
        def compute() -> np.ndarray:
            values = np.zeros(self.integral_slots.size)
            values[: self.written_slots.size] = np.concatenate(list(at.integrals.values()))
            for process in self.processes:
                process.add_to_integrals(at, self.integral_slots.views(values))
            return values

        return at.once("all integrals", compute)

    def _equations(self, at: Frame) -> np.ndarray:
        integrals = self.integral_slots.views(self._integral_values(at))
        return self.unknowns.equations(self._scalars(at), integrals, at.domain)


def _place(scalar: Scalar) -> tuple[bool, ...]:
    """The levels come first, in the order that `surroundings.py` gives them."""
    return not scalar.is_level, scalar.name == "log_number", scalar.is_measured
