"""Where a diagram is stable, and where a map is bistable."""

from dataclasses import replace

import numpy as np
import pytest
from synthetic_results import (
    Curve,
    cusp_map,
    make_diagram,
    make_map,
    make_run,
    make_slice,
    make_state,
    window,
)

from cpbfem._results.regions import PIXELS, Region, regions
from cpbfem._results.stretches import stretches

RUN = make_run()
A, B = np.meshgrid(*[np.linspace(0, 1, PIXELS)] * 2)
LOOP = [(0.5 + 0.3 * np.cos(t), 0.5 + 0.3 * np.sin(t)) for t in np.arange(120) * np.pi / 60]


def assert_region(chart, region, expected):
    assert np.mean((regions(chart) == region) != expected) < 0.003


@pytest.mark.parametrize("flag", [True, False, None])
def test_stability_changes_exactly_at_folds_and_hopf_points(flag):
    diagram = make_diagram()
    special = (*diagram.folds, *diagram.hopfs)
    points = [replace(p, stable=flag) if p in special else p for p in diagram.branches[0].points]
    low, middle, high = stretches(replace(diagram, branches=(Curve(tuple(points)),)))
    assert (low[0], middle[0], high[0]) == (True, False, True)
    assert low[1][-1, 0] == middle[1][0, 0] == pytest.approx(28e-6)
    assert middle[1][-1, 0] == high[1][0, 0] == pytest.approx(35.8125e-6)


def test_a_closed_branch_is_drawn_closed():
    diagram = make_diagram()
    ((_, rows),) = stretches(
        replace(diagram, branches=(Curve(diagram.branches[0].points[:3], True),))
    )
    assert len(rows) == 4
    assert np.array_equal(rows[0], rows[-1])


def test_the_inside_of_a_cusp():
    inside = np.abs(A - 0.5) < 0.3 * ((B - 0.2).clip(0) / 0.8) ** 1.5
    assert_region(cusp_map(), Region.BISTABLE, inside)
    assert_region(cusp_map(), Region.OTHER, ~inside)


def test_the_inside_of_a_loop():
    chart = make_map(RUN, [LOOP], [window(RUN, 0.5, 0.2, 0.8)], closed=True)
    assert_region(chart, Region.BISTABLE, np.hypot(A - 0.5, B - 0.5) < 0.3)


def test_curves_that_leave_through_different_edges():
    curves = [[(0.4, 0), (0, 0.5)], [(0.6, 0), (0.6, 1)]]
    chart = make_map(RUN, curves, [window(RUN, 0.0, 0.4, 0.6)])
    assert_region(chart, Region.BISTABLE, (A / 0.4 + B / 0.5 > 1) & (A < 0.6))


def test_a_map_with_no_curves_follows_its_slices():
    assert_region(make_map(RUN, [], [window(RUN, 0.5, 0, 1)]), Region.BISTABLE, True)
    assert_region(make_map(RUN, [], [make_slice(RUN, 0.5, (0, 1, True))]), Region.OTHER, True)


def test_nothing_is_guessed():
    missed = make_map(RUN, [LOOP], [make_slice(RUN, 0.1, (0, 1, True))], closed=True)
    assert_region(missed, Region.UNKNOWN, np.hypot(A - 0.5, B - 0.5) < 0.3)
    no_stability = make_slice(RUN, 0.5, (0, 1, None), (0, 1, None), (0, 1, None))
    assert_region(make_map(RUN, [], [no_stability]), Region.UNKNOWN, True)
    assert_region(cusp_map(complete=False), Region.UNKNOWN, True)


def test_a_region_that_a_hopf_point_divides_is_bistable_in_part():
    diagram = make_slice(RUN, 0.5, (0, 1, True), (0, 0.1, False), (0.1, 1, True))
    diagram = replace(diagram, hopfs=(make_state(RUN, parameters={"a": 0.1, "b": 0.5}),))
    assert_region(make_map(RUN, [], [diagram]), Region.MIXED, True)
