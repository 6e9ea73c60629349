"""Forms made of other forms: their derivatives, and several in one, as each assembly has a cost."""

from collections.abc import Iterable, Sequence

import basix.ufl
import ufl
from dolfinx import fem
from ufl.algorithms import expand_derivatives
from ufl.algorithms.map_integrands import map_integrand_dags
from ufl.algorithms.replace import Replacer

from .coefficients import Coefficients
from .unknowns import Scalar


def side_by_side(c: Coefficients, forms: Sequence[ufl.Form]) -> ufl.Form:
    """One linear form with a component for each of these."""
    element = basix.ufl.blocked_element(c.space.element.ufl, (len(forms),))
    tests = ufl.TestFunction(fem.functionspace(c.space.mesh, element))
    integrals = []
    for form, test in zip(forms, tests, strict=True):
        integrals += _replace(form, {c.symbols.v: test}).integrals()
    return ufl.Form(integrals)


def by_element(c: Coefficients, forms: Sequence[ufl.Form]) -> ufl.Form:
    """One linear form for the part of each of these integrals in each element."""
    constants = fem.functionspace(c.space.mesh, ("DG", 0, (len(forms),)))
    integrals = []
    for form, test in zip(forms, ufl.TestFunction(constants), strict=True):
        for integral in form.integrals():
            weight = ufl.avg(test) if integral.integral_type() == "interior_facet" else test
            integrals.append(integral.reconstruct(weight * integral.integrand()))
    return ufl.Form(integrals)


def by_density(c: Coefficients, form: ufl.Form) -> ufl.Form:
    return ufl.derivative(form, c["g"])


def gradient(c: Coefficients, integral: ufl.Form) -> ufl.Form:
    """The linear form that is an integral's derivative by the density."""
    return expand_derivatives(ufl.derivative(integral, c["g"], c.symbols.v))


def by_scalars(c: Coefficients, form: ufl.Form, scalars: Iterable[Scalar]) -> list[ufl.Form]:
    """The derivatives by each entry of the scalars, through ε: UFL takes none by a Constant."""
    epsilon, derivatives = ufl.variable(fem.Constant(c.space.mesh, 0.0)), []
    for scalar in scalars:
        assert scalar.variation is not None
        for j in range(scalar.size):
            moved = {x: x + epsilon * dx for x, dx in scalar.variation(c, j).items()}
            derivatives.append(ufl.diff(_replace(form, moved), epsilon))
    return derivatives


def _replace(form: ufl.Form, mapping: dict) -> ufl.Form:
    """`ufl.replace` without expanding the derivatives, which is slow and FFCx does anyway."""
    return map_integrand_dags(Replacer(mapping), form)
