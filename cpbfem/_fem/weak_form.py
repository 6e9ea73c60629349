"""Eqs. 2.11 and 2.13 of the paper, term by term.

On the unit box, ξ_i = x_i / (λ_i ⟨x_i⟩), the density obeys

    ∂g/∂t = − ∇·(b g) − Γ g − μ g + Σ_φ φ^(−d) (Γ g)(ξ/φ),      b_i = a_i − ν_i ξ_i,

with the scaled rates a_i = R_i / (λ_i ⟨x_i⟩), and the scalars

    μ = ∫ Γ g,      ν_i = d ln⟨x_i⟩/dt = λ_i ∫ a_i g − μ.

Birth, the sum over the daughters' fractions φ, couples distant points and so is no UFL form. It
is the matrix of `overlap.py` applied to `division`. A species that is copied has φ = 1, and
λ_i ∫ Γ c_i g is added to its ν_i. One that is reset has φ = 0, and the same is taken away.

With discrete states there is a density g_s for each, and switches at the rates k add

    Σ_r (k_rs g_r − k_sr g_s).

Death adds − δ g, and takes its share from μ and ν as `means.py` says.

Bursts of species i, at the rate k and of the scaled mean size β, add one more term:

    − ∂w/∂ξ_i,      where      ∂w/∂ξ_i + w/β = k g,

and λ_i β ∫ k g to ν_i. The flux w is of cells in mid-jump. `burst_flux.py` solves for it.
"""

from typing import Any, NamedTuple

import ufl
from ufl import conditional, dot, grad, gt, jump


class Symbols(NamedTuple):
    """A form needs only those that it is written in."""

    g: Any  # the density
    v: Any  # the test function
    xi: Any
    n: Any  # the facet normal
    dx: ufl.Measure
    dS: ufl.Measure  # facets between elements
    ds: ufl.Measure  # the boundary
    a: Any = None
    gamma: Any = None
    delta: Any = None  # the rate of death
    k: Any = None  # the rate of one species' bursts, or of some switches
    axis: Any = None  # the direction of the bursts
    inherited: Any = (
        None  # for each species, what the daughters hold beyond their mother, over that
    )
    mu: Any = None
    nu: Any = None
    contents: Any = None  # c(ξ), which is ξ itself unless some axes are ratios


def transport(s: Symbols) -> ufl.Form:
    """−∇·(b g): reactions, and the motion of the box as the means change."""
    b = velocity(s)
    inside = s.g * dot(b, grad(s.v)) * s.dx
    return inside - upwind_flux(b("+"), s) * jump(s.v) * s.dS - outflow(s) * s.v * s.ds


def division(s: Symbols) -> ufl.Form:
    """Γ g: mothers, which leave their place and are reborn as daughters."""
    return s.gamma * s.g * s.v * s.dx


def dilution(s: Symbols) -> ufl.Form:
    """μ g: the growth of the population, by which g is normalised."""
    return s.mu * s.g * s.v * s.dx


def death(s: Symbols) -> ufl.Form:
    """δ g: cells that die, or are washed out."""
    return s.delta * s.g * s.v * s.dx


def bursts(s: Symbols) -> ufl.Form:
    """k g: cells that burst, and so set off along an axis."""
    return s.k * s.g * s.v * s.dx


def switching(s: Symbols) -> ufl.Form:
    """k g: cells that leave their state, and arrive with the same contents in another."""
    return s.k * s.g * s.v * s.dx


def of_burst_flux(s: Symbols) -> Symbols:
    """With these, g stands for the flux w of such cells, and `transport` is −∂w/∂ξ_i."""
    return s._replace(a=s.axis, nu=0 * s.nu)


def divisions(s: Symbols) -> list[ufl.Form]:
    """∫ Γ g of Eq. 2.13."""
    return [s.gamma * s.g * s.dx]


def made_by_reactions(s: Symbols) -> list[ufl.Form]:
    """∫ a_i g of Eq. 2.13."""
    return [rate * s.g * s.dx for rate in s.a]


def made_by_inheritance(s: Symbols) -> list[ufl.Form]:
    """±∫ Γ c_i g, for the species that are copied or reset."""
    return [gain * s.gamma * s.g * s.dx for gain in ufl.elem_mult(s.inherited, s.contents)]


def velocity(s: Symbols) -> Any:
    return s.a - ufl.elem_mult(s.nu, s.xi)


def upwind_flux(b: Any, s: Symbols) -> Any:
    """Cells cross a facet with the density of the side that they leave."""
    speed = dot(b, s.n("+"))
    return speed * conditional(gt(speed, 0), s.g("+"), s.g("-"))


def outflow(s: Symbols) -> Any:
    """Cells that reach ξ_i = 1 are lost, and none come in. None cross the axes."""
    return conditional(gt(sum(s.n), 0), outward_flux(s), 0)


def outward_flux(s: Symbols) -> Any:
    speed = dot(velocity(s), s.n)
    return conditional(gt(speed, 0), speed, 0) * s.g
