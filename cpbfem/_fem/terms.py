"""Users' terms in the weak form, completed for discontinuous elements."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from math import prod
from typing import Any, NamedTuple

import numpy as np
import ufl
from dolfinx import fem
from ufl import avg, dot, grad, jump
from ufl.algorithms import expand_derivatives, extract_type
from ufl.algorithms.check_arities import ArityMismatch
from ufl.algorithms.replace import Replacer
from ufl.corealg.map_dag import map_expr_dag

from .._errors import InputError
from .._model import TIME, CellModel
from .._model.expression import NUMBER, mean_of
from .weak_form import Symbols

_PENALTY = 30  # enough to keep quadratics coercive on all three kinds of element


@dataclass(frozen=True)
class Context:
    """What a term is written in. Contents, gradients and parameters have the model's units."""

    g: Any  # the number density over the contents, whose integral is 1
    v: Any  # the test function
    dx: ufl.Measure
    x: Mapping[str, Any]  # contents by species
    mean: Mapping[str, Any]  # of each species, and for each state its fraction
    state: Mapping[str, Any]  # by name: 1 for the cells in that state, and 0 for the others
    parameters: Mapping[str, Any]
    medium: Mapping[str, Any]
    time: Any
    _number: Any
    _box: Any

    @property
    def number(self) -> Any:
        """The number of cells in a unit of volume."""
        if self._number is None:
            raise InputError("A term may use the number of cells only if a rate uses total(...).")
        return self._number

    def grad(self, expression: Any) -> Any:
        """The gradient with respect to the contents, in the order of the species."""
        return ufl.elem_div(grad(expression), self._box)


class Terms(NamedTuple):
    """The sum of a model's terms, with the fluxes that they imply."""

    form: ufl.Form
    has_gradients: bool  # then it holds only where the axes are the contents
    has_source: bool  # whether it adds cells where there are none
    is_linear: bool  # in the density, apart from a source


def user_terms(
    model: CellModel, s: Symbols, mean: Any, box: Any, constants: Mapping, states: Mapping
) -> Terms:
    """Terms are written for the density over the contents, and g is that over the unit box."""
    parameters = {name: one for name, one in constants.items() if name in model.parameters}
    medium = {name: constants[name] for name in model.definition.medium}
    given = parameters, medium, constants[TIME], constants.get(NUMBER)
    means = {name: mean[i] for i, name in enumerate(model.species)}
    means |= {name: constants[mean_of(name)] for name in states}

    def summed(contents: Any, volume: Any) -> Any:
        """`volume` is that in contents for each unit of volume on the mesh."""
        x = {name: box[i] * contents[i] for i, name in enumerate(model.species)}
        context = Context(s.g, s.v, s.dx, x, means, states, *given, box)
        integrand = sum(_integrand(term, context) for term in model.terms)
        return ufl.replace(integrand, {s.g: s.g / volume}) * volume

    integrand = summed(s.xi, prod(box))
    has_gradients = bool(extract_type(integrand, ufl.classes.Grad))
    if not has_gradients:
        integrand = summed(s.contents, prod(box) * ufl.det(grad(s.contents)))
    form = integrand * s.dx
    if s.v in _differentiated(integrand):
        form += _facet_terms(integrand, s)
    slope = expand_derivatives(ufl.derivative(integrand * s.dx, s.g))
    return Terms(form, has_gradients, _has_source(integrand, s), s.g not in slope.coefficients())


def symbols_of(model: CellModel) -> dict[str, Any]:
    """All the numbers that a term may use, by their symbols."""
    values = {name: value for name, value in model.parameters.items() if np.isscalar(value)}
    parts = model.definition
    shared = [*parts.medium, *parts.fractions, *([NUMBER] if parts.uses_number else [])]
    return values | {name: model.surroundings.get(name) for name in shared} | {TIME: model.time}


def check_time(model: CellModel, used: Collection[str]) -> None:
    if TIME in used and not model.in_time:
        raise InputError("A term depends on time, so there is no steady state. Use `simulate`.")


def _has_source(integrand: Any, s: Symbols) -> bool:
    try:
        return bool(_at(integrand, s.g, ufl.zero(), ufl.zero(len(s.xi))) != ufl.zero())
    except (ValueError, ZeroDivisionError):  # it has no value without cells, as ln(g) has none
        return True


def _integrand(term: Callable, context: Context) -> Any:
    name = f"The term {getattr(term, '__name__', term)!r}"
    remedy = "Return a UFL form that is linear in the test function, such as -k * c.g * c.v * c.dx."
    try:
        form = term(context)
    except InputError:
        raise
    except KeyError as error:
        known = ", ".join([*context.x, *context.state, *context.parameters, *context.medium])
        raise InputError(f"{name} asks for {error}. The model has {known}.") from error
    except (TypeError, ValueError, AttributeError, IndexError) as error:
        raise InputError(f"{name} failed ({error}). Use UFL's functions, as in ufl.exp.") from error
    if not isinstance(form, ufl.Form) or form.arguments() != (context.v,):
        raise InputError(f"{name} is not an integral against c.v. {remedy}")
    if any(integral.integral_type() != "cell" for integral in form.integrals()):
        raise InputError(f"{name} has a facet integral. Use c.dx alone: fluxes are added for you.")
    integrand = sum(integral.integrand() for integral in form.integrals())
    try:
        ufl.algorithms.compute_form_data(integrand * context.dx)
    except ArityMismatch as error:
        raise InputError(f"{name} is not linear in c.v. {remedy}") from error
    if not set(_differentiated(integrand)) <= {context.g, context.v}:
        raise InputError(f"{name} has second derivatives. Integrate them by parts.")
    if context.g in _differentiated(ufl.replace(integrand, {context.v: one(context.v)})):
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


def _at(expression: Any, function: Any, value: Any, gradient: Any) -> Any:
    """The expression with other things in the place of a function and of its gradient."""
    replacer = Replacer({grad(function): gradient, function: value})
    return map_expr_dag(replacer, expand_derivatives(expression))


def _facet_terms(integrand: Any, s: Symbols) -> ufl.Form:
    """Upwind the drift, and treat diffusion by the symmetric interior penalty method.

    Both are derivatives of the flux, which need not be linear in g. No flux crosses the boundary.
    On continuous elements all this vanishes with the jumps.
    """
    axes = [ufl.unit_vector(i, len(s.xi)) for i in range(len(s.xi))]
    flux = ufl.as_vector([_at(integrand, s.v, ufl.zero(), axis) for axis in axes])
    level, slope = ufl.variable(s.g), ufl.variable(grad(s.g))
    drift = expand_derivatives(ufl.diff(_at(flux, s.g, level, 0 * slope), level))
    diffusivity = -expand_derivatives(ufl.diff(_at(flux, s.g, s.g, slope), slope))
    inverse_size = ufl.JacobianInverse(s.v.ufl_function_space().mesh) * s.n
    stiffness = abs(dot(s.n, diffusivity * s.n)) * ufl.sqrt(dot(inverse_size, inverse_size))
    damping = avg(abs(dot(drift, s.n))) / 2 + _PENALTY * avg(stiffness)
    return (
        -dot(avg(flux), jump(s.v, s.n))
        + dot(avg(diffusivity.T * grad(s.v)), jump(s.g, s.n))
        - damping * jump(s.g) * jump(s.v)
    ) * s.dS
