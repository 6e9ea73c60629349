"""The one driver in time, for any problem E u′ = F(t, u)."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from itertools import count
from typing import NamedTuple

import numpy as np

from .._errors import FaultyRates, SolveError
from .._log import survived
from .system import Action

# ROS34PW2 of Rang and Angermann, BIT 45 (2005): L-stable, and of order three with any matrix W.
_GAMMA = 0.435866521508459
_ALPHA = np.zeros((4, 4))
_ALPHA[1, 0], _ALPHA[2, :2], _ALPHA[3, 2] = 2 * _GAMMA, (0.8445706001536942, -0.1129906423648419), 1
_GAMMAS = _GAMMA * np.eye(4)
_GAMMAS[1:, :3] += [
    [-2 * _GAMMA, 0, 0],
    [-0.9033805701304408, 0.05418067238809533, 0],
    [0.2421238070609535, -1.223250583904515, 0.5452602553351021],
]
_WEIGHTS = _ALPHA[3] + _GAMMAS[3]
_EMBEDDED = np.array([0.3781090314536937, -0.09604229221242318, 0.5, _GAMMA / 2])
# The same in the variables that need no product with W (Hairer and Wanner, IV.7.25)
_INVERSE = np.linalg.inv(_GAMMAS)
_A, _C = _ALPHA @ _INVERSE, np.eye(4) / _GAMMA - _INVERSE
_B, _E = _WEIGHTS @ _INVERSE, (_WEIGHTS - _EMBEDDED) @ _INVERSE

_SAFETY, _SHORTEST, _LONGEST = 0.85, 0.1, 4  # of a step over the last
_KEPT = 0.85, 1.5  # such ratios are not worth a new factorisation
_MOST_REJECTIONS = 40
# A failed linear solve only shortens a step, until so many have failed and so many steps lie ahead.
_FAILURES, _MOST_STEPS = 20, 20_000


class Problem(ABC):
    """Collective throughout."""

    @abstractmethod
    def rate(self, time: float, u: np.ndarray) -> np.ndarray:
        """F."""

    @abstractmethod
    def solver(self, time: float, u: np.ndarray, shift: float) -> Action:
        """The inverse of shift·E − W, where W has at least the stiff part of the Jacobian."""

    @abstractmethod
    def error(self, old: np.ndarray, u: np.ndarray, estimate: np.ndarray) -> float:
        """The size of a step's error, over that which is allowed."""

    @abstractmethod
    def stable_step(self, time: float, u: np.ndarray) -> float:
        """The longest that an explicit method may take."""

    def mass(self, u: np.ndarray) -> np.ndarray:
        """E u."""
        return u

    def derivative(self, time: float, u: np.ndarray) -> np.ndarray:
        """u′."""
        return self.rate(time, u)

    def consistent(self, time: float, u: np.ndarray) -> np.ndarray:
        """u with its constraints restored after a step."""
        return u

    def events(self, time: float, u: np.ndarray) -> np.ndarray:
        """Functions at whose zeros a step must end. It has arrived where one is within ±1."""
        return np.zeros(0)


class Step(NamedTuple):
    time: float
    u: np.ndarray
    size: float  # proposed for the next step


# From a time, u and the step's size: the next u, and its error over that which is allowed.
type Method = Callable[[Problem, float, np.ndarray, float], tuple[np.ndarray, float]]


def rosenbrock(problem: Problem, time: float, u: np.ndarray, h: float) -> tuple[np.ndarray, float]:
    solve, stages = problem.solver(time, u, 1 / (_GAMMA * h)), np.empty((4, len(u)))
    stages[0] = solve(problem.rate(time, u))
    for i in 1, 2, 3:
        rate = problem.rate(time + _ALPHA[i].sum() * h, u + _A[i, :i] @ stages[:i])
        stages[i] = solve(rate + problem.mass((_C[i, :i] / h) @ stages[:i]))
    new = u + _B @ stages
    return new, problem.error(u, new, _E @ stages)


