"""One condition's part of the misfit, with its derivatives.

With F(u, θ) = 0 the steady balance and L the misfit, one adjoint solve Jᵀw = ∂L/∂u gives the whole
gradient, dL/dθ = ∂L/∂θ − w·∂F/∂θ. The tangents J t = −∂F/∂θ give the curvature of Gauss and Newton
and the next guess of u. They need far fewer digits until the intervals are due.
"""

from collections.abc import Callable, Sequence
from enum import IntEnum
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._fem.binning import Binning
from .._fem.discretisation import Solution
from .._model import CellModel
from .._population.sensitivity import by_parameter
from .._solvers import Shifted, Solver, dot
from .background import Background
from .detector import Channel, Cumulative
from .measured import Measured
from .misfits import Deviance, Misfit, MomentMisfit
from .parameters import Parameters
from .pinning import pinned
from .systems import Parked

ROUGH, EXACT = 1e-3, 1e-8  # tolerances of linear solves
_STEP = 1e-5  # of central differences in logarithms


class Quadratic(NamedTuple):
    """A misfit near some θ."""

    value: float
    gradient: np.ndarray
    curvature: np.ndarray

    def __add__(self, other: "Quadratic") -> "Quadratic":  # type: ignore[override]
        return Quadratic(*(a + b for a, b in zip(self, other, strict=True)))  # type: ignore[operator]


class Observed:
    """The histogram of the observed contents, for the solutions on one mesh."""

    def __init__(self, solution: Solution, axes: Sequence[int]) -> None:
        self.axes, self.binning = list(axes), Binning(solution.density, axes)
        self._cumulatives = list(map(Cumulative, self.binning.edges))

    def channels(self, solution: Solution, readings: np.ndarray) -> list[Channel]:
        gains = readings[0] * (solution.domain * solution.mean)[self.axes]
        return list(map(Channel, self._cumulatives, gains, readings[1]))

    def shares(self, solution: Solution) -> tuple[np.ndarray, float]:
        """Of the cells in the bins; and ∫g, by which they were divided."""
        mass = self.binning(solution.parts.g)
        return mass / mass.sum(), mass.sum()


class Local(NamedTuple):
    """What is known of a condition at one θ, on the ranks that solve it."""

    state: Parked
    observed: Observed
    tangents: Sequence[np.ndarray] = ()  # du/dθ, for those first entries that act on the model
    adjoint: np.ndarray | None = None

    def predicted(self, model: CellModel, step: np.ndarray) -> Parked:
        change = sum(t * x for t, x in zip(self.tangents, step, strict=False))
        return self.state._replace(u=self.state.u + change, model=model)


class Stage(IntEnum):
    """What a search minimises, in this order."""

    MOMENTS = 0
    PINNED = 1  # the same, with cells that sense the measured means
    LIKELIHOOD = 2


class Condition:
    """The samples that share their parameters, and so their steady state."""

    def __init__(
        self, samples: Sequence[Measured], background: Background, parameters: Parameters
    ) -> None:
        self.samples, self.background, self.parameters = samples, background, parameters
        self._moments = [MomentMisfit(sample, background) for sample in samples]

    @cached_property
    def deviances(self) -> list[Deviance]:
        return [Deviance(sample, self.background) for sample in self.samples]

    def misfits(self, stage: Stage) -> Sequence[Misfit]:
        return self.deviances if stage == Stage.LIKELIHOOD else self._moments

    def measured_means(self, theta: np.ndarray) -> np.ndarray:
        """Roughly, of the observed contents."""
        scale, noise = self.parameters.readings(theta)
        return self.samples[0].signal / scale * np.exp(-(noise**2) / 2)

    def model(self, theta: np.ndarray, stage: Stage) -> CellModel:
        model = self.parameters.model(theta).set(**self.samples[0].parameters)
        means = zip(self.parameters.observed, self.measured_means(theta), strict=True)
        return pinned(model, dict(means)) if stage == Stage.PINNED else model

    def by_parameters(
        self,
        solution: Solution,
        theta: np.ndarray,
        stage: Stage,
        function: Callable[[Solution], np.ndarray],
    ) -> list[np.ndarray]:
        """At fixed unknowns, by the entries of θ that act on the model."""

        def by(unit: np.ndarray) -> np.ndarray:
            def model_at(shift: float) -> CellModel:
                return self.model(theta + shift * unit, stage)

            return by_parameter(solution, model_at, _STEP, function)

        count = len(theta) if stage == Stage.PINNED else len(self.parameters.of_model)
        return list(map(by, np.eye(count, len(theta))))


