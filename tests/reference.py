"""Right answers from solvers that share no code with cpbfem.

DG: upwind P2 and P3 on graded meshes. FD: fifth-order differences in ln x. MC: 100,000 to 200,000
simulated cells. Unless stated, the paper's toggle with IPTG in µM.
"""

import pytest

import cpbfem as cpb

# β: the left and right folds of the homogeneous population, in closed form.
HOMOGENEOUS_FOLDS = {
    2.2: [8.79626, 38.91725],
    2.3: [4.91425, 38.99295],
    2.4: [1.36302, 39.11865],
    2.5: [39.28186],
}
# f: the folds at λ = 5 (DG; 28.11 also FD). DG gave 38.07 for the right fold at f = 0.25, which
# finite_differences.py and cpbfem, each converged to 0.002, both put at 38.251.
FOLDS = {0.25: [28.11, 38.251], 0.3: [37.58], 0.5: [37.762]}
# The Hopf point at f = 0.5. finite_differences.py gives 3.880, 3.894, 3.899 and 3.900 on grids of
# 72 to 216 intervals.
HOPF = 3.90

# (f, m, IPTG): ⟨x⟩, ⟨y⟩, μ, ∫g, cv x, cv y, leading eigenvalue, for each state at λ = 5 (DG, FD).
TRUNCATED = {
    (0.5, 0.35, 10): [
        (153.92, 0.22755, 0.97714, 0.99999, 0.4732, 0.3411, None),
        (72.5, 75.14, 0.1236, 0.8476, 2.866, 0.8235, None),
        (3.294, 14.725, 0.5890, 0.9132, 1.396, 0.7057, -0.048 + 0.192j),
    ],
    (0.5, 0.35, 30): [
        (120.39, 0.61174, 0.98137, 1.0, 0.4182, 0.3450, None),
        (21.75, 17.81, 0.4207, 0.9216, 1.518, 0.9794, None),
        (0.9510, 14.785, 0.85973, 0.9810, 0.7948, 0.5521, None),
    ],
    (0.25, 0.35, 33): [
        (88.775, 0.95393, 0.97628, 1.0, 0.4427, 0.3959, -0.237),
        (11.99, 12.972, 0.5863, 0.9468, 1.287, 0.9159, 0.138),
        (3.278, 14.192, 0.72473, 0.9545, 1.0735, 0.7239, -0.166),
    ],
    (0.25, 0.35, 60): [(1.6505, 16.207, 0.8123, 0.9728, 0.8997, 0.6486, None)],
    (0.5, 2, 165): [(0.5246, 15.01, 1.0194, 0.9976, 0.5657, 0.4557, None)],
    (0.25, 2, 165): [(0.9527, 15.87, 0.9500, 0.9921, 0.6675, 0.5796, None)],
}
# The same, untruncated (DG at λ = 2000, MC).
UNTRUNCATED = {
    (0.5, 0.35, 10): (153.92, 0.22754, 0.97716, 1, 0.4733, 0.3411, None),
    (0.25, 0.35, 30): (105.49, 0.7679, 0.97316, 1, 0.4819, 0.3897, None),
    (0.25, 0.35, 45): (3.793, 14.584, 0.7617, 1, 1.332, 0.7621, None),
    (0.25, 0.35, 60): (2.116, 15.72, 0.8268, 1, 1.149, 0.6807, None),
}
# f: the folds in rho of the feedback loop (FD), to 1e-4 of their value.
FEEDBACK_FOLDS = {
    0.5: [0.0831908, 0.1431303],
    0.4: [0.0816170, 0.1354994],
    0.3: [0.0764277, 0.1134653],
}


def toggle(case):
    f, m, iptg = case
    return cpb.models.toggle(f=f, m=m, iptg=f"{iptg} uM")


def micromolar(states):
    return [1e6 * state.parameters["iptg"] for state in states]


def assert_matches(state, row):
    *expected, eigenvalue = row
    found = [*state.mean.values(), state.growth_rate, state.mass, *state.cv.values()]
    assert found == pytest.approx(expected, rel=0.005)
    if eigenvalue is not None:
        assert state.eigenvalues[0] == pytest.approx(eigenvalue, abs=0.005)
        assert state.stable == (eigenvalue.real < 0)


def linear(f=0.3, **more):
    """R = a − d·x and Γ = 1, whose moments obey closed equations."""
    return cpb.Model({"x": "a - d*x"}, {"a": 2, "d": 0.4}, f=f, m=0, **more)
