"""What one piece of physics brings to the population balance."""

from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import numpy as np
import ufl

from ..._model import CellModel
from ..assembly import Writer
from ..border import Partials
from ..coefficients import Coefficients
from ..frame import Frame
from ..operator import UpwindOperator
from ..subdomains import Subdomains
from ..unknowns import Scalar
from ..weak_form import Symbols


class Needs(NamedTuple):
    """What a process needs of meshes."""

    plain_axes: bool = False  # which are contents, and not their ratios
    rectangles: bool = False
    depth: bool = False  # towards zero, where its cells wait for long
    # It carries cells across any gap, perhaps rarely. Meshes are then compared for how often.
    crossings: bool = False
    fields: int = 0  # that it keeps beside the density in the preconditioner


def all_of(needs: list[Needs]) -> Needs:
    return Needs(*map(max, zip(*needs, strict=True)))


class OnMesh(NamedTuple):
    """What the processes on one mesh share."""

    coefficients: Coefficients
    subdomains: Subdomains


class Integral(NamedTuple):
    """A few integrals of the density. Those of one name add up over the processes."""

    name: str
    size: int
    write: Callable[[Symbols], list[ufl.Form]] | None = None  # or else the process `add`s it


class Process:
    """One piece of physics, on one mesh. Collective throughout. By default it brings nothing.

    UFL assembles and differentiates its `weak_form` and its `integrals`. Only what is no UFL form,
    such as birth, needs the methods that `add`.
    """

    # Processes of the same keys write the same forms, which are then compiled once. With None they
    # are written for each mesh.
    key: ClassVar[str | None] = ""
    is_linear = True  # in the density, at fixed scalars

    def __init__(self, mesh: OnMesh, model: CellModel) -> None:
        self.space, self.subdomains = mesh.coefficients.space, mesh.subdomains

    @staticmethod
    def needs_for(model: CellModel) -> Needs:
        return Needs()

    # What it declares

    def weak_form(self, s: Symbols) -> ufl.Form | int:
        """Its terms on the right side of Eq. 2.11."""
        return 0

    def integrals(self) -> list[Integral]:
        return []

    def scalars(self) -> list[Scalar]:
        """Its own unknowns. One with the name of an earlier one takes that one's place."""
        return []

    def forms(self, in_rates: list[Scalar]) -> dict[str, Writer]:
        """Further forms, which it assembles itself."""
        return {}

    # What it computes

    def coefficients(self, at: Frame) -> dict[str, Any]:
        return {}

    def coefficient_derivatives(self, at: Frame) -> dict[str, Any]:
        """By the scalars that are in the rates."""
        return {}

    def add_to_field(self, at: Frame, residual: np.ndarray) -> None:
        pass

    def add_to_integrals(self, at: Frame, integrals: dict[str, np.ndarray]) -> None:
        pass

    def add_to_operator(self, at: Frame, operator: UpwindOperator) -> None:
        """Its derivative by the density."""

    def add_to_partials(self, at: Frame, partials: Partials, derivatives: dict[str, Any]) -> None:
        """Its share of the border. `derivatives` are those of all the coefficients."""

    def flows(self, at: Frame) -> np.ndarray:
        """The cells that it takes past the end of each axis, beside those of the reactions."""
        return np.zeros(self.space.d)

    def check(self, at: Frame) -> None:
        """Raise FaultyRates if its rates are impossible where the cells are."""
