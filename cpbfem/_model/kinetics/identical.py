"""The equations of identical cells (Eqs. 3.4 and 3.5): d ln x_i/dt = R_i/x_i − Γ.

R holds what bursts make on average. Without a partition, Γ does not dilute.
A jump in a rate is a narrow ramp, so that cells can rest on a threshold.
"""

import numpy as np

from .. import CellModel

LOG_RANGE = 30.0  # steady states are sought from e^-30 to e^30


@np.errstate(all="ignore")  # far from a state, rates may overflow or be 0/0
def rates(model: CellModel, logs: np.ndarray, dilution: float = 1) -> np.ndarray:
    """d ln x/dt at ln x of shape (d, n), with the division rate multiplied by `dilution`."""
    x, dilution, model = np.exp(logs), dilution * model.definition.dilutes, model.ramped()
    return model.rates(x, x) / x - dilution * model.division_rate(x, x)


@np.errstate(all="ignore")
def derivatives(model: CellModel, logs: np.ndarray, dilution: float = 1) -> np.ndarray:
    """The Jacobians (n, d, d) of those rates."""
    x, dilution, model = np.exp(logs), dilution * model.definition.dilutes, model.ramped()
    by_column = (
        model.rate_derivatives(x, x) / x - dilution * model.division_derivatives(x, x)[:, None]
    )
    by_column[np.diag_indices(len(x))] -= model.rates(x, x) / x
    return by_column.T
