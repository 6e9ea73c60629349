"""The toggle switch truncated at λ = 5, by a method that shares nothing with the package.

The unknown p is the number of cells in each square of a grid uniform in (ln ξ, ln ψ). In those
coordinates a species moves at the speed R/x, and division is a shift by ln f or ln(1 − f).
Transport is by conservative fifth-order upwind differences. The shift interpolates the cumulative
number of cells, so it conserves them. Integrals use the midpoint rule, and the cut at ξ = 1 puts
jumps into the birth term, so the whole is of second order at best.

A steady state is sought at a given ⟨x⟩, with p, μ, ⟨y⟩ and IPTG unknown, by Newton's method and
GMRES. The right fold is then the largest IPTG over ⟨x⟩, and needs no continuation. The Hopf
point lies between two states whose leading eigenvalues have real parts of either sign.
"""

import numpy as np
from scipy import sparse
from scipy.optimize import minimize_scalar, newton
from scipy.sparse.linalg import LinearOperator, gmres, splu

A1, A2, BETA, DELTA, K_MICROMOLAR, N = 156.25, 15.6, 2.4, 0.005, 29.618, 2.00015
LAMBDA, M = 5.0, 0.35
DEPTHS = (9.0, 6.0)  # The grid ends at ln ξ = −9 and ln ψ = −6: deep enough near the right fold.
STENCIL = np.arange(-3, 3)


def _cumulative(n, points, derivative=0):
    """The matrix from n cells to their running sum, or its slope, at points counted in cells."""
    matrix = np.zeros((len(points), n))
    for row, point in zip(matrix, points, strict=True):
        edges = min(int(np.ceil(point)), n - STENCIL[-1]) + STENCIL
        weights = np.linalg.inv(np.vander(edges - point, increasing=True))[derivative]
        row[:] = weights @ (edges[:, None] > np.arange(n))
    return matrix


def _axis(n, h, f):
    """Contents over their mean, differences for flow up and down, and the two daughters' shifts."""
    edges = np.arange(n + 1.0)
    faces = _cumulative(n, edges, derivative=1).round(12)
    faces[0] = 0  # Nothing flows in.
    up = sparse.csr_array(np.diff(faces, axis=0) / h)
    down = sparse.csr_array(-up.toarray()[::-1, ::-1])
    mothers = [np.minimum(edges - np.log(share) / h, n) for share in (f, 1 - f)]
    # Starting the sum at zero puts daughters born below the grid into its first cell.
    shifts = [np.diff(_cumulative(n, points[1:]), axis=0, prepend=0) for points in mothers]
    return LAMBDA * np.exp((edges[1:] - 0.5 - n) * h), (up, down), shifts


