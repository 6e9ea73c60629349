"""Cultures whose answers are known."""

import cpbfem as cpb

# Its biomass obeys Haldane's ODE, and ⟨x⟩ = 1.
CHEMOSTAT = cpb.Model(
    {"x": "growth*x"},
    {"D": 0.3, "feed": 10},
    formulas={"growth": "S/(1 + S + S^2/8)"},
    medium={"S": "D*(feed - S) - 2*total(growth*x)"},
    death_rate="D",
    division_rate="growth*x",
    f=0.4,
)
# The values of the next two are from a Chebyshev collocation of the backward equation.
QUORUM = cpb.Model(
    {"x": "0.2 + 6*hill(A, 4, 2) - 0.5*x"},
    {"D": 0.35},
    formulas={"division": "S/(1 + S)/(1 + 0.05*x)"},
    medium={"S": "D*(5 - S) - total(division)", "A": "total(x) - (D + 3)*A"},
    death_rate="D",
    division_rate="division",
    f=0.4,
)
KILLER = cpb.Model(
    {"x": "A^3 - 0.5*x"},
    {"decay": 2},
    medium={"A": "total(1) - decay*A"},
    death_rate="x",
    f=0.4,
    m=0,
)


def uptake(S):
    """The chemostat's growth rate."""
    return S / (1 + S + S**2 / 8)
