"""Gradients, by tangents, against central differences of the misfit itself."""

import numpy as np
import pandas as pd
import pytest

import cpbfem as cpb
from cpbfem._fitting import condition
from cpbfem._fitting.condition import Stage
from cpbfem._fitting.data import read_data
from cpbfem._fitting.free_parameters import Parameters
from cpbfem._fitting.linearisation import EXACT
from cpbfem._fitting.measured import reduced
from cpbfem._fitting.single_cells import SingleCells
from cpbfem._fitting.steady_starts import FromSteadyStates
from cpbfem._model import cell_of
from cpbfem._studies.job import Job

pytestmark = pytest.mark.mpi

ONE = cpb.Model(
    {"x": "a - d*x"},
    {"a": 1, "d": 0.4, "k": 2, "b": 1, "u": 0},
    bursts={"x": {"rate": "k*(1 + u*x/(x + mean(x)))", "size": "b"}},
    f=0.35,
    m=0.5,
)
RIDGE = cpb.Model(
    {"x": "a/(1 + y) - 0.1*x", "y": "2 + u - d*y"}, {"a": 6, "d": 0.3, "u": 0}, f=0.3, m=[0.5, 0]
)


def objective_for(model, free, observed, doses, times=None, readout="blank", **options):
    rng, cell = np.random.default_rng(0), cell_of(model)
    readings = rng.gamma(4, 0.6, (600 * len(doses), 1)) * rng.lognormal(
        0, 0.2, (600 * len(doses), 2)
    )
    table = pd.DataFrame(readings, columns=["x", "y"]).assign(u=np.repeat(doses, 600))
    blank = pd.DataFrame(rng.normal(0.1, 0.2, (500, 2)), columns=["x", "y"])
    given = {"background": blank} if readout == "blank" else {}
    if times:
        table["t"], given["time"] = np.resize(times, len(table)), "t"
        given["before"] = {"u": 0}
    if readout == "counts":
        table[["x", "y"]] = rng.poisson(readings)
    data = read_data(cell, table, observed, **given)
    measurements = reduced(data, observed, 0, readout == "counts", readout != "blank")
    job = Job(cell, options, {})
    job.read_guess(None, cell)
    parameters = Parameters(job.model, free, observed, "free", "free")
    if readout != "blank":
        parameters.add_background(measurements.backgrounds[""])
    return FromSteadyStates(job, SingleCells(parameters, measurements, job.model), {})


def check_gradient(objective, stage, error=1e-5, step=1e-4):
    theta = objective.parameters.first_guess
    point = objective.exact(objective.first(theta, stage, patient=True))
    slopes = [
        np.subtract(
            *(objective.at(theta + h * e, point, stage).misfit.value for h in (step, -step))
        )
        for e in np.eye(len(theta))
    ]
    scale = np.abs(point.misfit.gradient).max()
    assert point.misfit.gradient == pytest.approx(np.divide(slopes, 2 * step), abs=error * scale)
    assert np.abs(point.misfit.gradient).min() > 1e-4 * scale
    return point


@pytest.mark.parametrize("stage", Stage)
def test_one_species_with_bursts(stage):
    check_gradient(objective_for(ONE, "a,d,k,b,f,m", ["x"], [1], resolution=30), stage)


@pytest.mark.parametrize("options", [{}, {"domain": 5}], ids=str)
def test_two_species(options):
    objective = objective_for(RIDGE, "a,f,m.x", ["y", "x"], [0], resolution=16, **options)
    check_gradient(objective, Stage.LIKELIHOOD)


def test_a_threshold_that_the_grid_follows():
    model = cpb.Model({"x": "a + u"}, {"a": 1, "K": 3, "u": 0}, division_rate="2*(x > K)", f=0.4)
    check_gradient(objective_for(model, "a,K", ["x"], [0]), Stage.LIKELIHOOD, 1e-4)


@pytest.mark.parametrize("readout", ["free", "counts"])
def test_a_fitted_background(readout):
    objective = objective_for(ONE, "k", ["x"], [1], readout=readout, resolution=20)
    check_gradient(objective, Stage.LIKELIHOOD)


LINEAR = cpb.Model(
    {"x": "-d*x"},
    {"d": 0.4, "k": 2, "b": 1, "u": 0},
    bursts={"x": {"rate": "k*(1 + u)", "size": "b"}},
    f=0.35,
    m=0,
)
PROMOTER = cpb.Model(
    {"x": "1 + a*on - x"},
    {"a": 6, "k": 0.5, "u": 0},
    switches={"off -> on": "k*(1 + 3*u)", "on -> off": "1 + mean(on)"},
    f=0.4,
    m=0,
)
CULTURE = cpb.Model(
    {"x": "a"},
    {"a": 2, "D": 0.3, "u": 0},
    medium={"S": "D*(4 + 4*u - S) - total(x)*S/(1 + S)"},
    division_rate="0.3*x*S/(1 + S)",
    death_rate="D",
    f=0.4,
)
IN_TIME = {
    "linear": (LINEAR, "d,k,b,f", ["x"]),
    "bursts": (ONE, "d,b,f,m", ["x"]),
    "states": (PROMOTER, "a,k", ["x"]),
    "culture": (CULTURE, "a,D", ["x"]),
}


@pytest.mark.parametrize(
    "name", [x if x == "linear" else pytest.param(x, marks=pytest.mark.slow) for x in IN_TIME]
)
def test_a_time_course_beside_a_steady_sample(name):
    objective = objective_for(*IN_TIME[name], [1], [0, 0.5, 2, np.inf], resolution=24)
    assert [len(condition.samples) for condition in objective.conditions] == [3, 1]
    check_gradient(objective, Stage.LIKELIHOOD, 1e-4)


@pytest.mark.slow
def test_a_time_course_of_two_species():
    objective = objective_for(RIDGE, "a,d", ["y", "x"], [1], [0.5, 2], resolution=24)
    check_gradient(objective, Stage.LIKELIHOOD, 1e-4)


@pytest.mark.slow
def test_conditions_that_keep_no_system_give_the_same(monkeypatch):
    def misfit():
        objective = objective_for(ONE, "k", ["x"], [0, 1, 2, 3], resolution=12)
        first = objective.first(theta := objective.parameters.first_guess, Stage.LIKELIHOOD, True)
        return objective.at(theta + 0.1, first, first.stage, EXACT).misfit

    held = misfit()
    monkeypatch.setattr(condition, "_MOST_HELD", 0)
    for rebuilt, expected in zip(misfit(), held, strict=True):
        assert rebuilt == pytest.approx(expected, rel=1e-9)
