"""The Jacobian's border: its rows and columns for the scalars, by one chain rule.

The scalars s obey E(s, I), with integrals I(g, s) of the density.
"""

from typing import NamedTuple

import numpy as np

from .unknowns import Slots, Unknowns


class Partials(NamedTuple):
    """What the weak form and the processes supply to the chain rule."""

    scalars: Slots
    integrals: Slots
    in_rates: np.ndarray  # the indices of the scalars on which the rates depend
    field_by_scalars: np.ndarray  # [scalar, entry of the field]
    integrals_by_scalars: np.ndarray  # [integral, scalar]
    integrals_by_field: np.ndarray  # [integral, entry of the field]


def rows_and_corner(
    unknowns: Unknowns,
    scalars: np.ndarray,
    integrals: np.ndarray,
    domain: np.ndarray,
    partials: Partials,
) -> tuple[np.ndarray, np.ndarray]:
    """The derivatives of the scalars' equations by the field, and by the scalars."""
    by_scalars, by_integrals = equation_derivatives(
        unknowns, partials.integrals, scalars, integrals, domain
    )
    corner = by_scalars + by_integrals @ partials.integrals_by_scalars
    return by_integrals @ partials.integrals_by_field, corner


def equation_derivatives(
    unknowns: Unknowns, slots: Slots, scalars: np.ndarray, integrals: np.ndarray, domain: np.ndarray
) -> list[np.ndarray]:
    """By the scalars and by the integrals: exact to round-off, by the complex step."""
    point, count = np.r_[scalars, integrals], len(scalars)
    columns = [
        unknowns.equations(z[:count], slots.views(z[count:]), domain).imag * 1e100
        for z in point + 1e-100j * np.eye(len(point))
    ]
    return np.hsplit(np.transpose(columns), [count])
