"""The scalars that every population balance has: Eq. 2.13."""

import ufl

from .coefficients import Coefficients
from .unknowns import Scalar


def means_and_growth(d: int) -> list[Scalar]:
    """ln⟨x_i⟩, their rates of change ν_i, and the growth rate μ."""
    return [
        Scalar("log_mean", d, lambda v: v.nu, differential=True, variation=_by_mean, in_rates=True),
        Scalar("nu", d, lambda v: v.domain * v.made - v.mu - v.nu, ("made",), variation=by_nu),
        Scalar("mu", 1, lambda v: v.divisions - v.mu, ("divisions",)),
    ]


def _by_mean(c: Coefficients, j: int) -> dict:
    unit = ufl.unit_vector(j, c.space.d)
    return {
        c["a"]: c["a_derivatives"][j, :],
        c["gamma"]: c["gamma_derivatives"][j],
        c["log_mean"]: unit,
        c["box"]: c["box_derivatives"][j] * unit,
    }


def by_nu(c: Coefficients, j: int) -> dict:
    return {c["nu"]: ufl.unit_vector(j, c.space.d)}
