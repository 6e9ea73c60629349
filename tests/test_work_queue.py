"""Work items are dealt out as ranks fall free, and the result does not depend on who did them."""

import signal
import time

import numpy as np
import pytest
from mpi4py import MPI

import cpbfem as cpb
from cpbfem._continuation import seeds
from cpbfem._parallel import may_stop
from cpbfem._results import Run
from cpbfem._settings import Settings
from cpbfem._task import Task
from cpbfem._warning_codes import CodedWarning
from cpbfem._work_queue import WorkItem, WorkQueue, deferring_ctrl_c

pytestmark = [pytest.mark.mpi, pytest.mark.filterwarnings("ignore::cpbfem.ResultWarning")]
CASCADE = cpb.Model({"x": "a - x", "y": "x - 0.5*y"}, {"a": 1}, f=0.5, m=0)
SWITCH = cpb.Model({"x": "a*(0.05 + hill(mean(x), 1, n)) - x"}, {"a": 4, "n": 3}, f=0.4, m=0)
COARSE = {"resolution": 10, "stability": False}


@pytest.fixture(autouse=True)
def small_jobs_are_not_split(monkeypatch):
    monkeypatch.delenv("CPBFEM_ALL_RANKS", raising=False)


def count(task, reached, name, steps):
    """A work item of some short steps, which fails if their number is negative."""
    for step in range(reached or 0, abs(steps)):
        time.sleep(0.01)
        task.reach(lambda step=step: step)
        task.report(name)
    task.warn(CodedWarning("model", name))
    if name == "Ctrl-C":
        raise KeyboardInterrupt
    if steps < 0:
        raise cpb.SolveError(name)
    return name, MPI.COMM_WORLD.rank


def worked(comm, queue, merge):
    """The leader's warnings, or None on the other ranks."""
    task = Task(None, Settings(), Run({}, {}, {}, [], MPI.COMM_SELF))
    workers = WorkQueue(task, {"count": count}, ranks := comm.Dup())
    try:
        if comm.rank:
            return workers.serve()
        workers.work(queue, merge, lambda: None)
        return task.run.warnings
    finally:
        if comm.rank == 0:
            workers.dismiss()
        ranks.Free()


def test_results_and_warnings_come_in_the_order_of_the_queue(comm):
    queue, merged = [WorkItem("count", pair) for pair in zip("abc", (30, 1, 1), strict=True)], []
    warnings = worked(comm, queue, lambda item: merged.append(item.reached()))
    if comm.rank == 0:
        names, ranks = zip(*merged, strict=True)
        assert list(names) == warnings == ["a", "b", "c"]
        assert (ranks[1] > 0) == (comm.size > 1)


@pytest.mark.parametrize("first", [[], [("quick", 0)]], ids=["of another rank", "of the leader"])
def test_a_work_item_that_is_dropped_is_stopped(comm, first):
    queue, merged = (
        [WorkItem("count", pair) for pair in (*first, ("a", 20), ("endless", 10**9))],
        [],
    )

    def merge(item):
        merged.append(name := item.reached()[0])
        if name == "a":
            queue[:] = [WorkItem("count", ("b", 1))]

    if (warnings := worked(comm, queue, merge)) is not None:
        assert merged[-2:] == warnings[-2:] == ["a", "b"] and "endless" not in warnings


def test_a_failure_is_raised_in_its_turn(comm):
    queue, merged = [WorkItem("count", pair) for pair in (("a", 20), ("b", -1), ("c", 10**9))], []
    if comm.rank:
        assert worked(comm, queue, None) is None
        return
    with pytest.raises(cpb.SolveError, match="b"):
        worked(comm, queue, lambda item: merged.append(item.reached()[0]))
    assert merged == ["a"]


def test_a_work_item_that_ctrl_c_breaks_off_does_not_keep_the_leader_waiting(comm):
    queue = [WorkItem("count", pair) for pair in (("a", 20), ("Ctrl-C", 1))]
    if comm.rank:
        assert worked(comm, queue, None) is None
        return
    with pytest.raises(KeyboardInterrupt):
        worked(comm, queue, lambda _: None)


@pytest.mark.parametrize("solves", [0, 1])
def test_ctrl_c_waits_for_the_next_solve_or_the_end(solves):
    reached = []
    with pytest.raises(KeyboardInterrupt), deferring_ctrl_c():
        signal.raise_signal(signal.SIGINT)
        reached.append("signal")
        for _ in range(solves):
            may_stop()
            reached.append("solve")
    assert reached == ["signal"] and signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_groups_take_jobs_as_they_fall_free(comm):
    def job(solves, _):
        for _ in range(solves):
            time.sleep(0.01)
            may_stop()  # as before every solve
        return comm.rank

    ranks = cpb.in_groups(job, [100] + [0] * (2 * comm.size))
    assert len(ranks) == 2 * comm.size + 1 and (0 in ranks[1:]) == (comm.size == 1)


def points(curves):
    rows = [[*s.parameters.values(), *s.mean.values()] for c in curves for s in c.points]
    return np.array(rows)


