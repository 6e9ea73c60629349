"""The distribution along a diagram and over time."""

from dataclasses import replace

import numpy as np
import pytest
from drawing import write_outputs
from matplotlib.figure import Figure
from synthetic_results import Curve, lognormal_state, make_diagram, make_trajectory

from cpbfem._errors import InputError


def with_distributions(diagram):
    """Each state becomes lognormal, with its mean for a median."""

    def spread(state):
        given = {key: getattr(state, key) for key in ("parameters", "stable")}
        return lognormal_state((1, list(state.mean.values()), 0.2), bins=(200, 20), **given)

    states = {point: spread(point) for point in diagram.branches[0].points}
    special = {key: tuple(map(states.get, getattr(diagram, key))) for key in ("folds", "hopfs")}
    return replace(diagram, branches=(Curve(tuple(states.values())),), **special)


def peak(ax, at):
    """The content at which the heat map is darkest."""
    (mesh,) = ax.collections
    corners = mesh.get_coordinates()
    column = mesh.get_array()[:, np.searchsorted(corners[0, :, 0], at) - 1]
    return None if column.mask.all() else corners[column.argmax(), 0, 1]


def test_coexisting_states_get_a_row_each_and_unstable_ones_none():
    """The S-curve has x = 20·exp(1.2 u) at iptg = 33 + 2.5 (3u − u³) µM."""
    figure = with_distributions(make_diagram()).plot(measure="distribution", species="x")
    high, low = figure.axes[:2]
    assert "highest" in high.get_title() and "lowest" in low.get_title()
    for ax, iptg, u in (
        (high, 33, 3**0.5),
        (low, 33, -(3**0.5)),
        (high, 60, -2.65),
        (low, 60, -2.65),
    ):
        assert peak(ax, iptg) == pytest.approx(20 * np.exp(1.2 * u), rel=0.15)


def test_a_run_in_time_is_drawn_and_written(tmp_path):
    run = make_trajectory(frames=7)
    ax = Figure().subplots()
    run.plot(ax, measure="distribution", species="y", log=True)
    assert [peak(ax, 0.01), peak(ax, 5.99)] == pytest.approx([5, 15], rel=0.05)
    assert peak(ax, 0.2) < peak(ax, 0.5) < peak(ax, 0.8)  # between two frames
    assert tmp_path / "trajectory_distribution.png" in write_outputs(run, tmp_path)


def test_what_cannot_be_drawn_is_explained():
    with pytest.raises(InputError, match="no stable state with a distribution"):
        make_diagram().plot(measure="distribution")
    with pytest.raises(InputError, match="2 × 1 Axes"):
        with_distributions(make_diagram()).plot(Figure().subplots(), measure="distribution")
    with pytest.raises(InputError, match="Use mean, distribution or traces"):
        make_trajectory().plot(measure="cv")