def rk4(problem: Problem, time: float, u: np.ndarray, h: float) -> tuple[np.ndarray, float]:
    """The paper's classical Runge–Kutta method. Its steps are those that keep it stable."""
    slopes = [problem.derivative(time, u)]
    for share in 0.5, 0.5, 1:
        slopes.append(problem.derivative(time + share * h, u + share * h * slopes[-1]))
    new = u + h * (np.array([1, 2, 2, 1]) / 6 @ slopes)
    return new, problem.error(u, new, 0 * new)


def steps(
    problem: Problem,
    now: Step,
    end: float,
    method: Method = rosenbrock,
    planned: Sequence[float] = (),
    longest: float = np.inf,
) -> Iterator[Step]:
    """Collective. Each step up to `end`.

    Steps end at the `planned` times of an earlier run for as long as those serve, so that the
    result is a smooth function of the problem's parameters.
    """
    plan, stable = [time for time in planned if now.time < time <= end], np.inf
    failures: list[str] = []
    for taken in count():
        if now.time >= end:
            return
        if method is rk4 and taken % 30 == 0:  # the fastest rate changes, but slowly
            stable = problem.stable_step(now.time, now.u)
        target = plan.pop(0) if plan else _target(now.time, min(now.size, stable, longest), end)
        known = len(failures)
        now = _accepted(problem, method, now, target, target in planned, failures)
        if len(failures) > max(known, _FAILURES) and _MOST_STEPS * now.size < end - now.time:
            raise SolveError(f"at t = {now.time:.6g} linear solves fail but for tiny steps")
        if now.time < target:
            plan.clear()
        yield now


def _target(time: float, size: float, end: float) -> float:
    """The last steps are made equal, so that none is tiny."""
    count = np.ceil((end - time) / size - 0.05)
    return end if count <= 1 else time + (size if count > 3 else (end - time) / count)


@np.errstate(all="ignore")
def _accepted(
    problem: Problem,
    method: Method,
    now: Step,
    target: float,
    is_planned: bool,
    failures: list[str],
) -> Step:
    """The step to `target`, or as much as its error and the events allow. It adds to `failures`."""
    time, u, proposed = now
    if target - time <= 1e-14 * time:  # between two ends that differ by rounding
        return now._replace(time=target)
    cause = "its error stays too large"
    for attempt in range(_MOST_REJECTIONS):
        if not target - time > 1e-14 * time:
            break
        try:
            target, new, error = _up_to_event(problem, method, now, target)
        except FaultyRates:
            raise
        except SolveError as failure:
            survived(failure, "the step is shortened")
            new, error, cause = u, np.inf, str(failure)
            failures.append(cause)
        h, factor = target - time, np.nan_to_num(_SAFETY / np.cbrt(error)).clip(_SHORTEST, _LONGEST)
        if error <= (3 if is_planned and not attempt else 1):
            # A step that was cut short, by an event or the end, says little about the next.
            size = max(factor * h, proposed) if factor > 1 else factor * h
            size = proposed if _KEPT[0] < size / proposed < _KEPT[1] else size
            return Step(target, problem.consistent(target, new), size)
        target = time + (proposed := min(factor, 0.7) * h)
    raise SolveError(f"the time step from t = {time:.6g} failed: {cause}")


def _up_to_event(
    problem: Problem, method: Method, now: Step, target: float
) -> tuple[float, np.ndarray, float]:
    """Where a step ends, which is at the first event that it passes; its result, and its error."""
    time, u, _ = now
    before, taken = problem.events(time, u), (target, *method(problem, time, u, target - time))
    if not ((ahead := np.abs(before) > 1).any() and np.isfinite(taken[2])):
        return taken

    def beyond(end: float) -> float:
        nonlocal taken
        if end == time:
            return -np.abs(before[ahead]).min()
        trial = taken if end == taken[0] else (end, *method(problem, time, u, end - time))
        passed = np.nan_to_num(-np.sign(before) * problem.events(end, trial[1]), nan=2)[ahead].max()
        taken = trial if passed >= -1 and end < taken[0] else taken
        return passed if abs(passed) > 1 else 0

    if beyond(target) > 0:
        from scipy.optimize import brentq

        brentq(beyond, time, target, xtol=1e-300, rtol=1e-13, disp=False)
    return taken
