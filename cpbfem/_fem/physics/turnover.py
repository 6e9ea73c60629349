"""The bookkeeping that processes need if they add or remove cells."""

import ufl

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