class Linearisation:
    """Collective over the condition's ranks. `local` comes with new tangents and a new adjoint."""

    def __init__(
        self,
        condition: Condition,
        theta: np.ndarray,
        stage: Stage,
        solution: Solution,
        local: Local,
        tolerance: float,
    ) -> None:
        self._parameters, self._solution = condition.parameters, solution
        self._jacobian = solution.jacobian()
        self._by_theta = condition.by_parameters(solution, theta, stage, Solution.residual)
        # An axis that is tied to a threshold stretches as the parameters move that.
        stretches = condition.by_parameters(solution, theta, stage, lambda one: np.log(one.domain))
        self._stretches = np.reshape(stretches, (-1, solution.system.d))
        solve, guesses = Solver(Shifted(self._jacobian), tolerance), iter(local.tangents)
        tangents = [solve(-row, next(guesses, None)) for row in self._by_theta]
        self.local = local._replace(tangents=tangents)
        self.mass, self._total = local.observed.shares(solution)
        self.channels = local.observed.channels(solution, self._parameters.readings(theta))

    def quadratic(self, misfits: Sequence[Misfit]) -> Quadratic:
        n, local = len(self._parameters.free), self.local
        value, curvature = 0.0, np.zeros((n, n))
        by_mass, by_readings = np.zeros_like(self.mass), np.zeros(self._parameters.places.shape)
        for misfit in misfits:
            readout = misfit.readout(self.channels)
            residuals, slopes = misfit.residuals(readout(self.mass))
            direct = self._by_readings(misfit)
            rows = slopes @ self.derivatives(misfit, direct)
            value, curvature = value + residuals @ residuals / 2, curvature + rows.T @ rows
            by_mass += readout.transposed(weights := residuals @ slopes)
            by_readings += direct @ weights
        adjoint = self._adjoint(by_mass, by_readings[0])
        self.local, system = local._replace(adjoint=adjoint), self._solution.system
        gradient = self._direct(by_readings)
        gradient[: len(self._by_theta)] += [
            -dot(system.comm, system.size, adjoint, row) for row in self._by_theta
        ]
        gradient[: len(self._by_theta)] += self._stretches[:, local.observed.axes] @ by_readings[0]
        return Quadratic(value, gradient, curvature)

    def derivatives(self, misfit: Misfit, direct: np.ndarray | None = None) -> np.ndarray:
        """[value, j]: of what the misfit reads out, by θ_j."""
        direct = self._by_readings(misfit) if direct is None else direct
        columns, readout = self._direct(direct), misfit.readout(self.channels)
        observed, system = self.local.observed, self._solution.system
        moves = self._solution.density.moves
        for j, tangent in enumerate(map(system.parts, self.local.tangents)):
            mass = observed.binning(tangent.g) / self._total
            columns[j] += readout(mass - self.mass * mass.sum())
            stretch = moves * tangent.log_mean + self._stretches[j]  # of the mesh, in logarithms
            columns[j] += stretch[observed.axes] @ direct[0]
        return columns.T

    def _direct(self, by_readings: np.ndarray) -> np.ndarray:
        """Derivatives by scales and noises, at the places in θ of those that are free."""
        places = self._parameters.places
        rows = np.zeros((len(self._parameters.free), *by_readings.shape[2:]))
        rows[places[places >= 0]] = by_readings[places >= 0]
        return rows

    def _by_readings(self, misfit: Misfit) -> np.ndarray:
        """[kind, channel, value]: by the logarithm of each gain, and of each free noise²."""

        def read(axis: int, name: str, step: float) -> np.ndarray:
            channels, one = list(self.channels), self.channels[axis]
            channels[axis] = one._replace(**{name: getattr(one, name) * np.exp(step)})
            return misfit.readout(channels)(self.mass)

        def derivative(axis: int, name: str) -> np.ndarray:
            return (read(axis, name, _STEP) - read(axis, name, -_STEP)) / (2 * _STEP)

        gains = [derivative(axis, "gain") for axis in range(len(self.channels))]
        places = enumerate(self._parameters.places[1])
        noises = [derivative(i, "noise") / 2 if place >= 0 else 0 * gains[0] for i, place in places]
        return np.array([gains, noises])

    def _adjoint(self, by_mass: np.ndarray, by_gains: np.ndarray) -> np.ndarray:
        solution, observed = self._solution, self.local.observed
        parts = solution.system.parts(right := np.zeros_like(solution.u))
        by_shares = by_mass - (by_mass * self.mass).sum()
        parts.g[:] = observed.binning.transposed(by_shares) / self._total
        parts.log_mean[observed.axes] = by_gains * solution.density.moves[observed.axes]
        return Solver(Shifted(self._jacobian, transposed=True), EXACT)(right, self.local.adjoint)
