"""Special points between two points of a curve: turns, exact values and changes of stability."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ..._errors import SolveError
from .corrector import between, correct, step_along
from .points import Point, arc, distance, interpolate, roots, stability_change, turns
from .predictor import point_at

_ITERATIONS = 25
_UPHILL = 0.08  # the step with which to walk to a flat fold

# The point with accurate eigenvalues, found from those of another point nearby.
WithSpectrum = Callable[[Point, Point], Point]


def passed(a: Point, b: Point, with_spectrum: WithSpectrum, coarse: bool) -> list[Point]:
    """The fold or Hopf point within a step, if any. Raises SolveError if it needs a shorter one."""
    change, turned = stability_change(a, b), turns(a, b)
    if turned and not change and is_regular(a) and is_regular(b):
        raise SolveError("the curve turns where no eigenvalue is near zero")
    if change > (1 if turned else 2) and distance(a, b) > 0.01:
        raise SolveError("two bifurcations lie within one step")
    if turned:
        # On a mesh a cusp is found again for its error bar, and so is a fold on a coarse mesh.
        rough = coarse or (a.equations.is_rough and len(a.equations.axes) > 1)
        return [turn(a, b, 1e-3 if rough else 1e-7)]
    if not change or (change == 1 and (_is_in_doubt(a) or _is_in_doubt(b))):
        return []
    found = hopf(a, b, with_spectrum) if change == 2 else None
    return [found or replace(between(a, b, 0.5), kind="missed")]


def _is_in_doubt(point: Point) -> bool:
    """Whether an eigenvalue is so near zero that its sign cannot be told."""
    return bool(point.spectrum and np.abs(point.spectrum.values).min() < point.spectrum.doubt)


def is_regular(point: Point) -> bool:
    """Whether the point is on a mesh, and has no eigenvalue near zero."""
    spectrum = point.spectrum
    return bool(spectrum and 0 < 2 * spectrum.doubt < np.abs(spectrum.values).min())


def turn(a: Point, b: Point, tolerance: float = 1e-7) -> Point:
    """Where the last parameter turns back. On a curve of steady states, that is a fold."""
    found = _locate(a, b, lambda p: p.slope, lambda a, b: np.polyder(arc(a, b, -1)), tolerance)
    return replace(found, kind="turn", spectrum=b.spectrum)  # from which to find its own


def turn_near(point: Point) -> Point:
    """The turn close to a point, as there is after a change of mesh."""
    return turn(*_bracket(point, lambda p: p.slope, lambda p, _: p))


def extreme(point: Point, sign: float) -> Point:
    """The next maximum of the last parameter times `sign`, uphill from a point.

    At the maximum itself the slope may have either sign. A step back must pass it, so steps grow.
    """
    for length in _UPHILL * 1.1 ** np.arange(8):
        ahead = step_along(point, step := length * np.sign(sign * point.slope))
        if turns(point, ahead):
            a, b = (point, ahead) if step > 0 else (ahead, point)
            return turn(a, b, 1e-3)  # the parameter's error is the square of this
        point = ahead
    raise SolveError("there is no fold nearby")


def hopf_near(point: Point, with_spectrum: WithSpectrum) -> Point:
    """The Hopf point close to a point, as there is after a change of mesh."""

    def growth(point: Point) -> float:
        assert point.spectrum is not None
        return oscillation(point.spectrum.values).real

    found = hopf(*_bracket(with_spectrum(point, point), growth, with_spectrum), with_spectrum)
    if found is None:
        raise SolveError("the Hopf point is not there on another mesh")
    return found


def _bracket(
    point: Point, test: Callable[[Point], float], prepare: WithSpectrum
) -> tuple[Point, Point]:
    """Two points, in order, between which `test` changes sign. Secant steps lead to them."""
    step = 0.01
    for _ in range(6):
        ahead = prepare(step_along(point, step), point)
        if test(point) * test(ahead) < 0:
            return (point, ahead) if step > 0 else (ahead, point)
        to_go = step * test(ahead) / (test(point) - test(ahead))
        point, step = ahead, np.sign(to_go) * np.clip(1.3 * abs(to_go), 1e-3, 0.15)
    raise SolveError("the special point is not there on another mesh")


def at_level(a: Point, b: Point, index: int, level: float) -> Point:
    """Where the coordinate u[index] (counted from the end) is exactly `level`."""

    def cubic(a: Point, b: Point) -> np.ndarray:
        return arc(a, b, index) - [0, 0, 0, level]

    guess, tangent = interpolate(a, b, _root(cubic(a, b)))
    forward = a.equations.position(tangent)
    if abs(forward[index]) < 0.3:
        # Near a turn, a solve at a fixed value could as well end on the other side of it.
        near = _locate(a, b, lambda p: p.u[index] - level, cubic, 1e-7)
        guess, tangent = near.u.copy(), near.tangent
    guess[index] = level
    u = correct(a.equations, guess, a.equations.along(index))
    return point_at(a.equations, u, forward, tangent)


def oscillation(values: np.ndarray) -> complex:
    """The complex eigenvalue that is nearest to the imaginary axis, for its frequency."""
    if len(values := values[values.imag > 0]) == 0:
        raise SolveError("no eigenvalue is complex")
    return complex(values[np.abs(values.real / values.imag).argmin()])


def hopf(a: Point, b: Point, with_spectrum: WithSpectrum) -> Point | None:
    """Where the first eigenvalue that differs in sign at a and b crosses the imaginary axis."""
    assert a.spectrum is not None and b.spectrum is not None
    index = min(a.spectrum.unstable, b.spectrum.unstable)
    a, b = with_spectrum(a, a), with_spectrum(b, b)

    def eigenvalue(point: Point) -> complex:
        assert point.spectrum is not None
        return point.spectrum.values[min(index, len(point.spectrum.values) - 1)]

    def line(a: Point, b: Point) -> np.ndarray:
        return np.array([eigenvalue(b).real - eigenvalue(a).real, eigenvalue(a).real])

    if eigenvalue(a).real * eigenvalue(b).real > 0:
        return None
    tolerance = 1e-4 if a.equations.is_rough else 1e-7
    found = _locate(
        a, b, lambda p: eigenvalue(p).real, line, tolerance, lambda p: with_spectrum(p, b)
    )
    return replace(found, kind="hopf") if eigenvalue(found).imag else None


def end(a: Point, b: Point) -> Point:
    """Where the equations' margin runs out."""

    return zero(a, b, lambda p: p.equations.margin(p.u), 1e-2 if a.equations.is_rough else 1e-6)


