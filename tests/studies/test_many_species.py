"""More than three species, by simulated cells and as a homogeneous population."""

import antimony
import numpy as np
import pytest
from drawing import write_outputs
from networks import imported

import cpbfem as cpb

MADE, GAIN, DECAY, F = 10, 3, 2, 0.4
REPRESSILATOR = (
    "".join(
        f"-> m{i}; 0.2 + a/(1 + p{(i + 1) % 3 + 1}^n); m{i} -> ; 3*m{i}; m{i} = 0\n"
        f"-> p{i}; 4*m{i}; p{i} -> ; p{i}; p{i} = {5 * (i == 1)}\n"
        for i in (1, 2, 3)
    )
    + "a = 200; n = 2.5\n"
)


def cascade(d):
    rates = {f"x{i}": f"{GAIN}*x{i - 1} - {DECAY}*x{i}" for i in range(1, d)}
    return cpb.Model({"x0": f"a - {DECAY}*x0"} | rates, {"a": MADE}, f=F, m=0)


def closed_moments(d):
    """With Γ = 1 the mean is diluted at the rate 1, and second moments at 2 − f² − (1 − f)²."""
    from scipy.linalg import solve_continuous_lyapunov

    rates, made = GAIN * np.eye(d, k=-1) - DECAY * np.eye(d), MADE * np.eye(d)[0]
    mean = np.linalg.solve(np.eye(d) - rates, made)
    diluted = rates - (2 - F**2 - (1 - F) ** 2) / 2 * np.eye(d)
    second = solve_continuous_lyapunov(diluted, -np.outer(made, mean) - np.outer(mean, made))
    return mean, second - np.outer(mean, mean)


def values(by_species):
    return np.array(list(by_species.values()))


@pytest.mark.mpi
def test_cells_have_the_closed_moments_of_a_cascade(shared_path):
    state = cpb.steady(cascade(5), method="cells", cells=8192)
    mean, covariance = closed_moments(5)
    spread = np.sqrt(covariance.diagonal())
    assert (np.abs(values(state.mean) - mean) < 4 * values(state.standard_error)).all()
    assert values(state.cv) == pytest.approx(spread / mean, rel=4 * state.cv_error)
    assert state.correlation("x0", "x3") == pytest.approx(
        covariance[0, 3] / spread[0] / spread[3], abs=0.02
    )

    loaded = cpb.load(state.save(shared_path))
    (x4, x1), density = loaded.density("x4", "x1")
    weights = density * np.outer(np.gradient(x4), np.gradient(x1))
    assert weights.sum(axis=1) @ x4 / weights.sum() == pytest.approx(mean[4], rel=0.1)
    with pytest.raises(cpb.InputError, match="Name fewer"):
        loaded.density()
    assert "3 of 5 species" in loaded.plot().get_suptitle()


@pytest.mark.slow
def test_fifty_species(tmp_path):
    from scipy.stats import gamma

    model, mean = cascade(50), closed_moments(50)[0]
    assert values(cpb.steady(model, method="homogeneous").mean) == pytest.approx(mean)
    # From zero, stage i fills as the gamma distribution of its i + 1 waiting times.
    filled = mean * gamma.cdf(3, np.arange(1, 51), scale=1 / (DECAY + 1))
    start = dict.fromkeys(model.species, 0)
    course = cpb.simulate(model, 3, start=start, method="homogeneous")
    assert values(course.states[0].mean) == pytest.approx(filled, rel=1e-5)
    cells = cpb.simulate(model, 3, start=start, method="cells", cells=4096)
    gaps = np.abs(values(cells.states[0].mean) - filled) / values(cells.states[0].standard_error)
    assert gaps[:10].max() < 4  # further on, the few cells that have not divided hold the mean
    assert {path.suffix for path in write_outputs(cells, tmp_path)} == {
        ".csv",
        ".png",
        ".pvd",
        ".vtu",
        ".gif",
    }


def test_a_repressilator_matches_roadrunner():
    antimony.clearPreviousLoads()
    diluted = "".join(f"{kind}{i} -> ; {kind}{i}\n" for kind in "mp" for i in (1, 2, 3))
    assert antimony.loadAntimonyString(REPRESSILATOR + diluted) >= 0
    runner = pytest.importorskip("roadrunner").RoadRunner(antimony.getSBMLString())
    runner.integrator.relative_tolerance, runner.integrator.absolute_tolerance = 1e-11, 1e-13
    runner.simulate(0, 20, 200)
    state = cpb.simulate(imported(REPRESSILATOR), 20, method="homogeneous").states[0]
    assert state.mean == pytest.approx({name: runner[name] for name in state.mean}, rel=1e-5)


def hopf(n):
    """The `a` at which ((λ + 4)(λ + 2))³ + gain³ = 0 has an imaginary root."""
    from scipy.optimize import brentq

    frequency = brentq(lambda w: np.arctan(w / 4) + np.arctan(w / 2) - np.pi / 3, 0, 9)
    gain = abs((1j * frequency + 4) * (1j * frequency + 2))
    p = brentq(lambda p: 4 * n * (2 * p - 0.2) * p ** (n - 1) / (1 + p**n) - gain, 0.1, 9)
    return (2 * p - 0.2) * (1 + p**n)


def test_a_repressilators_hopf_point():
    diagram = cpb.branch(imported(REPRESSILATOR), "a", (1, 30), method="homogeneous")
    assert [state.parameters["a"] for state in diagram.hopfs] == pytest.approx([hopf(2.5)], 1e-5)
    assert len(diagram.plot().axes) == 3


@pytest.mark.slow
def test_a_repressilators_hopf_curve():
    model = imported(REPRESSILATOR)
    chart = cpb.map(model, "a", (1, 30), "n", (2, 4), at=[3], method="homogeneous")
    assert [state.parameters["a"] for state in chart.hopfs_at] == pytest.approx([hopf(3)], 1e-4)


def test_the_elements_name_the_other_methods():
    with pytest.raises(cpb.InputError, match=r"4 species.*--method cells.*--method homogeneous"):
        cpb.steady(cascade(4))
