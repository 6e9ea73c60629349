"""Users' terms in the weak form, completed for discontinuous elements."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import ufl
from dolfinx import fem
from ufl import avg, dot, grad, jump
from ufl.algorithms import expand_derivatives, extract_type
from ufl.algorithms.check_arities import ArityMismatch

from .._errors import InputError
from .._model import CellModel
from .weak_form import Symbols, upwind_flux

_PENALTY = 30  # enough to keep quadratics coercive on all three kinds of cell


@dataclass(frozen=True)
class Context:
    """What a term is written in. Contents, gradients and parameters have the model's units."""

    g: Any  # the number density
    v: Any  # the test function
    dx: ufl.Measure
    x: Mapping[str, Any]  # contents by species
    mean: Mapping[str, Any]
    parameters: Mapping[str, Any]
    _box: Any

    def grad(self, expression: Any) -> Any:
        """The gradient with respect to the contents, in the order of the species."""
        return ufl.elem_div(grad(expression), self._box)


def user_terms(
    model: CellModel, s: Symbols, mean: Any, box: Any, parameters: Mapping
) -> tuple[ufl.Form, bool]:
    """The sum of the model's terms with the fluxes that they imply, and whether any has a gradient.

    Those that have one hold only where the axes are the contents.
    """
    means = {name: mean[i] for i, name in enumerate(model.species)}

    def summed(contents: Any) -> Any:
        x = {name: box[i] * contents[i] for i, name in enumerate(model.species)}
        cells = Context(s.g, s.v, s.dx, x, means, parameters, box)
        return sum(_integrand(term, cells) for term in model.terms)

    if not extract_type(integrand := summed(s.xi), ufl.classes.Grad):
        volume = ufl.det(grad(s.contents))
        return ufl.replace(summed(s.contents), {s.g: s.g / volume}) * volume * s.dx, False
    if s.v not in _differentiated(integrand):
        return integrand * s.dx, True
    return integrand * s.dx + _facet_terms(integrand, s), True


def _integrand(term: Callable, cells: Context) -> Any:
    name = f"The term {getattr(term, '__name__', term)!r}"
    remedy = "Return a UFL form that is linear in the test function, such as -k * c.g * c.v * c.dx."
    try:
        form = term(cells)
    except KeyError as error:
        known = ", ".join([*cells.x, *cells.parameters])
        raise InputError(f"{name} asks for {error}. The model has {known}.") from error
    except (TypeError, ValueError, AttributeError, IndexError) as error:
        raise InputError(f"{name} failed ({error}). Use UFL's functions, as in ufl.exp.") from error
    if not isinstance(form, ufl.Form) or form.arguments() != (cells.v,):
        raise InputError(f"{name} is not an integral against c.v. {remedy}")
    if any(integral.integral_type() != "cell" for integral in form.integrals()):
        raise InputError(f"{name} has a facet integral. Use c.dx alone: fluxes are added for you.")
    integrand = sum(integral.integrand() for integral in form.integrals())
    try:
        ufl.algorithms.compute_form_data(integrand * cells.dx)
    except ArityMismatch as error:
        raise InputError(f"{name} is not linear in c.v. {remedy}") from error
    if not set(_differentiated(integrand)) <= {cells.g, cells.v}:
        raise InputError(f"{name} has second derivatives. Integrate them by parts.")
    if cells.g in _differentiated(ufl.replace(integrand, {cells.v: one(cells.v)})):
        raise InputError(
            f"{name} differentiates c.g but not c.v. Integrate it by parts, so that a flux of "
            "cells F stands as dot(F, c.grad(c.v)) * c.dx."
        )
    return integrand


def _differentiated(expression: Any) -> list:
    gradients = extract_type(expand_derivatives(expression), ufl.classes.Grad)
    return [gradient.ufl_operands[0] for gradient in gradients]


def one(function: Any) -> Any:
    """The number 1, in a form that can be differentiated on the function's mesh."""
    return fem.Constant(function.ufl_function_space().mesh, 1.0)


def _split(linear: Any, function: Any, s: Symbols) -> tuple[Any, list]:
    """Write an expression that is linear in `function` as c·function + Σ_i k_i ∂_i function."""
    c = ufl.replace(linear, {function: one(function)})
    return c, [ufl.replace(linear, {function: xi}) - xi * c for xi in s.xi]


def _facet_terms(integrand: Any, s: Symbols) -> ufl.Form:
    """Upwind the drift, and treat diffusion by the symmetric interior penalty method.

    No flux crosses the boundary. On continuous elements only the consistent part is left, and it
    vanishes with the jumps.
    """
    flux = expand_derivatives(ufl.as_vector(_split(integrand, s.v, s)[1]))
    fixed = ufl.replace(flux, {s.g: one(s.g) - one(s.g)})
    drift, columns = _split(flux - fixed, s.g, s)
    diffusivity = -ufl.as_matrix([list(column) for column in columns]).T
    inverse_size = ufl.JacobianInverse(s.v.ufl_function_space().mesh) * s.n
    stiffness = abs(dot(s.n, diffusivity * s.n)) * ufl.sqrt(dot(inverse_size, inverse_size))
    return (
        -upwind_flux(avg(drift), s) * jump(s.v)
        - dot(avg(flux - drift * s.g), jump(s.v, s.n))
        + dot(avg(diffusivity.T * grad(s.v)), jump(s.g, s.n))
        - _PENALTY * avg(stiffness) * jump(s.g) * jump(s.v)
    ) * s.dS
