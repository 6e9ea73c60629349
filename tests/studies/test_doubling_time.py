"""Cultures that grow in a model's own unit of time, and circuits that are imported into them."""

import tomllib
from pathlib import Path

import networks
import numpy as np
import pytest

import cpbfem as cpb

ODE = {"method": "homogeneous"}
PROTEIN = "-> P; k\nP -> ; d*P\nP -> ; mu*P\nk = 10; d = 0.005; mu = 0.0173; P = 0"
REPRESSILATOR = Path(__file__).parents[3] / "shared/models/BIOMD0000000012.xml"


def feedback(doubling_time):
    """The built-in model, whose rates are per generation, on another clock."""
    rate = "log(2)/doubling_time*((0.03*rho + x^2)/(rho + x^2) - 0.05*x)"
    return cpb.Model({"x": rate}, {"rho": 0.1}, 0.5, 2, doubling_time=doubling_time)


@pytest.mark.parametrize("doubling_time", [0.02, 2400])
def test_the_unit_of_time_changes_no_result(doubling_time):
    model, generation = feedback(doubling_time), doubling_time / np.log(2)
    folds = networks.values(cpb.branch(model, "rho", (0.05, 0.2)).folds, "rho")
    assert folds == pytest.approx([0.0831908, 0.1431303], rel=1e-4)  # finite differences
    for options in {}, ODE, {"method": "cells", "cells": 2000}:
        (ours,) = cpb.simulate(model, generation, start={"x": 0.2}, **options).states
        (plain,) = cpb.simulate(cpb.models.feedback(), 1, start={"x": 0.2}, **options).states
        tolerance = 0.02 if "cells" in options else 1e-3
        assert ours.mean == pytest.approx(plain.mean, rel=tolerance)
        assert ours.growth_rate * generation == pytest.approx(plain.growth_rate, rel=tolerance)


def test_it_can_be_added_and_varied():
    model = cpb.Model({"x": "a - d*x"}, {"a": 2, "d": "0.01 1/min"}, 0.4, 0)
    with pytest.raises(cpb.InputError, match=r"values are in min.*doubling_time"):
        cpb.steady(model)
    points = cpb.branch(model.set(doubling_time=30), "doubling_time", (20, "60 min")).points
    rates = np.log(2) / np.array(networks.values(points, "doubling_time"))
    assert [point.growth_rate for point in points] == pytest.approx(rates, rel=1e-6)
    assert [point.mean["x"] for point in points] == pytest.approx(2 / (0.01 + rates), rel=1e-4)


@pytest.mark.parametrize(
    ("lines", "value", "words"),
    [
        ("m = 0", 0, "above 0"),
        ("m = 0", "2 uM", "not a time"),
        ("m = 0\n[parameters]\nd = 1 1/min", "2 h", "in h, not min"),
        ("rate = 2", 3, "does not use doubling_time"),
        ("m = 0\n[parameters]\ndoubling_time = 2", 3, "with the division"),
    ],
)
def test_a_doubling_time_that_would_mislead_is_refused(lines, value, words):
    with pytest.raises(cpb.InputError, match=words):
        cpb.models.load(f"[rates]\nx = 1\n[division]\nf = 0.5\n{lines}", doubling_time=value)


def test_a_networks_own_parameters_keep_these_names():
    text = "[parameters]\ndoubling_time = 2\ndilution = 1\n[rates]\nx = doubling_time - dilution*x"
    model = cpb.models.load(text, f=0.5, m=0, dilution=3, doubling_time=8)
    assert cpb.steady(model, **ODE).mean["x"] == pytest.approx(8 / (3 + 1))


def test_an_imported_circuit_needs_its_growth_and_its_dilution():
    for given, asked in ({}, "doubling_time.*--dilution"), ({"doubling_time": 40}, "--dilution"):
        with pytest.raises(cpb.InputError, match=asked):
            cpb.models.load(PROTEIN, **given)
    for dilution, loss in ("included", 0.0223), ("absent", 0.0223 + np.log(2) / 40):
        model = cpb.models.load(PROTEIN, doubling_time="40 min", dilution=dilution)
        assert cpb.steady(model).mean["P"] == pytest.approx(10 / loss, rel=1e-5)


@pytest.mark.skipif(not REPRESSILATOR.exists(), reason="the BioModels files are absent")
def test_a_converted_repressilator_is_the_files_own(cpbfem):
    done = cpbfem("convert --set doubling_time=30 --dilution included", REPRESSILATOR)
    assert tomllib.loads(done.stdout)["division"]["doubling_time"] == "30 min"
    cycle = cpb.simulate(cpb.models.load(done.stdout), 1000, **ODE).oscillation
    assert (cycle.period, cycle.range["PX"][1]) == pytest.approx(
        (125.4, 2369), rel=1e-3
    )  # libRoadRunner
    with pytest.raises(cpb.InputError, match="in h, not min"):
        cpb.models.load(REPRESSILATOR, doubling_time="0.5 h", dilution="included")


def test_a_converted_model_reads_back_whole():
    given = {"doubling_time": 40, "dilution": "included", "f": 0.3}
    model = cpb.models.load(PROTEIN, **given)
    assert repr(cpb.models.load(model.to_toml())) == repr(model)
    pulsed = cpb.models.load(PROTEIN + "\npulse: at 2 after time > 5: k = time", **given)
    for one in pulsed, cpb.models.load(pulsed.to_toml()):
        (event,) = cpb.simulate(one, 10, **ODE).events
        assert (event.name, event.time, event.set) == (
            "pulse",
            pytest.approx(7),
            {"k": pytest.approx(5)},
        )
