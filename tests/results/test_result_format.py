"""Files of every released format must still open.

Running this module writes the sample of the current format. Never do so for a released one.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from synthetic_results import Curve, every_kind, make_map, make_run, numbered_cells, window

from cpbfem import Model, load
from cpbfem._measures.coordinates import Coordinates
from cpbfem._measures.histogram import Histogram
from cpbfem._model import cell_of
from cpbfem._model.events import Firing
from cpbfem._results import Culture, Cycle, Estimate, Fit, Run, Sample, Subpopulation
from cpbfem._results.archive import VERSION
from cpbfem._results.oscillation import Oscillation
from cpbfem._warning_codes import CodedWarning

FOLDER = Path(__file__).parent


@pytest.mark.parametrize("version", range(1, VERSION + 1))
def test_every_format_opens(version):
    states = load(FOLDER / f"format_{version}.npz")
    state, others = states[0], states.checkpoint
    assert states.warnings == ("It leaks.",)
    assert states.warning_codes == ("leak" if version >= 7 else "uncoded",)
    assert state.mean["x"] == pytest.approx(3 * np.exp(0.08))
    assert state.eigenvalues == (-0.048 + 0.192j, -0.048 - 0.192j)
    assert state.quantile("y", 0.5) == pytest.approx(14, rel=0.01)
    assert np.array_equal(state.field.share(1, 2).coefficients, numbered_cells(2, 5).coefficients)
    assert others["last"] is state
    assert others["step"] == float("inf")
    assert others["trajectory"].states[0].time == 6
    fold = others["diagram"].folds[0]
    assert (fold.parameters["iptg"], fold.parameter_error) == pytest.approx((28e-6, 0.75e-6))
    assert others["map"].curves[0].points[1].parameters["b"] == 1


def test_format_3_holds_ratios_and_cells():
    kept = load(FOLDER / "format_3.npz").checkpoint
    ridge, cells = kept["ridge"], kept["cells"]
    assert ridge.field.coordinates == ridge.distribution.coordinates == Coordinates(0, (1,))
    drawn = ridge.sample(100)
    assert drawn["y"] / drawn["x"] == pytest.approx(5, abs=0.1)
    assert sorted(cells.sample(3)["y"]) == [4, 5, 6]


def test_format_4_holds_cells_without_a_joint_histogram():
    counted = load(FOLDER / "format_4.npz").checkpoint["counted"]
    assert counted.distribution.joint is None
    assert counted.quantile("y", 0.5) == 5


def test_format_5_holds_a_fit():
    fit = load(FOLDER / "format_5.npz").checkpoint["fit"]
    assert fit.estimates["b"].interval == (0, np.inf) and fit.samples[1].distance == 0.14
    assert fit.model.parameters["K"] == 2.3e-5 and len(fit.plot().axes) == 2


def test_format_8_holds_a_culture():
    kept = load(FOLDER / "format_8.npz").checkpoint
    culture, cycle = kept["culture"], kept["cycling"].oscillation
    assert (culture.medium, culture.number, culture.number_error) == ({"S": 0.4}, 3e9, 1e-3)
    assert (cycle.period, cycle.range["number"]) == (6.5, (1, 2))
    assert load(FOLDER / "format_7.npz")[0].number is None


def test_format_9_has_cell_states():
    state = load(FOLDER / "format_9.npz").checkpoint["in states"]
    assert state.fractions == {"off": 0.25, "on": 0.75} and state.given("on").cv_error == 1e-3
    assert load(FOLDER / "format_8.npz")[0].fractions is None


def test_format_12_holds_events_and_readings_of_cultures():
    kept = load(FOLDER / "format_12.npz").checkpoint
    assert kept["passaged"].events == (Firing(6, "1", {"number": 2}),)
    assert (kept["cycle"].multipliers, kept["cycle"].range) == ((0.5j,), {"x": (1, 2)})
    (culture,) = kept["grown"].cultures
    assert (list(culture.readings), culture.censored) == ([0.1, 0.3], ("<", ""))


def a_fit():
    model = Model({"x": "b*K/(K + u)"}, {"K": "23 uM", "u": "0 uM", "b": 80}, f=0.5, m=0)
    shown = (Histogram((np.array([-5.0, 5, 50, 500]),), np.array([0.2, 0.5, 0.3])),)
    known = {"cells": 900, "distance": 0.14, "missed": True, "measured": shown, "fitted": shown}
    return Fit(
        run=Run(cell_of(model).describe(), {"method": "fem", "domain": "auto"}, {}),
        estimates={
            "K": Estimate(2.3e-5, (2e-5, 3e-5), True),
            "b": Estimate(80, (0, np.inf), False),
        },
        log_likelihood=-1e3,
        samples=tuple(Sample(parameters={"u": u}, **known) for u in (0.0, 1e-5)),
        parameters=dict(model.parameters),
        scale={"x": 1.0},
        noise={"x": 0.1},
        observed={"x": "FL1"},
        linear_widths=(2.5,),
    )


def write_sample():
    """One file with a record of every type."""
    kinds, run = every_kind(), make_run(warnings=[CodedWarning("leak", "It leaks.")])
    diagram, end = kinds["diagram"], replace(kinds["state"], time=6.0)
    state, ratios = kinds["state"], Coordinates(0, (1,))
    (x, _), spread = state.distribution.marginals, state.distribution
    joint = Histogram((*x.edges, np.array([4.9, 5.1])), x.mass[:, None])
    cycle = Oscillation(6.5, {"number": (1, 2)}, 0.01)
    read = {"times": np.arange(2), "readings": np.array([0.1, 0.3]), "censored": ("<", "")}
    culture = Culture(parameters={"u": 0.0}, quantities=("number",) * 2, **read)
    checkpoint = {
        "ridge": replace(
            state,
            distribution=replace(spread, joint=joint, coordinates=ratios),
            field=replace(state.field, coordinates=ratios),
        ),
        "cells": replace(state, distribution=replace(spread, cells=np.arange(1, 7).reshape(2, 3))),
        "counted": replace(
            state, distribution=replace(spread, joint=None, cells=np.arange(1, 7).reshape(2, 3))
        ),
        "fit": a_fit(),
        "culture": replace(state, medium={"S": 0.4}, number=3e9, number_error=1e-3),
        "in states": replace(
            state,
            fractions={"off": 0.25, "on": 0.75},
            by_state={"on": Subpopulation(state.mean, state.cv, spread, cv_error=1e-3)},
        ),
        "cycling": replace(kinds["trajectory"], states=(end,), history=(), oscillation=cycle),
        "passaged": replace(
            kinds["trajectory"], states=(end,), history=(), events=(Firing(6, "1", {"number": 2}),)
        ),
        "grown": replace(a_fit(), samples=(), cultures=(culture,), observed={"number": "OD"}),
        "cycle": Cycle(
            run=run,
            period=6,
            growth_rate=0.1,
            range={"x": (1, 2)},
            multipliers=(0.5j,),
            stable=True,
            parameters=end.parameters,
            states=(end,),
        ),
        "last": kinds["state"],
        "step": float("inf"),
        "trajectory": replace(kinds["trajectory"], states=(end,), history=()),
        "diagram": replace(diagram, branches=(Curve(diagram.folds),), homogeneous=None),
        "map": make_map(run, [[(0.5, 0), (0.5, 1)]], [window(run, 0.5, 0, 0.5)]),
    }
    sample = replace(kinds["states"], run=run, checkpoint=checkpoint)
    sample.save(FOLDER / f"format_{VERSION}.npz", overwrite=True)


if __name__ == "__main__":
    write_sample()
