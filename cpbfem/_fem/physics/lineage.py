"""Lineages: of the two daughters of a division one is followed, and her sister is lost."""

import ufl

from .. import weak_form
from ..unknowns import Scalar
from .process import Integral, Process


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
