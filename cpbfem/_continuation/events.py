"""Special points between two points of a curve: turns, exact values and changes of stability."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._errors import SolveError
from .arclength import Point, arc, correct, distance, interpolate, point_at, roots, step_along

_ITERATIONS = 25
_UPHILL = 0.08

# The point with accurate eigenvalues, found from those of another point nearby.
WithSpectrum = Callable[[Point, Point], Point]


def between(a: Point, b: Point, fraction: float) -> Point:
    guess, tangent = interpolate(a, b, fraction)
    normal = a.equations.position(tangent)
    return point_at(a.equations, correct(a.equations, guess, normal), normal, tangent)


def turns(a: Point, b: Point) -> bool:
    return bool(a.tangent[-1] * b.tangent[-1] < 0)


def turn(a: Point, b: Point, tolerance: float = 1e-7) -> Point:
    """Where the last parameter turns back. On a curve of steady states, that is a fold."""
    found = _locate(
        a, b, lambda p: p.tangent[-1], lambda a, b: np.polyder(arc(a, b, -1)), tolerance
    )
    return replace(found, kind="turn", spectrum=b.spectrum)  # from which to find its own


def turn_near(point: Point) -> Point:
    """The turn close to a point, as there is after a change of mesh."""
    return turn(*_bracket(point, lambda p: p.tangent[-1], lambda p, _: p))


def extreme(point: Point, sign: float) -> Point:
    """The next maximum of the last parameter times `sign`, uphill from a point."""
    step = _UPHILL * np.sign(sign * point.tangent[-1])
    for _ in range(8):
        ahead = step_along(point, step)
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
    u = correct(a.equations, guess, np.eye(len(forward))[index])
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
    tolerance = 1e-4 if a.equations.layout.size else 1e-7
    found = _locate(
        a, b, lambda p: eigenvalue(p).real, line, tolerance, lambda p: with_spectrum(p, b)
    )
    return replace(found, kind="hopf") if eigenvalue(found).imag else None


def end(a: Point, b: Point) -> Point:
    """Where the equations' margin runs out."""

    def margin(point: Point) -> float:
        return point.equations.margin(point.u)

    def line(a: Point, b: Point) -> np.ndarray:
        return np.array([margin(b) - margin(a), margin(a)])

    return _locate(a, b, margin, line, 1e-2 if a.equations.layout.size else 1e-6)


def _locate(
    a: Point,
    b: Point,
    test: Callable[[Point], float],
    model: Callable[[Point, Point], np.ndarray],
    tolerance: float,
    prepare: Callable[[Point], Point] = lambda point: point,
) -> Point:
    """Narrow the bracket around a zero of `test`, of which `model` is a polynomial likeness."""
    fraction, streak = _root(model(a, b)), 0
    for iteration in range(_ITERATIONS):
        if (
            iteration > 3 and a.equations.layout.size
        ):  # so the mesh has made the test function rough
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
