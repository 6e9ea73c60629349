"""How far the uncertainty of a fit's estimates moves the folds of a diagram, to first order."""

import os
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import InputError, SolveError
from .._fem.discretisation import Solution
from .._log import survived
from .._model import CellModel, brief
from .._model.surroundings import coordinates_of
from .._population import population_for
from .._population.sensitivity import by_name
from .._results import Diagram, Fit, State
from .._results.estimates import Z
from .._results.loading import load
from .._solvers import Shifted, Solver, dot
from .._task import Task
from .._warning_codes import CodedWarning

type Covariance = dict[str, dict[str, float]]

_SAME = 1e-3  # the relative difference between a value and its estimate, as it was printed
_LINEAR = 0.5  # the relative half-width up to which the first order holds


def read_fit(given: Any) -> Fit:
    fit = given
    if isinstance(given, str | os.PathLike):
        fit = load(Path(given).parent if Path(given).name == "fit.toml" else given)
    if not isinstance(fit, Fit):
        raise InputError(f"{brief(given)} is not a fit. Give the result of `fit`, or its folder.")
    return fit


def covariance_for(model: CellModel, fit: Fit, varied: str) -> Covariance:
    """Of the model's fitted parameters, but for the one that the diagram varies."""
    if not fit.covariance:
        raise InputError("The fit is unfinished, or was saved without its covariance. Fit again.")
    names = [x for x in fit.estimates if x.partition(".")[0] in fit.parameters and x != varied]
    for name in names:
        fitted = fit.estimates[name].value
        if not np.isclose(model.value(model.resolve(name)), fitted, rtol=_SAME, atol=0):
            raise InputError(
                f"{name} is {model.value(name):g} in the model, but was fitted as {fitted:g}. Give "
                "the fitted model: fit.toml in the fit's folder, or `fit.model` in Python."
            )
    return {a: {b: fit.covariance[a][b] for b in names} for a in names}


def doubts_about(fit: Fit) -> Iterator[CodedWarning]:
    if codes := sorted({"misfit", "optimum", "fitted-state"} & set(fit.warning_codes)):
        yield CodedWarning(
            "misfit",
            f"The fit has warnings ({', '.join(codes)}), so the intervals that it gives the folds "
            "hold only if the model and the optimum are right.",
        )


def with_intervals(task: Task, diagram: Diagram, covariance: Covariance) -> Diagram:
    """Collective."""
    population, folds, name = population_for(task), [], diagram.parameter
    matrix = np.reshape([list(row.values()) for row in covariance.values()], (len(covariance),) * 2)
    for fold in diagram.folds:
        value, model = fold.value(name), task.model.set(**fold.parameters)
        try:
            solution = population.restore(model, fold)
            slopes = _slopes(solution, _direction(diagram, fold, model), name, list(covariance))
        except SolveError as error:
            survived(error, "this fold gets no interval")
            text = f"The fit's uncertainty was not found for the fold at {task.show(name, value)}."
            task.warn(CodedWarning("unchecked", text))
            folds.append(fold)
            continue
        half = Z * np.sqrt(slopes @ matrix @ slopes)
        if half > _LINEAR * (abs(value) if diagram.range[0] >= 0 else np.ptp(diagram.range)):
            text = f"The fit hardly determines the fold at {task.show(name, value)}, which may not "
            remedy = "even exist. Its interval is rough. Measure conditions near it."
            task.warn(CodedWarning("not-identifiable", text + remedy))
        folds.append(replace(fold, fit_interval=(float(value - half), float(value + half))))
    return replace(diagram, folds=tuple(folds))


def _direction(diagram: Diagram, fold: State, model: CellModel) -> np.ndarray:
    """In which the levels change along the branch."""
    for curve in diagram.branches:
        for index in (i for i, point in enumerate(curve.points) if point.place == fold.place):
            first, *_, last = curve.points[max(index - 1, 0) : index + 2]
            return np.subtract(*(coordinates_of(model, x.solved_levels) for x in (last, first)))
    raise SolveError("the fold lies on no branch")


def _slopes(fold: Solution, direction: np.ndarray, varied: str, names: list[str]) -> np.ndarray:
    """Of the fold's place p. With w the left null vector and w·∂F/∂p = 1, dp/dθ = −w·∂F/∂θ."""
    system, row = fold.system, np.zeros(len(fold.u) + 1)
    row[system.coordinates(np.arange(len(fold.u)))] = direction / np.linalg.norm(direction)
    bordered = fold.jacobian().bordered(by_name(fold, varied), row)
    w = Solver(Shifted(bordered, transposed=True), 1e-8)(np.eye(1, len(row), len(fold.u))[0])[:-1]
    return np.array([-dot(system.comm, system.size, w, by_name(fold, name)) for name in names])
