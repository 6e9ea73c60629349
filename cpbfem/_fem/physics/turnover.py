"""The bookkeeping for processes that add or remove cells, and for the sisters of lineages."""

import ufl

from .. import weak_form
from ..means import with_gains_and_losses
from ..unknowns import Scalar
from ..weak_form import Symbols
from .process import Integral, Process


class Turnover(Process):
    """Each such process brings its own integral `added`."""

    key = "turnover"

    def integrals(self) -> list[Integral]:
        def held(s: Symbols) -> list[ufl.Form]:
            return [s.g * test * s.dx for test in (1, *s.contents)]

        return [Integral("held", self.space.d + 1, held)]

    def scalars(self) -> list[Scalar]:
        return with_gains_and_losses(self.space.d)


class Lineage(Process):
    """Birth has only the one daughter, so all that is left is to count the other."""

    key = "lineage"

    def integrals(self) -> list[Integral]:
        def added(s: weak_form.Symbols) -> list[ufl.Form]:
            held = (s.contents + ufl.elem_mult(s.inherited, s.contents)) / 2
            return [-weak_form.division(s._replace(v=test)) for test in (1, *held)]

        return [Integral("added", self.space.d + 1, added)]

    def scalars(self) -> list[Scalar]:
        return [Scalar("sisters", 1, lambda v: v.divisions - v.sisters, ("divisions",))]
