"""The demos, and the examples in the README and the docs."""

import re
import subprocess
import sys
from pathlib import Path

import pytest
from pytest import approx
from reference import FEEDBACK_FOLDS

import cpbfem as cpb
from scripts.examples import DEMOS, EXAMPLE, GALLERY, PAGES, figures_of, run_demo, run_page

slow = pytest.mark.slow
PRECISE = re.compile(r"(?<![\d.])(?:0\.0*)?[1-9]\.?\d\.?\d\.?\d+(?:\.\d+)?(?![\de])")


def assert_shows(shown, printed):
    """Its words are printed, and its numbers of four digits or more, to 2 %."""
    assert set(re.findall(r"[A-Za-z]{3,}", shown)) == set(re.findall(r"[A-Za-z]{3,}", printed))
    numbers = [float(text) for text in re.findall(r"\d+(?:\.\d+)?", printed)]
    for text in PRECISE.findall(shown):
        assert approx(float(text), rel=0.02) in numbers


def folds(diagram, name="rho"):
    return sorted(fold.parameters[name] for fold in diagram.folds)


def feedback_loop(diagram, **_):
    assert folds(diagram) == approx(FEEDBACK_FOLDS[0.5], rel=1e-4)


def induction_pulse(ends, model, **_):
    """Each pulse ends in one of the stable steady states, which are found without time steps."""
    high, _, low = cpb.steady_states(model)
    assert [state.mean for state in ends.values()] == [
        approx(low.mean, rel=0.01),
        approx(high.mean, rel=0.01),
    ]


def switch_memory(diagrams, **_):
    assert diagrams[8].at[0].relaxation_time == approx(6.53743, rel=1e-3)  # by collocation


def toggle_switch(truncated, whole, **_):
    assert folds(truncated, "iptg") == approx([28.11e-6, 38.251e-6], abs=0.05e-6)  # see reference
    assert not whole.folds


def repressor_ring(state, **_):
    assert state.correlation("x", "y") == approx(state.cells.correlation("x", "y"), abs=0.005)


def antibiotic(diagram, **_):
    """Death at the rate k/x closes the first moment: (d + μ) M₁ = a − k."""
    for state in diagram.at:
        made = 2 - state.parameters["dose"]
        assert (0.1 + state.growth_rate) * state.mean["x"] == approx(made, rel=1e-3)


def kill_curve(runs, **_):
    assert runs[4].states[-1].number == approx(0.00516227, rel=1e-3)  # by collocation


def size_control(runs, **_):
    """The total size grows exactly as 2^t, whatever the rule."""
    for run in runs.values():
        assert run.states[-1].number * run.states[-1].mean["size"] == approx(1.1 * 2**6, rel=5e-3)
    timer, sizer, adder = (run.states[-1].cv["size"] for run in runs.values())
    assert timer > 1.3 * max(sizer, adder)


def chemostat(diagram, runs, **_):
    """Haldane's growth rate at the feed, and its steady number at D = 0.5."""
    assert diagram.washouts[0].parameters["D"] == approx(10 / 23.5, rel=1e-5)
    few, many = (run.states[0].number for run in runs.values())
    assert few < 0.1 and many == approx(3 + 2**0.5, rel=1e-3)


def budding_yeast(diagram, **_):
    """Mass grows at the rate D, and each unit of it costs two of the substrate."""
    for state in (state for state in diagram.at if state.stable):
        rate = state.parameters["D"]
        left = 0.5 * rate / (0.45 - rate)
        assert state.number * state.mean["mass"] == approx((10 - left) / 2, rel=1e-4)


def damage_segregation(diagram, **_):
    """Division conserves the damage, so growth alone dilutes what the stress makes."""
    for state in diagram.at:
        assert state.growth_rate * state.mean["x"] == approx(0.3, rel=1e-3)


def quorum_switch(high, low, **_):
    assert (high.mean["x"], low.mean["x"]) == approx((5.533546, 0.308632), rel=1e-4)  # collocation


def intrinsic_noise(folds, **_):
    assert folds[0] == approx(FEEDBACK_FOLDS[0.5], rel=1e-4)


def uneven_division(shares, ranges, **_):
    found = dict(zip(shares, ranges, strict=True))
    for f in 0.3, 0.5:
        assert found[f] == approx(FEEDBACK_FOLDS[f], rel=1e-4)


def speed(demo):
    return [] if demo.stem == "antibiotic" else [slow]


@pytest.mark.parametrize("demo", [pytest.param(d, id=d.stem, marks=speed(d)) for d in DEMOS])
def test_demo(demo, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    variables, printed = run_demo(demo)
    globals()[demo.stem](**variables)
    assert_shows((GALLERY / f"{demo.stem}.txt").read_text(), printed)
    assert Path(f"{demo.stem}.png").stat().st_size > 10_000


@slow
def test_the_demo_for_mpi_prints_once_on_two_ranks(command, tmp_path):
    (demo,) = (demo for demo in DEMOS if demo.stem == "uneven_division")
    launch = [*command(ranks=2)[:3], sys.executable, demo]
    done = subprocess.run(launch, cwd=tmp_path, capture_output=True, text=True, timeout=300)
    assert done.stdout.count("f = 0.50") == 1
    assert_shows((GALLERY / "uneven_division.txt").read_text(), done.stdout)


@slow
@pytest.mark.parametrize(
    "page", [page for page in PAGES if EXAMPLE.search(page.read_text())], ids=lambda page: page.name
)
def test_examples(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for example, printed in run_page(page):
        if example["shown"] is not None:
            assert_shows(example["shown"], printed)
    assert all(any(tmp_path.rglob(figure.name)) for figure in figures_of(page))


def test_a_stale_output_is_noticed():
    assert_shows("mean 0.03699 ± 2e-07", "mean 0.03701 ± 8e-09")
    for printed in "mean 0.03899", "median 0.03699":
        with pytest.raises(AssertionError):
            assert_shows("mean 0.03699", printed)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []
