"""The unknowns of a problem, as it declares them: its fields, and its scalars with their equations.

A vector u holds this rank's part of each field, and then the scalars in the order of declaration.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

_FAR = 5  # times the mean: the content from which a cell weighs more in residuals
_FURTHEST = 300  # times that, beyond which squares would magnify round-off


class Scalar(NamedTuple):
    """One or a few unknowns that all ranks hold alike."""

    name: str
    size: int
    # Its rate of change, or if it is algebraic, what must vanish. It is given the scalars, the
    # `domain` and its `integrals` by name, and is differentiated by the complex step.
    equation: Callable[[SimpleNamespace], np.ndarray] | None = None
    integrals: tuple[str, ...] = ()
    differential: bool = False
    scale: float = 1  # the change in it that steps along a curve, or in time, count as one
    # How the forms' coefficients change with its entry j, as {coefficient: derivative}.
    variation: Callable[[Any, int], dict] | None = None
    in_rates: bool = False  # whether the rates depend on it, and so the integrals do
    is_measured: bool = False  # on the density, and so algebraic, and yet one of the levels

    @property
    def is_level(self) -> bool:
        return self.differential or self.is_measured


class Slots:
    """Named stretches of a flat array."""

    def __init__(self, sizes: Iterable[tuple[str, int]]) -> None:
        self.size, self._slices = 0, dict[str, slice]()
        for name, size in sizes:
            self._slices[name] = slice(self.size, self.size + size)
            self.size += size

    def __getitem__(self, name: str) -> slice:
        return self._slices[name]

    def indices(self, names: Iterable[str]) -> np.ndarray:
        return np.r_[tuple(self._slices[name] for name in names)].astype(int)

    def views(self, array: np.ndarray) -> dict[str, np.ndarray]:
        return {name: array[where] for name, where in self._slices.items()}


class Unknowns:
    def __init__(self, fields: Sequence[str], scalars: Sequence[Scalar]) -> None:
        self.fields, self.scalars = fields, scalars
        self.slots = Slots((scalar.name, scalar.size) for scalar in scalars)
        sizes = [scalar.size for scalar in scalars]
        self.differential = np.repeat([float(scalar.differential) for scalar in scalars], sizes)
        self.levels = np.repeat([scalar.is_level for scalar in scalars], sizes)
        self.scales = np.repeat([scalar.scale for scalar in scalars], sizes)

    def parts(self, u: np.ndarray) -> SimpleNamespace:
        """Views of the fields and scalars of a solution or a mode, by name."""
        end = len(u) - self.slots.size
        fields = zip(self.fields, u[:end].reshape(len(self.fields), -1), strict=True)
        return SimpleNamespace(**dict(fields), **self.slots.views(u[end:]))

    def joined(self, *fields: np.ndarray, **scalars: ArrayLike) -> np.ndarray:
        """The vector of these fields and scalars. Any other scalar is zero."""
        values = np.zeros(self.slots.size)
        for name, value in scalars.items():
            values[self.slots[name]] = value
        return np.concatenate([*fields, values])

    def equations(
        self, scalars: np.ndarray, integrals: Mapping[str, np.ndarray], domain: np.ndarray
    ) -> np.ndarray:
        values = SimpleNamespace(**self.slots.views(scalars), **integrals, domain=domain)
        return np.concatenate([one.equation(values) for one in self.scalars if one.equation])


def far_weights(contents: np.ndarray) -> np.ndarray:
    """For the unknowns at these contents over the means, how much their errors matter.

    A few cells far out may have many descendants, and much of the variance. So a residual that is
    small in numbers of cells can still move a cv or an eigenvalue far: at λ = 240, one of 1e-4
    makes a stable toggle look unstable. Furthest out they count by their descendants alone, or
    the doubling of those would pass for an eigenvalue.
    """
    far = np.maximum(contents / _FAR, 1)
    return far * np.minimum(far, _FURTHEST)
