"""The equations of identical cells (Eqs. 3.4 and 3.5): d ln x_i/dt = R_i/x_i − Γ.

R holds what bursts make on average. Without a partition, Γ does not dilute.
"""

import numpy as np

from .._model import CellModel

LOG_RANGE = 30.0  # steady states are sought from e^-30 to e^30


def rates(model: CellModel, logs: np.ndarray, dilution: float = 1) -> np.ndarray:
    """d ln x/dt at ln x of shape (d, n), with the division rate multiplied by `dilution`."""
    x, dilution = np.exp(logs), dilution * model.definition.dilutes
    return model.rates(x, x) / x - dilution * model.division_rate(x, x)


def slopes(model: CellModel, logs: np.ndarray, dilution: float = 1) -> np.ndarray:
    """The Jacobians (n, d, d) of those rates."""
    x, dilution = np.exp(logs), dilution * model.definition.dilutes
    by_column = model.rate_slopes(x, x) / x - dilution * model.division_slopes(x, x)[:, None]
    by_column[np.diag_indices(len(x))] -= model.rates(x, x) / x
    return by_column.T
