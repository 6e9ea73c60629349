"""The scalars that every population balance has: Eq. 2.13."""

from types import SimpleNamespace

import numpy as np
import ufl

from .coefficients import Coefficients
from .unknowns import Scalar


def means_and_growth(d: int) -> list[Scalar]:
    """ln⟨x_i⟩, their rates of change ν_i, and the growth rate μ."""
    return [
        Scalar("log_mean", d, lambda v: v.nu, differential=True, variation=_by_mean, in_rates=True),
        Scalar("nu", d, lambda v: v.domain * v.made - v.mu - v.nu, ("made",), variation=_by_nu),
        Scalar("mu", 1, lambda v: v.divisions - v.mu, ("divisions",)),
    ]


def with_gains_and_losses(d: int) -> list[Scalar]:
    """ν and μ where cells or contents are `added` or taken, in any amount.

    The net growth may then be zero or less. In this form of Eq. 2.13, ∫g and λ_i ∫ξ_i g, which are
    `held` and should be 1, still relax to that at the rate of division.
    """

    def nu(v: SimpleNamespace) -> np.ndarray:
        gained = v.domain * (v.made + v.added[1:]) - v.divisions
        return v.divisions + gained / (v.domain * v.held[1:]) - v.mu - v.nu

    def mu(v: SimpleNamespace) -> np.ndarray:
        return v.divisions + v.added[0] / v.held[0] - v.mu

    return [
        Scalar("nu", d, nu, ("divisions", "made", "held", "added"), variation=_by_nu),
        Scalar("mu", 1, mu, ("divisions", "held", "added")),
    ]


def _by_mean(c: Coefficients, j: int) -> dict:
    unit = ufl.unit_vector(j, c.space.d)
    return {
        c["a"]: c["a_derivatives"][j, :],
        c["gamma"]: c["gamma_derivatives"][j],
        c["delta"]: c["delta_derivatives"][j],
        c["log_mean"]: unit,
        c["box"]: c["box_derivatives"][j] * unit,
    }


def _by_nu(c: Coefficients, j: int) -> dict:
    return {c["nu"]: ufl.unit_vector(j, c.space.d)}
