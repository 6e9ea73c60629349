"""Models in which no cell's fate depends on the others, and whose diagrams are swept."""

import numpy as np
import pytest
from networks import points, values, warned
from pytest import approx

import cpbfem as cpb

slow = pytest.mark.slow
# x is a cell's size, and y activates its own gene by its concentration.
REPORTER = cpb.Model(
    {
        "x": "2.46 + 0.4*x",
        "y": "a*29.8*x/4.93*(0.0529 + hill(y*4.93/x, 21.6, 2)) - 0.379*y",
    },
    {"a": 2.91},
    f=0.49,
    division_rate="20*hill(x, 7.89, 8)",
)
BURSTING_MRNA = cpb.Model(
    {"x": "-8.2*x", "y": "9.28/41.8*x - 0.457*y"},
    {"a": 3.12},
    bursts={"x": {"rate": "a*4.6*(0.0216 + hill(y, 6.37, 3))", "size": 83.6}},
    f=0.43,
    m=0,
)
# A high cell must divide many times in quick succession to fall below the threshold.
SWITCH = cpb.Model({"x": "a*(1 + 200*hill(x, 1, 4)) - 20*x"}, {"a": 3}, f=0.5, m=0)


def stable_means(diagram, value, species):
    states = [state for state in diagram.at if state.parameters["a"] == value]
    return sorted(state.mean[species] for state in states)


@pytest.mark.mpi
@pytest.mark.parametrize("start", [0.1, 2])
@slow
def test_subpopulations_have_a_curve_each(start):
    diagram = cpb.branch(SWITCH, "a", (start, 4), at=[2.5, 3.9])
    assert len(diagram.branches) == 2 and not diagram.folds and len(points(diagram)) < 80
    assert warned(diagram, "never mix") and warned(diagram, "jumps") == (start < 1)
    # Low cells get away above the fold of the rate itself, without dilution.
    x = np.linspace(0.1, 0.5, 10_001)
    fold = (20 * x / (1 + 200 * x**4 / (1 + x**4))).max()
    assert min(max(values(curve.points)) for curve in diagram.branches) == approx(fold, rel=0.01)
    # High cells make x at its full rate, and lose it at the rate 21.
    assert stable_means(diagram, 3.9, "x") == approx([3.9 * 201 / 21], rel=1e-3)
    low, high = stable_means(diagram, 2.5, "x")
    assert low < 0.2 and high == approx(2.5 * 201 / 21, rel=1e-3)


@slow
@pytest.mark.mpi
def test_a_swept_diagram_resumes(shared_path):
    arguments = SWITCH, "a", (0.1, 4)
    with pytest.raises(KeyboardInterrupt):
        cpb.branch(*arguments, progress=lambda text: "4 points" in text, out=shared_path)
    resumed, whole = cpb.branch(*arguments, out=shared_path, resume=True), cpb.branch(*arguments)
    for one, other in zip(resumed.branches, whole.branches, strict=True):
        ends = [sorted(values(curve.points)) for curve in (one, other)]
        assert (ends[0][0], ends[0][-1]) == approx((ends[1][0], ends[1][-1]), rel=0.005)


@slow
def test_a_reporter_leaves_the_sizes_alone():
    diagram = cpb.branch(REPORTER, "a", (0.364, 8.73), at=[1.9, 2.2, 2.91])
    size = cpb.steady(cpb.Model({"x": "2.46 + 0.4*x"}, f=0.49, division_rate="20*hill(x, 7.89, 8)"))
    sizes = [point.mean["x"] for point in points(diagram)]
    assert sizes == approx([size.mean["x"]] * len(sizes), rel=5e-4) and len(sizes) < 50
    # From simulated cells.
    assert stable_means(diagram, 2.2, "y") == approx([39.65], rel=1e-3)
    assert stable_means(diagram, 2.91, "y") == approx([58.75], rel=1e-3)
    for state in diagram.at[:2]:  # each of the two subpopulations at a = 1.9
        run = cpb.simulate(REPORTER.set(a=1.9), 20, start=state, method="cells", cells=16_000)
        assert state.unmixed and run.states[0].mean == approx(state.mean, rel=0.01)
    low, high = stable_means(diagram, 1.9, "y")
    assert high > 5 * low


@slow
def test_a_bursting_mrna_with_its_protein():
    diagram = cpb.branch(BURSTING_MRNA, "a", (0.39, 9.36), at=[3.12, 9])
    assert len(diagram.branches) == 1 and not diagram.folds
    first = min(points(diagram), key=lambda point: point.parameters["a"])
    # From triangles with up to 174,000 unknowns, and the second from simulated cells too.
    found = [state.mean["y"] for state in (first, *diagram.at)]
    assert found == approx([0.0573, 2.429, 55.50], rel=1e-3)
    assert max(state.dofs for state in points(diagram)) < 60_000


@slow
def test_three_species_in_bursts():
    b = "((A/100)^2 + (C/50)^4 + 0.01)/(1 + (A/100)^2 + 0.01*B^2 + (C/50)^4)"
    on = "(A/0.01)^2 + 0.01*(C/0.5)^2 + 1"
    bursts = {
        "A": {"rate": 0.11 / 1.11, "size": 1},
        "B": {"rate": b, "size": 0.1},
        "C": {"rate": f"({on})/({on} + (B/0.01)^4)", "size": 10},
    }
    rates = {"A": "-0.1*A", "B": "-0.05*B", "C": "-0.05*C"}
    state = cpb.steady(cpb.Model(rates, bursts=bursts, partition="none", m=0))
    assert state.mean["A"] == approx(1.1 / 1.11, rel=1e-4)
    assert (state.mean["B"], state.mean["C"]) == approx((0.304, 25.3), rel=0.01)  # simulated cells


def test_cells_that_nothing_makes_differ_follow_the_ode_model():
    rates = {"x": "0.00123*65*tmg^0.6*y - x", "y": "100.5*(1 + x^2)/(167.1 + x^2) - y"}
    lac = cpb.Model(rates, {"tmg": 10}, partition="none", m=0)
    diagram = cpb.branch(lac, "tmg", (1, 80), at=[20])
    x = np.geomspace(0.1, 50, 200_001)
    tmg = (x * (167.1 + x**2) / (1 + x**2) / (0.00123 * 65 * 100.5)) ** (1 / 0.6)
    folds = tmg[x > 3].min(), tmg[x < 3].max()
    assert values(diagram.folds, "tmg") == approx(folds, rel=1e-6)
    state = cpb.steady(lac.set(tmg=20))
    assert state.quantile("x", 0.9) == approx(diagram.at[0].mean["x"], rel=1e-3)
    assert all(warned(result, "Nothing makes these cells differ") for result in (diagram, state))


def test_a_steep_start_is_no_jump():
    model = cpb.Model({"x": "0.001 + a - x"}, {"a": 1}, f=0.5, m=0)
    diagram = cpb.branch(model, "a", (0, 100), stability=False)
    exact = (0.001 + np.array(values(points(diagram)))) / 2
    assert [point.mean["x"] for point in points(diagram)] == approx(exact, rel=1e-4)
    assert len(diagram.branches) == 1 and not diagram.warnings


@slow
def test_selection_ends_the_isolation_of_a_subpopulation():
    diagram = cpb.branch(SWITCH.set(a=2.5), "m", (0, 0.2), at=[0.2])
    assert [state.mean["x"] > 20 for state in diagram.at if state.stable] == [True]
    assert not any(state.unmixed for state in diagram.at)