class Toggle:
    """The discrete problem. A state is p, flattened, followed by μ, ⟨y⟩ and IPTG in µM."""

    def __init__(self, f, intervals):
        h = DEPTHS[0] / intervals
        self.shape = nx, ny = intervals, round(DEPTHS[1] / h)
        (x, dx, sx), (y, dy, sy) = _axis(nx, h, f), _axis(ny, h, f)
        self.x, self.y = np.repeat(x, ny), np.tile(y, nx)
        self.gamma = (self.x * self.y) ** M
        self.shifts = list(zip(sx, sy, strict=True))
        self.differences = [sparse.kron(d, sparse.eye_array(ny), "csr") for d in dx]
        self.differences += [sparse.kron(sparse.eye_array(nx), d, "csr") for d in dy]

    def birth(self, p):
        mothers = (self.gamma * p).reshape(self.shape)
        return sum(sx @ mothers @ sy.T for sx, sy in self.shifts).ravel()

    def operators(self, mean_x, mu, mean_y, iptg, nu=(0, 0)):
        """Transport plus loss, and the three rows whose products with p must all equal μ."""
        x, y = mean_x * self.x, mean_y * self.y
        rx = A1 / (1 + y**BETA) - DELTA * x
        ry = A2 / (1 + x / (1 + iptg / K_MICROMOLAR) ** N) - DELTA * y
        speeds = [
            part(v, 0)
            for v in (rx / x - nu[0], ry / y - nu[1])
            for part in (np.maximum, np.minimum)
        ]
        local = sparse.diags_array(self.gamma + mu)
        for difference, speed in zip(self.differences, speeds, strict=True):
            local = local + difference @ sparse.diags_array(speed)
        return local, np.array([self.gamma, rx / mean_x, ry / mean_y])

    def residual(self, mean_x, state):
        p, scalars = state[:-3], state[-3:]
        local, rows = self.operators(mean_x, *scalars)
        return np.r_[local @ p - self.birth(p), rows @ p - scalars[0]]

    def guess(self, mean_x, mu, mean_y, iptg):
        """A state from thirty generations of cells at fixed scalars."""
        solve = splu(self.operators(mean_x, mu, mean_y, iptg)[0].tocsc()).solve
        p = np.exp(-(np.log(self.x) ** 2) - np.log(self.y) ** 2)
        for _ in range(30):
            p = solve(self.birth(p))
        return np.r_[p * mu / (self.gamma @ p), mu, mean_y, iptg]

    def newton_step(self, mean_x, state, solve):
        local, rows = self.operators(mean_x, *state[-3:])
        residual = self.residual(mean_x, state)
        nudges = 1e-6 * np.eye(3, state.size, state.size - 3)
        border = np.array([self.residual(mean_x, state + d) - residual for d in nudges]) / 1e-6

        def precondition(r):
            return np.r_[solve(r[:-3]), r[-3:]]

        def product(v):
            p = v[:-3]
            return precondition(np.r_[local @ p - self.birth(p), rows @ p] + v[-3:] @ border)

        jacobian = LinearOperator((state.size, state.size), product, dtype=float)
        return gmres(jacobian, -precondition(residual), rtol=1e-5, restart=100, maxiter=1)[0]

    def steady(self, mean_x, state):
        solve = splu(self.operators(mean_x, *state[-3:])[0].tocsc()).solve
        for _ in range(12):
            state = state + self.newton_step(mean_x, state, solve)
            if np.abs(self.residual(mean_x, state)).max() < 1e-9:
                return state
        raise RuntimeError(f"Newton's method found no steady state with ⟨x⟩ = {mean_x}")

    def eigenvalue(self, mean_x, state, guess):
        """Where the equations of ln⟨x⟩, ln⟨y⟩ and μ are singular, once p is eliminated."""
        p, (mu, mean_y, iptg), h = state[:-3], state[-3:], 1e-6

        def terms(x=0, y=0, more=0, nu=(0, 0)):
            means = mean_x * np.exp(x), mean_y * np.exp(y)
            local, rows = self.operators(means[0], mu + more, means[1], iptg, nu)
            return np.r_[local @ p, rows @ p - mu - more - np.r_[0, nu]]

        still = np.array([terms(*step) - terms() for step in h * np.eye(3)]) / h
        moving = np.array([terms(nu=step) - terms() for step in h * np.eye(3, 2)]) / h
        local, rows = self.operators(mean_x, *state[-3:])
        solve = splu((local + guess * sparse.eye_array(len(p))).tocsc()).solve

        def determinant(rate):
            columns = still + rate * moving
            matrix = LinearOperator(
                local.shape, lambda v: solve(local @ v + rate * v - self.birth(v)), dtype=complex
            )
            responses = [gmres(matrix, solve(c[:-3]), rtol=1e-7, restart=100)[0] for c in columns]
            return np.linalg.det(columns[:, -3:] - np.array(responses) @ rows.T)

        return newton(determinant, guess, x1=guess + 0.002, tol=1e-5)


def hopf_point(intervals):
    """IPTG in M, and the frequency, at f = 0.5."""
    toggle = Toggle(0.5, intervals)
    state, found = toggle.guess(5.1, 0.5, 17.3, 4.0), []
    for mean_x in 5.1, 5.2:
        state = toggle.steady(mean_x, state)
        found.append((state[-1], toggle.eigenvalue(mean_x, state, 0.158j)))
    iptg, values = np.transpose(found)
    return 1e-6 * np.interp(0, values.real, iptg.real), np.interp(0, values.real, values.imag)


def right_fold(f, intervals):
    """IPTG in M, ⟨x⟩ and ⟨y⟩ at the fold, for f from 0.25 to 0.3 and `intervals` along ln ξ."""
    toggle = Toggle(f, intervals)
    states = {18.0: toggle.guess(18.0, 0.7, 8.0, 38.0)}

    def minus_iptg(mean_x):
        nearest = min(states, key=lambda known: abs(known - mean_x))
        states[mean_x] = toggle.steady(mean_x, states[nearest])
        return -states[mean_x][-1]

    mean_x = minimize_scalar(minus_iptg, bounds=(15, 24), options={"xatol": 0.05}).x
    return 1e-6 * states[mean_x][-1], mean_x, states[mean_x][-2]
