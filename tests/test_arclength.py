"""Continuation on small algebraic systems, whose curves are known in closed form."""

from dataclasses import replace

import numpy as np
import pytest
from mpi4py import MPI
from pytest import approx

from cpbfem._continuation.arclength import branch_points, special_points
from cpbfem._continuation.arclength.parameter_axis import Axis
from cpbfem._continuation.arclength.predictor import point_at
from cpbfem._continuation.arclength.problem import Problem
from cpbfem._continuation.arclength.tracer import Policy, Tracer
from cpbfem._errors import SolveError
from cpbfem._solvers import Jacobian, Layout, rightmost


class Algebraic(Problem):
    """f(x, p) = 0, differentiated by the complex step."""

    def __init__(self, f, size, axis):
        super().__init__(
            Layout(MPI.COMM_SELF, 0, size + 1), np.ones(size), (axis,), "newton", 1e-12
        )
        self.f, self.size = f, size

    def residual(self, u):
        return np.array(self.f(*u[:-1], self.axes[0].values(u[-1])))

    def derivatives(self, u):
        return np.transpose([self.residual(u + 1e-30j * e).imag * 1e30 for e in np.eye(len(u))])

    def _square(self, u):
        none, corner = np.zeros((self.size, 0)), self.derivatives(u)[:, :-1]
        return Jacobian(MPI.COMM_SELF, None, none, none, corner, np.ones(self.size))

    def _column(self, u):
        return self.derivatives(u)[:, -1]


def with_spectrum(point, _=None):
    return replace(point, spectrum=rightmost(point.equations._square(point.u), 0, None))


class Eigenvalues(Policy):
    def review(self, attempt):
        attempt.b = with_spectrum(attempt.b)


def trace(f, x, p, axis, *policies):
    """The points from (x, p) on, and how the curve ends."""
    problem = Algebraic(f, len(x), axis)
    start = with_spectrum(point_at(problem, np.r_[x, axis.coordinate(p)], problem.along()))

    def passed(a, b):
        return special_points.passed(a, b, with_spectrum, coarse=False)

    tracer = Tracer(0.35, 1e-6, 0, passed, [Eigenvalues(), *policies])
    segments = list(tracer.follow(start, 0.1, start.position))
    return [point for segment in segments for point in segment.points], segments[-1].end


def places(points, kind):
    return np.array([[*p.u[:-1], p.equations.axes[0].value(p.q)] for p in points if p.kind == kind])


def test_an_s_curve_has_its_folds_and_meets_a_value_three_times():
    axis = Axis("p", -6, 6, marks=(0.0,))
    points, end = trace(lambda x, p: [p + x - x**3], [-2], -6, axis)
    fold = np.array([3**-0.5, -2 * 3**-1.5])
    assert places(points, "turn") == approx(np.array([-fold, fold]), abs=1e-6)
    assert [point.u[0] for point in points if point.q == 0.5] == approx([-1, 0, 1], abs=1e-9)
    assert end == "edge" and points[-1].u == approx([2, 1])


def test_a_circle_closes():
    points, end = trace(lambda x, p: [x**2 + p**2 - 1], [1], 0, Axis("p", -2, 2))
    assert end == "loop"
    assert places(points, "turn") == approx(np.array([[0, 1], [0, -1]]), abs=1e-6)


def test_the_brusselator_has_its_hopf_point():
    def brusselator(x, y, b):
        return [2 - (b + 1) * x + x**2 * y, b * x - x**2 * y]

    points, _ = trace(brusselator, [2, 0.5], 1, Axis("b", 1, 8))
    assert places(points, "hopf") == approx(np.array([[2, 2.5, 5]]), abs=1e-6)


def test_a_pitchfork_is_located_with_the_way_across():
    problem = Algebraic(lambda x, p: [(p - 0.3) * x - x**3], 1, Axis("p", 0, 1))
    a, b = (point_at(problem, np.array([0, q]), problem.along()) for q in (0.28, 0.33))
    assert branch_points.is_suspected(with_spectrum(a), with_spectrum(b))
    point, across = branch_points.locate(a, b, 1e-10)
    assert point.u == approx([0, 0.3]) and np.abs(across) == approx([1, 0], abs=1e-9)
    assert branch_points.arm(point, across, 0.1).q == approx(0.31)


def test_a_policy_can_refuse_steps_until_the_curve_ends():
    reached = []

    class Wall(Policy):
        def review(self, attempt):
            if attempt.b.q > 0.5:
                raise SolveError("there is a wall")
            reached.append(attempt.b.q)

    with pytest.raises(SolveError, match="wall"):
        trace(lambda x, p: [p - x], [0], 0, Axis("p", 0, 1), Wall())
    assert max(reached) == approx(0.5, abs=1e-5)