def stopped_after(reports, word):
    seen = []

    def progress(text):
        if word in text and text not in seen:
            seen.append(text)
        return len(seen) >= reports

    return progress


def test_a_linear_diagram_from_both_ends(comm, shared_path):
    """With Γ = 1, ⟨x⟩′ = a − 2⟨x⟩ and ⟨y⟩′ = ⟨x⟩ − 1.5⟨y⟩."""
    arguments, options = (CASCADE, "a", (1, 4)), COARSE | {"at": [1.5, 3.5]}
    whole = cpb.branch(*arguments, **options)
    (curve,) = whole.branches
    values = [state.parameters["a"] for state in curve.points]
    assert values[0] == 1 and values[-1] == 4 and (np.diff(values) > 0).all()
    for state in curve.points:
        a = state.parameters["a"]
        assert list(state.mean.values()) == pytest.approx([a / 2, a / 3], rel=2e-3)
    assert [state.parameters["a"] for state in whole.at] == [1.5, 3.5]
    assert whole.run.comm is comm and whole.homogeneous.run.comm is comm

    options["out"] = shared_path / "run"
    with pytest.raises(KeyboardInterrupt) as stop:
        cpb.branch(*arguments, progress=stopped_after(3, "points"), **options)
    assert stop.value.partial.branches and not stop.value.partial.complete
    resumed = comm.rank or cpb.branch(*arguments, resume=True, comm=MPI.COMM_SELF, **options)
    if comm.rank == 0:
        assert points(resumed.branches) == pytest.approx(points(whole.branches), rel=1e-4)


def test_searches_for_other_states_find_the_branches_that_have_no_seed(monkeypatch, shared_path):
    """With Γ = 1 the mean obeys 2⟨x⟩ = a(0.05 + hill(⟨x⟩, 1, 3))."""
    monkeypatch.setattr(seeds, "of_stretches", lambda _: [])
    arguments = SWITCH, "a", (4.4, 5.1)
    options = {"at": [4.5, 5], "resolution": 30, "stability": False, "out": shared_path}
    with pytest.raises(KeyboardInterrupt):
        cpb.branch(*arguments, progress=stopped_after(1, "scanning"), **options)
    diagram = cpb.branch(*arguments, resume=True, **options)
    assert len(diagram.branches) == 3
    for a in 4.5, 5:
        roots = np.roots([2, -1.05 * a, 0, 2, -0.05 * a])
        means = [state.mean["x"] for state in diagram.at if state.parameters["a"] == a]
        assert sorted(means) == pytest.approx(np.sort(roots[roots.real > 0].real), rel=2e-3)


@pytest.mark.slow
def test_a_map_is_the_same_on_any_number_of_ranks(comm, shared_path):
    arguments, options = (SWITCH, "a", (2, 10), "n", (3, 4)), {"resolution": 30, "at": [3.7]}
    with pytest.raises(KeyboardInterrupt):
        cpb.map(*arguments, progress=stopped_after(2, ", n = "), out=shared_path, **options)
    resumed = cpb.map(*arguments, out=shared_path, resume=True, **options)
    alone = cpb.map(*arguments, comm=MPI.COMM_SELF, **options)
    assert len(resumed.curves) == len(alone.curves) == 2 and resumed.warnings == alone.warnings
    maps = resumed, alone, alone.homogeneous
    dealt, own, ode = ([fold.parameters["a"] for fold in one.at] for one in maps)
    assert len(dealt) == 2 and dealt == pytest.approx(own, rel=1e-6)
    assert dealt == pytest.approx(ode, rel=1e-3)  # as the mean obeys the ODE


def test_all_steady_states_are_examined_side_by_side(comm):
    """With Γ = 1 the mean obeys 2⟨x⟩ = a(0.05 + hill(⟨x⟩, 1, 3))."""
    model, roots = SWITCH.set(a=5), np.roots([2, -1.05 * 5, 0, 2, -0.05 * 5])
    dealt, alone = (cpb.steady_states(model, resolution=30, comm=c) for c in (comm, MPI.COMM_SELF))
    assert [state.stable for state in dealt] == [True, False, True]
    assert [state.mean for state in dealt] == [state.mean for state in alone]
    means = [state.mean["x"] for state in dealt[::-1]]
    assert means == pytest.approx(np.sort(roots[roots.real > 0].real), rel=2e-3)


def test_a_run_in_time_is_checked_beside_it():
    start = cpb.steady(CASCADE, **COARSE)  # on a mesh that is split
    (state,) = cpb.simulate(CASCADE.set(a=2), 0.5, start=start, resolution=10).states
    assert state.mean["x"] == pytest.approx(1 - np.exp(-1) / 2, rel=1e-3)
    assert 0 < state.error < 0.01


def test_bad_input_ends_all_ranks(shared_path):
    options = {"start": {"x": 1}, "out": shared_path}
    cpb.simulate(SWITCH, 0.1, **options)
    with pytest.raises(cpb.InputError, match="already holds a result"):
        cpb.simulate(SWITCH, 0.1, **options)
