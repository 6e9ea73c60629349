"""Error estimates are honest, and no default run is silently wrong."""

import numpy as np
import pytest
import reference

import cpbfem as cpb

slow = pytest.mark.slow
STATES = [(case, 5, row) for case, rows in reference.TRUNCATED.items() for row in rows]
STATES += [(case, "auto", row) for case, row in reference.UNTRUNCATED.items()]


def rounding(value):
    """Half a unit in the last digit written."""
    return 0.5 * 10.0 ** -len(f"{value:g}".partition(".")[2])


@slow
@pytest.mark.parametrize(
    ("case", "domain", "row"), STATES, ids=[f"{c}-{d}-{r[0]}" for c, d, r in STATES]
)
def test_the_true_error_is_within_three_estimates(case, domain, row):
    start = {"x": row[0], "y": row[1]}
    state = cpb.steady(
        reference.toggle(case), start=start, domain=domain, tol=1e-3, stability=False
    )
    assert state.error <= 1e-3
    for name, true in start.items():
        assert abs(state.mean[name] - true) <= 3 * state.error * true + rounding(true)


def test_a_tolerance_refines_until_it_is_met():
    model = cpb.models.feedback(rho=0.14)
    rough, fine = (
        cpb.steady(model, tol=tol, resolution=8, stability=False) for tol in (1e-3, 1e-8)
    )
    assert fine.error <= 1e-8 and fine.dofs > 3 * rough.dofs
    assert abs(rough.mean["x"] / fine.mean["x"] - 1) < 3 * rough.error <= 3e-3


def test_a_folds_error_bar_covers_its_error():
    diagram = cpb.branch(
        cpb.models.feedback(), "rho", (0.05, 0.2), tol=1e-2, resolution=10, stability=False
    )
    for fold, true in zip(diagram.folds, reference.FEEDBACK_FOLDS[0.5], strict=True):
        assert abs(fold.parameters["rho"] - true) < 3 * fold.parameter_error + 5e-8
    assert all(point.error <= 1e-2 for point in diagram.branches[0].points)


def test_a_coarse_mesh_is_warned_of():
    state = cpb.steady(reference.toggle((0.25, 2, 165)), resolution=7, domain=5, stability=False)
    assert any("may be off" in warning for warning in state.warnings)


def random_network(seed):
    """Each gene is activated or repressed by a random gene, through a Hill function."""
    rng = np.random.default_rng(seed)
    species = "xy"[: 1 + seed % 2]

    def between(low, high):
        return f"{np.exp(rng.uniform(np.log(low), np.log(high))):.3g}"

    def rate(name):
        regulator = f"({rng.choice(list(species))}/{between(0.3, 10)})^{rng.uniform(1, 4):.2f}"
        hill = f"{regulator if rng.random() < 0.5 else 1}/(1 + {regulator})"
        return f"{between(0.02, 0.5)} + {between(1, 50)}*{hill} - {between(0.01, 2)}*{name}"

    exponents = rng.uniform(0, 2 / len(species), len(species)).round(2)
    return cpb.Model({x: rate(x) for x in species}, f=round(rng.uniform(0.2, 0.5), 2), m=exponents)


@slow
@pytest.mark.parametrize("seed", range(10))
def test_random_networks_agree_with_simulated_cells(seed):
    state = cpb.steady(model := random_network(seed))
    cells = cpb.steady(model, start=state, method="cells", tol=1e-3)
    for name, mean in state.mean.items():
        assert abs(mean - cells.mean[name]) < 0.01 * mean + 3 * cells.standard_error[name]
