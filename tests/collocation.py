"""One species with Γ = x/⟨x⟩ and f = 0.5, by another method than the package's.

The growth rate μ is an eigenvalue of the backward equation R φ′ + Γ (2 φ(x/2) − φ) = μ φ, which is
collocated at Chebyshev points. In a steady state μ = ⟨Γ⟩ = 1.
"""

import numpy as np
from numpy.polynomial import chebyshev
from scipy import optimize

POINTS = 120


def excess_growth(rate, mean):
    """μ − 1, for cells that feel this mean."""
    knee, length = mean / 5, np.log(200)
    z = -np.cos(np.pi * (np.arange(POINTS) + 0.5) / POINTS)
    x = knee * np.expm1(length * (z + 1) / 2)
    values = chebyshev.chebvander(z, POINTS - 1)
    slopes = values[:, :-1] @ chebyshev.chebder(np.eye(POINTS)) * 2 / length / (x + knee)[:, None]
    halved = chebyshev.chebvander(2 * np.log1p(x / 2 / knee) / length - 1, POINTS - 1)
    operator = rate(x)[:, None] * slopes + (x / mean)[:, None] * (2 * halved - values)
    excesses = np.linalg.eigvals(np.linalg.solve(values, operator)) - 1
    return excesses[np.abs(excesses).argmin()].real


def steady_mean(rate, guess):
    return optimize.newton(lambda mean: excess_growth(rate, mean), guess)


def fold(rate, value, mean):
    """The value of p at a fold of the rate R(x, p), from a guess of it and of the mean."""

    def equations(guess):
        low, high = (
            excess_growth(lambda x: rate(x, guess[0]), guess[1] * factor)
            for factor in (0.999, 1.001)
        )
        return low + high, 1e3 * (high - low)

    return optimize.fsolve(equations, [value, mean], xtol=1e-7, epsfcn=1e-9)[0]