def zero(a: Point, b: Point, test: Callable[[Point], float], tolerance: float) -> Point:
    """Of a test function that has opposite signs at a and b."""
    test = partial(_remembered, test, {})
    return _locate(a, b, test, lambda a, b: np.array([test(b) - test(a), test(a)]), tolerance)


def _remembered(test: Callable[[Point], float], known: dict, point: Point) -> float:
    if id(point) not in known:
        known[id(point)] = point, test(point)
    return known[id(point)][1]


def _locate(
    a: Point,
    b: Point,
    test: Callable[[Point], float],
    model: Callable[[Point, Point], np.ndarray],
    tolerance: float,
    prepare: Callable[[Point], Point] = lambda point: point,
) -> Point:
    """Narrow the bracket around a zero of `test`, which `model` fits with a polynomial."""
    fraction, streak = _root(model(a, b)), 0
    for iteration in range(_ITERATIONS):
        if iteration > 3 and a.equations.is_rough:  # the mesh makes `test` rough
            tolerance = min(30 * tolerance, 1e-2)
        point = prepare(between(a, b, fraction))
        side = 1 if test(point) * test(a) > 0 else -1
        a, b = (point, b) if side > 0 else (a, point)
        if distance(a, b) < tolerance:
            return point
        fraction = _root(model(a, b))
        if (fraction if side > 0 else 1 - fraction) * distance(a, b) < tolerance:
            return point
        streak = streak + side if streak * side > 0 else side
        if abs(streak) > 4:  # one end is stuck, as in false position
            fraction, streak = 0.5, 0
    raise SolveError("a special point could not be located")


def _root(polynomial: np.ndarray) -> float:
    found = roots(polynomial)
    return float(found[0]) if len(found) else 0.5
